"""`auto` for a goal of the user's own: Thompson sampling on a model of each output that the goal names.

Under rules it follows Eriksson and Poloczek (2021). For a front, each sample maximizes a random hypervolume
scalarization (Golovin and Zhang 2020).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array, is_among
from qnetopt.goal.fronts import dominating, reference_of, well_spread
from qnetopt.optimizers.auto.climbing import climb
from qnetopt.optimizers.auto.prices import Prices
from qnetopt.optimizers.auto.sizes import LAST_CYCLE, SURVEY_EACH, SURVEY_SHARE
from qnetopt.optimizers.auto.survey import survey
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.interface import BATCH, Optimizer, Progress, Proposal
from qnetopt.optimizers.leaders import Best
from qnetopt.optimizers.models.half_spaces import HalfSpaces
from qnetopt.optimizers.outlook import INFEASIBLE, MODELLED, Outlook, feasible_first
from qnetopt.optimizers.pooled import Pooled
from qnetopt.space import Space

CYCLES = 24  # in a budget
LEAST_POINTS, MOST_POINTS = 3, 64  # in a cycle; beyond that they are repeated
SEED_GROUP = 4  # points that share their seeds, where no rule needs each output's own level
WIDEST, NARROWEST = 1.0, 0.1  # a sample's trust region, as a share of each range
ROAMING = 0.4  # the share of the budget before it shrinks
SETTLING = 0.85  # the share of the budget from which half of each cycle repeats the winner
# Errors taken off the objective: while searching, and for a winner, which must not be a guess.
CAUTION, LAST_CAUTION = 0.5, 2.0
SAFETY = (1.0, 1.6)  # errors added to a rule's own, since the winner is chosen: at least and at most
SCOUTS, DARING = 0.25, 2.0  # the share of samples, at the start, that have no trust region; and their stretch
SLACK = 0.5  # the most by which they may break a rule, in its usual sizes, to cross to another feasible part
# A share of a cycle steps at random from the winner so far, by these shares of a range, in case the models
# are sure and wrong there.
NEARBY, NEARBY_STEPS = 0.25, (0.015, 0.08)
FEW_POINTS = 32  # with fewer, that safety grows, for the doubt in the models themselves
REFIT = 3  # cycles between fits of the hyperparameters, once there are many points
ROUNDS, LAST_ROUNDS, CHILDREN, STARTS = 8, 40, 200, 100  # of climbing the models
# Of the trust regions on their way from widest to narrowest, and their end.
SCATTER, DEEPEST = (-0.4, 0.6), 1.2
LEAST_EXTENT, TIE_BREAK = 0.05, 0.01  # of a front, as a share of all values; and the weight of the gains' sum
NEAREST_SHARE = 0.1  # of infeasible points, which stand in for a front while there is none
STRAY = 0.05  # the share of runs that may fail, before only tried points are recommended
FRONT_SIZE = 40  # points that stand for the front while searching
Score = Callable[[Array], Array]


class OutputSearch(Optimizer):
    replicates = reads_goal = eager = True

    def __init__(self, options: Any, space: Space, runs_per_point: int) -> None:
        super().__init__(options, space, runs_per_point)
        self.pooled, self.prices = Pooled(space.size), Prices(space)
        self.memo: dict[str, Any] = {}  # the last one: the `favourites`, and the models' `fits`
        self.cycles = 0
        # What `fit` derives from the above. It lasts by way of the next memo.
        self.outlook: Outlook | None = None
        self.favourites, self.feasible = np.zeros((0, space.size)), False  # the winner so far, or the front
        self.failing = HalfSpaces.around(space.features(self.favourites), *np.zeros((2, 0)))

    def tell(self, cycle: Cycle, rng: np.random.Generator) -> None:
        super().tell(cycle, rng)
        assert cycle.outputs is not None
        self.prices.add(cycle)
        self.pooled.add(cycle.points, cycle.outputs, cycle.seed_groups)
        self.memo, self.cycles = cycle.memo or self.memo, self.cycles + (not cycle.given or cycle.outdated)

    def fit(self, progress: Progress, rng: np.random.Generator) -> dict[str, float]:
        space, pooled, self.outlook = self.space, self.pooled, None
        features = space.features(pooled.points)
        self.failing = HalfSpaces.around(features, pooled.runs, pooled.failed)
        rows = np.flatnonzero((pooled.failed < pooled.runs) & (self.failing.beyond(features) == 0))
        self.prices.fit(progress)
        surveying = bool(progress.wanted) and not self.memo and pooled.made < self._survey(progress) / 2
        if len(rows) < LEAST_POINTS or not self.cycles or surveying:
            return {}
        before = self.memo.get("favourites", pooled.points[:0])
        focus = before[0] if len(before) and not self.goal.several else None
        rethink = len(rows) < MODELLED / 3 or self.cycles % REFIT == 0
        self.outlook = outlook = Outlook.of(
            self.goal, pooled, rows, focus, self.memo.get("fits", {}), rethink
        )
        # The rules' confidence comes in by degrees, or early doubts would keep the search away from their
        # edges.
        self.favourites, self.feasible = self._best(
            np.vstack([before, outlook.points]),
            FRONT_SIZE,
            ROUNDS,
            rng,
            min(progress.share / SETTLING, 1) ** 2,
        )
        errors = [process.error() for _, process in outlook.models.processes]
        return {"outputs": float(np.mean(errors))} if errors else {}

    def ask(self, progress: Progress, rng: np.random.Generator) -> Proposal:
        count, runs = self._size(progress)
        if progress.wanted:
            count = math.ceil(min(progress.wanted, (progress.runs_left or math.inf) - runs + 1) / runs)
        if (outlook := self.outlook) is None:
            tried = np.vstack([self.pooled.points, *progress.running])
            return Proposal(
                self.prices.thinned(lambda n: survey(self.space, n, tried, rng), count, rng), runs
            )

        def part(share: float) -> int:
            """A proposal of a single point must get its share too."""
            return int(share * count + (rng.random() if progress.wanted else 0))

        memo = {"favourites": self.favourites, "fits": outlook.models.fits}
        single, share = not self.goal.several, min(progress.share, 1)
        repeats, repeated = 0, (self.pooled.runs - self.pooled.failed > 1).any()
        if single and self.feasible and share > ROAMING:
            exact = self.pooled.is_exact(outlook.columns)
            settling = share >= SETTLING and self.goal.has_rules and not exact
            # One repeat shows whether there is noise.
            checking = (exact or not repeated) and not is_among(self.favourites[:1], progress.running)
            repeats = (
                part(0.5)
                if settling
                else min(part(1 / LEAST_POINTS) if progress.wanted else count - 1, checking)
            )
        nearby = min(part(NEARBY), count - repeats) if single and self.feasible and share < SETTLING else 0
        points = self.prices.thinned(
            lambda n: self._thompson(outlook, n, share, progress.running, rng), count - repeats - nearby, rng
        )
        steps = np.exp(
            rng.uniform(np.log(NEARBY_STEPS[0]), np.log(NEARBY_STEPS[1]), (nearby, 1))
        ) * rng.standard_normal((nearby, self.space.size))
        points = np.vstack([points, self.space.repair(self.space.to_unit(self.favourites[:1]) + steps, rng)])
        luck = None
        if single and not self.goal.has_rules and not self.pooled.failed.any():
            luck = np.r_[np.arange(len(points)) // SEED_GROUP, count + np.arange(repeats)]
            luck = luck if len(np.unique(points, axis=0)) == len(points) else None
        return Proposal(np.vstack([points, *self.favourites[:1].repeat(repeats, axis=0)]), runs, luck, memo)

    def _survey(self, progress: Progress) -> float:
        return min(SURVEY_EACH * (self.space.size + 1), SURVEY_SHARE * (progress.planned_runs or 10 * CYCLES))

    def _size(self, progress: Progress) -> tuple[int, int]:
        """A cycle's points, and the runs of each.

        Runs go into repeats once the model has all the points it can take.
        """
        planned, first = progress.planned_runs or 10 * CYCLES, self.outlook is None
        fixed = self.options.cycle_runs or (BATCH * self.runs_per_point if progress.counts_cycles else 0)
        runs = fixed or max(planned / CYCLES, LEAST_POINTS, progress.workers)
        count = min(runs, max(MODELLED * runs / planned, 2 * LEAST_POINTS), MOST_POINTS)
        each = max(round(runs / count), 1)
        count = runs / each
        if first:
            survey = max(self._survey(progress), count)
            count, each = (
                (min(survey, runs), int(runs / min(survey, runs))) if fixed else (survey, math.ceil(each / 3))
            )
        left = progress.runs_left or math.inf
        if not fixed and left < LAST_CYCLE * count * each:  # one last cycle, and no scraps
            count = left // (each := int(min(each, left)))
        each = int(min(each, left))
        return max(int(min(round(count), left // each if left < math.inf else math.inf)), 1), each

    def _thompson(
        self, outlook: Outlook, count: int, share: float, running: Array, rng: np.random.Generator
    ) -> Array:
        """The best point of each of `count` posterior samples."""
        space, several = self.space, self.goal.several
        if not count:
            return np.zeros((0, space.size))
        scouts = rng.random(count) < SCOUTS * (1 - share**2)
        paths, centre = (
            outlook.models.paths(count, rng, np.where(scouts, DARING, 1)),
            space.features(self.favourites[:1]),
        )
        shrinking = max(share - ROAMING, 0) / (1 - ROAMING) * self.feasible
        radii = WIDEST * (NARROWEST / WIDEST) ** np.clip(shrinking + rng.uniform(*SCATTER, count), 0, DEEPEST)
        radii[scouts], slack = 1, scouts * rng.uniform(0, SLACK, count)
        scalar = (
            self._scalarization(outlook, self.favourites, count, rng)
            if several
            else lambda values: values[..., 0]
        )
        plain = np.count_nonzero(~space.categorical)

        def score(points: Array) -> Array:
            features = space.features(points)
            objectives, margins = outlook.judged(points, paths(features))
            margins = margins + slack[:, None] * outlook.margin_units
            outside = np.maximum(
                np.abs(features - centre)[:, :plain].max(axis=1, initial=0)[:, None] - radii, 0
            ) * (not several)
            barred = 1e3 * (outside + self.failing.beyond(features)[:, None])
            return feasible_first(
                scalar(objectives), outlook.shortfall(margins) + barred + 1e3 * (barred > 0)
            )

        starts = np.vstack([self.favourites, outlook.points[:STARTS], space.sample(CHILDREN, rng)])
        points, scores = climb(space, score, starts, ROUNDS, max(CHILDREN, ROUNDS * count), rng)
        if self.pooled.is_exact(outlook.columns):  # a second run would tell nothing
            tried = {point.tobytes() for point in [*self.pooled.points, *running]}
            scores[[point.tobytes() in tried for point in points]] = -np.inf
        return points[scores.argmax(axis=0)]

    def _scalarization(self, outlook: Outlook, front: Array, count: int, rng: np.random.Generator) -> Score:
        """How far objectives reach from the reference, along each of `count` directions."""
        values = np.nan_to_num(outlook.expected(front)[0][0], posinf=0, neginf=0)
        reference = reference_of(values, outlook.bound.references)
        everything = np.nan_to_num(outlook.expected(outlook.points)[0][0], posinf=0, neginf=0)
        extent = np.maximum(
            values.max(axis=0) - reference, LEAST_EXTENT * np.ptp(everything, axis=0) + 1e-300
        )
        directions = np.abs(rng.standard_normal((count, len(reference)))) + 1e-3
        if len(reference) == 2:  # evenly, since few random ones leave gaps
            angles = np.pi / 2 * (np.arange(count) + rng.uniform(0.02, 0.98, count)) / count
            directions = np.column_stack([np.cos(angles), np.sin(angles)])

        def scalar(objectives: Array) -> Array:
            gains = (objectives - reference) / extent
            return (gains / directions).min(axis=-1) + TIE_BREAK * gains.sum(axis=-1)

        return scalar

    def _best(
        self, starts: Array, count: int, rounds: int, rng: np.random.Generator, strictness: float = 1
    ) -> tuple[Array, bool]:
        """By the models, the winner or a front of at most `count`; and whether it keeps the rules."""
        outlook, space, seen = self.outlook, self.space, []
        assert outlook is not None
        caution = CAUTION if self.goal.several or strictness < 1 else LAST_CAUTION
        safety = float(np.clip(FEW_POINTS / len(outlook.points), *SAFETY))

        def assured(points: Array) -> tuple[Array, Array]:
            objectives, shortfall = outlook.assured(points, caution, safety, strictness)
            seen.append(
                (
                    points,
                    objectives,
                    shortfall := shortfall + 1e3 * (self.failing.beyond(space.features(points)) > 0),
                )
            )
            return objectives, shortfall

        def front() -> Array:
            points, objectives, shortfall = map(np.concatenate, zip(*seen, strict=True))
            kept = np.flatnonzero(shortfall == 0)
            return points[kept[well_spread(objectives[kept], outlook.bound.references, count)]]

        scalar: Score = lambda values: values[..., 0]  # noqa: E731
        if self.goal.several:
            objectives, shortfall = assured(starts)
            near = np.flatnonzero(
                np.isfinite(objectives).all(axis=1)
                & (shortfall <= np.quantile(shortfall, NEAREST_SHARE, method="lower"))
            )
            known = (
                front()
                if len(front())
                else starts[near[dominating(objectives[near])]]
                if len(near)
                else starts
            )
            scalar = self._scalarization(outlook, known, min(2 * count, CHILDREN), rng)

        def score(points: Array) -> Array:
            objectives, shortfall = assured(points)
            return feasible_first(scalar(objectives[:, None]), shortfall[:, None])

        points, scores = climb(space, score, starts, rounds, max(CHILDREN, 3 * count), rng)
        if self.goal.several and len(found := front()):
            return found, True
        row = scores.mean(axis=1).argmax()
        return points[[row]], bool(scores[row].min() > INFEASIBLE * 1e-7) and not self.goal.several

    def best(self) -> Best | None:
        if self.outlook is None:
            return self.leaders.winner()
        value = self.outlook.expected(self.favourites[:1])[0][0][0, 0]
        return Best(self.favourites[0], float(value) if self.feasible and not self.goal.several else math.nan)

    def recommend(self, rng: np.random.Generator) -> Array | None:
        return self.front(1, rng)[0]

    def front(self, count: int, rng: np.random.Generator) -> Array:
        """Or the winner alone. An untried point is recommended only where nothing speaks against it."""
        outlook, pooled = self.outlook, self.pooled
        if outlook is None:
            return super().front(count, rng)
        if len(self.failing.limits) or pooled.failed.mean() > STRAY:  # it might lie just past an edge
            sound = pooled.points[pooled.failed == 0]
            return self._best(sound, count, 0, rng)[0] if len(sound) else super().front(count, rng)
        if (
            pooled.is_exact(outlook.columns)
            and self.goal.has_rules
            and self.leaders.feasible
            and not self.goal.several
        ):
            return super().front(count, rng)
        return self._best(np.vstack([self.favourites, outlook.points]), count, LAST_ROUNDS, rng)[0]

    def model(self) -> dict[str, Any] | None:
        names = {"users": self.pooled.users, "metrics": self.pooled.metrics}
        return self.outlook.arrays() | names if self.outlook else None
