"""The models of one cycle: those of the whole space, and those of a trust region around the incumbent."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError
from qnetopt.optimizers.auto.incumbent import NEARBY, SEARCHING, Domain, Incumbent, incumbent_of
from qnetopt.optimizers.auto.models.box import Box, valley_of
from qnetopt.optimizers.auto.models.failures import HalfSpaces
from qnetopt.optimizers.auto.models.goal_model import Function, GoalModel, groups_of, sample_of, typical_of
from qnetopt.optimizers.auto.models.losses import ExpectedLoss, SingleRuns
from qnetopt.optimizers.auto.models.term_model import Fit, TermModel, merged
from qnetopt.optimizers.auto.neighbours import Neighbours
from qnetopt.optimizers.auto.state import Ellipsoid, WarmStart
from qnetopt.optimizers.observations import Estimates, Observations
from qnetopt.space import Space

MODELLED, MODELLED_EACH = 200, 3  # points, at most; or so many per dimension that matters
DISTRIBUTION_EACH, DISTRIBUTION_POINTS = (
    20,
    (100, 240),
)  # around a search distribution: per dimension, and limits
LEAN_RUNS, LEANEST = 4, 0.55  # per point, beyond which fewer will do; and their least share
REMOTE = 2  # of its widths, at which a point's remoteness is 1
LOCAL_SHARE = 0.5  # of the points, at most, are in the trust region
LOCAL_POINTS, LOCAL_EACH = 20, 8  # and at most this many: in all, and per dimension that matters
VALLEY_SHARE = 0.75  # of as many, the best nearby, show a valley
LOCAL_LEAD = 3  # in log likelihood of the nearest points, from which the trust region's models are used
SLACK_RULE = 5  # standard deviations by which a rule must hold around the incumbent, to need no attention
AVERAGED = 40  # runs per point, beyond which they average their losses themselves
UNDEFINED = 0.95  # the share of a half-space's points without a value, from which it is left out
GUIDE_LEAD = 3  # in log likelihood, by which a model must do better without the guides to go without them
GUIDE_DOUBT = 0.25  # the prior's deviation for the guides' weights, which it expects to sum to 1


def spaces_of(space: Space) -> list[Space]:
    if space.penalized:
        with contextlib.suppress(InputError):
            (strict := space.hardened()).require_room()
            return [strict, space]
    return [space]


def failing_of(seen: Observations) -> HalfSpaces:
    """Where runs fail, or the goal has no value."""
    features, sound = seen.space.features(seen.points), seen.failed < seen.runs
    undefined = np.asarray(np.isnan(seen.estimates.values[sound]).any(axis=1), float)
    return HalfSpaces.around(features, seen.runs, seen.failed) + HalfSpaces.around(
        features[sound], np.ones(len(undefined)), undefined, UNDEFINED
    )


class Surrogate:
    """It learns from `rows` of the observations. `runs` counts those of this search alone.

    With a search distribution, the `overall` models cover that alone, and there is no trust region.
    """

    def __init__(
        self,
        seen: Observations,
        rows: Array,
        domain: Domain,
        warm: WarmStart,
        ellipsoid: Ellipsoid | None,
        runs: int,
        guides: Sequence[Function],
        rng: np.random.Generator,
    ) -> None:
        assert seen.terms
        self.seen, self.space, self.terms, self.groups = seen, seen.space, seen.terms, groups_of(seen.terms)
        self.rows, self.domain, self.before, self.runs, self.guides = rows, domain, warm, runs, guides
        self.points, self.estimates, self.fits = seen.points[rows], seen.estimates, dict[str, Fit]()
        self.has_one_term = self.terms.direct.tolist() == [0]  # the objective, that is
        self.loss: ExpectedLoss | None = None
        self.lost: Array | None = None
        self._unguided: list[TermModel] = []
        self.doubted = self.points[:0]  # a point whose repeat would show whether there are losses
        self.ellipsoid, self.place = ellipsoid, "distribution" if ellipsoid else "overall"
        self._choose_rows(seen.merit[rows])
        if self.has_one_term and seen.noisy and np.median(seen.runs) <= AVERAGED:
            self._set_losses_apart()
        self.overall = self._goal_model(self.place, self.modelled, self.region)
        self.overall_incumbent = self._incumbent(self.overall, self.modelled, rng)
        self.local = (
            self._trust_region(self.overall_incumbent.leaders[0])
            if len(self.terms.direct) == 1 and not ellipsoid
            else None
        )
        self.trusted, self.incumbent = self.overall, self.overall_incumbent
        if self.local:
            found = self._incumbent(self.local, self.near, rng)
            if found.feasible or not self.incumbent.feasible:
                self.trusted, self.incumbent = self.local, found
            else:
                self.local = None

    @property
    def warm(self) -> WarmStart:
        return WarmStart(self.fits, self.relevance, self.incumbent.points, self.lost, self.seen.made)

    @cached_property
    def binding(self) -> Array:
        """Per margin, whether it may come near zero around the incumbent."""
        model, incumbent = self.overall, self.overall_incumbent
        slack = model.slack(model.predict(np.vstack([incumbent.points, incumbent.leaders])), SLACK_RULE)
        return np.asarray((slack < 0).any(axis=0))

    @cached_property
    def relevant(self) -> list[int]:
        """The processes of the objectives and of the binding rules."""
        idle = set(self.terms.margin_terms[~self.binding].tolist())
        return [p for p, group in enumerate(self.groups) if not idle.issuperset(group.tolist())]

    @cached_property
    def relevance(self) -> Array:
        """Per feature. They add up to 1."""
        each = [self.overall.models[p].process.hyper.relevance for p in self.relevant]
        return np.mean(each, axis=0) if each else self.neighbours.relevance

    @property
    def dimensions(self) -> float:
        """About how many features matter."""
        return replace(self.neighbours, relevance=self.relevance).dimensions

    def unguided(self) -> GoalModel:
        """Of the typical run, from this search's own observations."""
        return replace(self.overall, models=self._unguided, shift=None)

    def _choose_rows(self, merit: Array) -> None:
        features, warm = self.space.features(self.points), self.before
        even = np.full(features.shape[1], 1 / features.shape[1])
        merit = np.maximum(merit, merit[np.isfinite(merit)].min(initial=0))
        self.neighbours = Neighbours(features, merit, even if warm.relevance is None else warm.relevance)
        self.capacity = max(MODELLED, int(MODELLED_EACH * self.neighbours.dimensions))
        self.remoteness = np.zeros(len(merit))
        self.modelled, self.region = np.arange(len(merit)), Box.of(self.space)
        if self.ellipsoid:
            count, root = len(self.ellipsoid.root), self.ellipsoid.root
            offsets = features - self.ellipsoid.features
            steps = np.hstack([np.linalg.solve(root, offsets[:, :count].T).T, offsets[:, count:]])
            latest = self.estimates.runs[np.argsort(self.seen.visited)[-DISTRIBUTION_EACH:]]
            lean = np.clip(LEAN_RUNS / max(np.median(latest), 1), LEANEST, 1)
            size = int(lean * np.clip(DISTRIBUTION_EACH * self.space.size, *DISTRIBUTION_POINTS))
            self.modelled = np.argsort((steps**2).sum(axis=1), kind="stable")[:size]
            self.remoteness = np.sqrt((steps**2).sum(axis=1) / self.space.size) / REMOTE
            reach = np.quantile(np.abs(steps[self.modelled, :count]).max(axis=1, initial=0), 0.8)
            self.region = Box(self.ellipsoid.features[:count], 2 * max(reach, 2) * root)
        elif len(merit) > self.capacity:
            centres = (
                features[[merit.argmax()]]
                if warm.incumbents is None
                else self.space.features(warm.incumbents)
            )
            self.modelled = self.neighbours.sample(centres, self.capacity, self.estimates.runs[self.rows])

    def _set_losses_apart(self) -> None:
        """A trial without the runs that seem lost shows which are."""
        runs, seen = SingleRuns.of(self.seen), self.seen
        suspects, self.doubted = runs.suspects()
        if self.before.lost is not None:  # only the newest runs are judged without a model
            newest = seen.visited[runs.rows[runs.places]] >= np.sort(seen.visited)[-1] - (
                seen.made - self.before.runs
            )
            suspects = np.isin(runs.keys, self.before.lost) | (suspects & newest)
        if not suspects.any():
            return
        trial = self._term_model(
            "trial", self.modelled, self.region, 0, runs.without(suspects, self.estimates)
        )[0]
        known = (seen.measured.objectives - self.estimates.values[:, :1])[:, 0]
        if (losses := runs.losses(trial, known[runs.rows])) is not None:
            self.loss, self.lost, self.doubted = (
                ExpectedLoss(runs, losses),
                runs.keys[losses > 0],
                self.points[:0],
            )
            self.estimates = runs.without(losses > 0, self.estimates)
            typical = seen.merit + self.estimates.values[:, 0] - seen.estimates.values[:, 0]
            self._choose_rows(
                np.nan_to_num(typical[self.rows] - self.loss(self.points), nan=-np.inf, neginf=-np.inf)
            )

    def _incumbent(self, model: GoalModel, among: Array, rng: np.random.Generator) -> Incumbent:
        starts = [self.points[among]]
        if (
            model.region is self.overall.region
            and len(self.terms.direct) > 1
            and self.before.incumbents is not None
        ):
            starts.append(self.before.incumbents)
        return incumbent_of(
            model, self.domain, np.vstack(starts), NEARBY if self.ellipsoid else SEARCHING, rng
        )

    def _trust_region(self, leader: Array) -> GoalModel | None:
        """Only if it predicts the nearest points better."""
        neighbours, features, merit = self.neighbours, self.neighbours.features, self.neighbours.scores
        count = int(
            min(
                LOCAL_SHARE * min(len(merit), self.capacity),
                LOCAL_POINTS + LOCAL_EACH * neighbours.dimensions,
            )
        )
        if count < LOCAL_EACH + 2 * neighbours.dimensions:
            return None
        centre = self.space.features(
            (self.seen.points[self.seen.ranking()[0]] if self.seen.noiseless else leader)[None]
        )
        near = neighbours.nearest(centre)[: 2 * count]
        good = near[np.argsort(-merit[near], kind="stable")[: int(VALLEY_SHARE * count)]]
        if (valley := valley_of(self.space, features[good] - centre)) is not None:
            near = np.argsort(
                np.linalg.norm((features - centre) @ np.linalg.inv(valley), axis=1), kind="stable"
            )
        self.near = near = near[:count]
        if not np.ptp(merit[near]):
            return None
        box, place = (
            Box.around(self.space, centre[0], features[near], valley),
            "local" if valley is None else "valley",
        )
        local, leads = self._goal_model(place, near, box, self.relevant), np.zeros(len(self.groups))
        for p in self.relevant:
            there, here = (
                dict(zip(model.models[p].sample.rows.tolist(), model.models[p].surprise(), strict=True))
                for model in (self.overall, local)
            )
            if not local.models[p].sample.diverse:  # a rare event may just have spared these points
                continue
            leads[p] = sum(
                there[row] - here[row]
                for row in self.rows[near[: count // 2]]
                if row in there and row in here
            )
        if leads.max(initial=0) <= LOCAL_LEAD:
            return None
        models = [(local if lead > 0 else self.overall).models[p] for p, lead in enumerate(leads)]
        return replace(
            local, models=models, shift=(local if leads[local.process_of[0]] > 0 else self.overall).shift
        )

    def _goal_model(self, place: str, among: Array, box: Box, only: list[int] | None = None) -> GoalModel:
        """With `only`, the other processes are those of the whole space."""
        fitted = [
            self._term_model(place, among, box, p, self.estimates)
            if only is None or p in only
            else (self.overall.models[p], None)
            for p in range(len(self.groups))
        ]
        trend, loss = next((trend for _, trend in fitted if trend), None), self.loss

        def shift(points: Array) -> Array:
            return np.subtract(trend(points) if trend else 0, loss(points) if loss else 0)

        models, typical = [model for model, _ in fitted], typical_of(self.seen, self.rows[among])
        return GoalModel(
            self.space, self.terms, self.groups, models, typical, box, shift if trend or loss else None
        )

    def _term_model(
        self, place: str, among: Array, box: Box, p: int, estimates: Estimates
    ) -> tuple[TermModel, Function | None]:
        """Also the guides' trend, if the model is one of what that leaves."""
        sample = sample_of(self.seen, estimates, self.rows[among], self.groups[p], robust=True)
        if place == "overall" and not self.seen.noiseless and not sample.diverse:
            sample = merged(sample, sample_of(self.seen, estimates, self.rows, self.groups[p], robust=True))
        sample = replace(sample, remoteness=self.remoteness[np.searchsorted(self.rows, sample.rows)])
        name = f"{place} {self.groups[p][0]} of {self.terms.count}"
        model = TermModel(sample, box, self.before.fits.get(name), self.runs)
        self.fits[name], points = model.fit, self.seen.points[sample.rows]
        self._unguided += [model] * (place == self.place)
        if (
            sample.robust
            and self.guides
            and place != "trial"
            and (trend := _trend(self.guides, points, model))
        ):
            sample, name = replace(sample, values=sample.values - trend(points)[:, None]), f"{name}, guided"
            guided = TermModel(sample, box, self.before.fits.get(name), self.runs)
            self.fits[name] = guided.fit
            if guided.surprise().sum() < model.surprise().sum() + GUIDE_LEAD:
                return guided, trend
        return model, None


def _trend(guides: Sequence[Function], points: Array, plain: TermModel) -> Function | None:
    """The guides as a prior mean (Kennedy and O'Hagan 2000), weighted to explain the values best."""
    values = plain.sample.values[:, 0]
    table = np.column_stack([*(guide(points) for guide in guides), values])
    table = (table - table.mean(axis=0)) / (values.std() or 1)
    whitened, count = solve_triangular(plain.process.factor, table, lower=True), len(guides)
    system = np.vstack([whitened, np.column_stack([np.eye(count), np.full(count, 1 / count)]) / GUIDE_DOUBT])
    used = [pair for pair in zip(nnls(system[:, :-1], system[:, -1])[0], guides, strict=True) if pair[0]]
    return (
        (lambda points: np.sum([weight * guide(points) for weight, guide in used], axis=0)) if used else None
    )
