"""The models of one cycle: those of the whole space, and those of a trust region around the incumbent."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto import regions
from qnetopt.optimizers.auto.fitting import Fitted, Fitter
from qnetopt.optimizers.auto.incumbent import NEARBY, SEARCHING, Domain, Incumbent, incumbent_of
from qnetopt.optimizers.auto.models.goal_model import Function, GoalModel, groups_of, typical_of
from qnetopt.optimizers.auto.models.losses import ExpectedLoss, SingleRuns
from qnetopt.optimizers.auto.models.term_model import TermModel
from qnetopt.optimizers.auto.neighbours import Neighbours
from qnetopt.optimizers.auto.state import Ellipsoid, WarmStart
from qnetopt.optimizers.observations import Observations

LOCAL_LEAD = 3  # in log likelihood of the nearest points, from which the trust region's models are used
SLACK_RULE = 5  # standard deviations by which a rule must hold around the incumbent, to need no attention
TRUSTED_BIAS = 0.5  # of a term's variance
AVERAGED = 40  # runs per point, beyond which they average their losses themselves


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
        self.rows, self.points, self.estimates = rows, seen.points[rows], seen.estimates
        self.domain, self.before, self.ellipsoid = domain, warm, ellipsoid
        self.fit = Fitter(seen, rows, warm.fits, runs, guides)
        self.has_one_term = self.terms.direct.tolist() == [0]  # the objective, that is
        self.loss: ExpectedLoss | None = None
        self.lost: Array | None = None
        self.doubted = self.points[:0]  # a point whose repeat would show whether there are losses
        self._choose_region(seen.merit[rows])
        if self.has_one_term and seen.noisy and np.median(seen.runs) <= AVERAGED:
            self._set_losses_apart()
        self.fitted = [self.fit(self.region, group, self.estimates) for group in self.groups]
        self.trusted = self.overall = self._goal_model(self.region, self.fitted)
        self.incumbent = self.overall_incumbent = self._incumbent(self.overall, self.region, rng)
        self.local: GoalModel | None = None
        if len(self.terms.direct) == 1 and not ellipsoid:
            self._try_trust_region(rng)

    @property
    def warm(self) -> WarmStart:
        return WarmStart(self.fit.fits, self.relevance, self.incumbent.points, self.lost, self.seen.made)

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

    @property
    def has_cheap_runs(self) -> bool:
        """In a model that counts."""
        return any(self.overall.models[p].bias for p in self.relevant)

    @property
    def cheap_runs_explore(self) -> bool:
        """Their bias is so small that full runs need not look for other peaks."""
        biases = [self.overall.models[p].bias for p in self.relevant]
        return bool(biases) and all(bias and bias.variance < TRUSTED_BIAS for bias in biases)

    def cheap_worth(self, points: Array, cost: float) -> Array:
        """Per point, the most that a cheap run there would tell of a term that counts, in full runs."""
        features = self.space.features(points)
        return np.max([self.overall.models[p].cheap_worth(features, cost) for p in self.relevant], axis=0)

    def unguided(self) -> GoalModel:
        """Of the typical run, from this search's own observations."""
        return replace(self.overall, models=[fitted.unguided for fitted in self.fitted], shift=None)

    def _choose_region(self, merit: Array) -> None:
        features, warm, runs = self.space.features(self.points), self.before, self.estimates.runs
        even = np.full(features.shape[1], 1 / features.shape[1])
        merit = np.maximum(merit, merit[np.isfinite(merit)].min(initial=0))
        self.neighbours = Neighbours(features, merit, even if warm.relevance is None else warm.relevance)
        if self.ellipsoid:
            latest = runs[np.argsort(self.seen.visited)]
            self.region = regions.around(self.space, self.neighbours, self.ellipsoid, latest)
        else:
            self.region = regions.whole_space(self.space, self.neighbours, warm.incumbents, runs[self.rows])

    def _set_losses_apart(self) -> None:
        """A trial without the runs that seem lost shows which are."""
        runs, seen, values = SingleRuns.of(self.seen), self.seen, self.estimates.values[:, 0]
        suspects, self.doubted = runs.suspects()
        if self.before.lost is not None:  # only the newest runs are judged without a model
            newest = seen.visited >= seen.visited.max() - (seen.made - self.before.runs)
            suspects = np.isin(runs.keys, self.before.lost) | (suspects & newest[runs.rows[runs.places]])
        if not suspects.any():
            return
        trial = replace(self.region, name="trial")
        model = self.fit(trial, self.groups[0], runs.without(suspects, self.estimates), guided=False).model
        if (losses := runs.losses(model, (seen.measured.objectives[:, 0] - values)[runs.rows])) is None:
            return
        self.loss, self.lost, self.doubted = (
            ExpectedLoss(runs, losses),
            runs.keys[losses > 0],
            self.points[:0],
        )
        self.estimates = runs.without(losses > 0, self.estimates)
        merit = (seen.merit + self.estimates.values[:, 0] - values)[self.rows] - self.loss(self.points)
        self._choose_region(np.nan_to_num(merit, nan=-np.inf, neginf=-np.inf))

    def _try_trust_region(self, rng: np.random.Generator) -> None:
        """Its models are used where they predict the nearest points better."""
        seen, fitted, leads = self.seen, list(self.fitted), [0.0]
        centre = seen.points[seen.ranking()[0]] if seen.noiseless else self.overall_incumbent.leaders[0]
        if (region := regions.trust_region(self.space, self.neighbours, centre)) is None:
            return
        for p in self.relevant:
            local = self.fit(region, self.groups[p], self.estimates)
            leads.append(_lead(local.model, fitted[p].model, self.rows[region.rows[: len(region.rows) // 2]]))
            fitted[p] = local if leads[-1] > 0 else fitted[p]
        if max(leads) > LOCAL_LEAD:
            found = self._incumbent(model := self._goal_model(region, fitted), region, rng)
            if found.feasible or not self.incumbent.feasible:
                self.local, self.trusted, self.incumbent = model, model, found

    def _goal_model(self, region: regions.Region, fitted: list[Fitted]) -> GoalModel:
        trend, loss = next((one.trend for one in fitted if one.trend), None), self.loss

        def shift(points: Array) -> Array:
            return np.subtract(trend(points) if trend else 0, loss(points) if loss else 0)

        models, typical = [one.model for one in fitted], typical_of(self.seen, self.rows[region.rows])
        parts = (self.space, self.terms, self.groups, models, typical, region.box)
        return GoalModel(*parts, shift if trend or loss else None)

    def _incumbent(self, model: GoalModel, region: regions.Region, rng: np.random.Generator) -> Incumbent:
        starts = self.points[region.rows]
        if len(self.terms.direct) > 1 and self.before.incumbents is not None:
            starts = np.vstack([starts, self.before.incumbents])
        if self.seen.cheap and any(term.bias for term in model.models):
            starts = np.vstack([starts, self.seen.cheap.points])
        return incumbent_of(model, self.domain, starts, NEARBY if self.ellipsoid else SEARCHING, rng)


def _lead(local: TermModel, overall: TermModel, rows: Array) -> float:
    """In log likelihood of these rows. A count has none, as a rare event may just have spared them."""
    if not local.sample.diverse:
        return 0.0
    here, there = (
        dict(zip(model.sample.rows.tolist(), model.surprise(), strict=True)) for model in (local, overall)
    )
    return sum(there[row] - here[row] for row in rows.tolist() if row in there and row in here)
