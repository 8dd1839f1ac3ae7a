"""The strategy for many noisy runs: a search distribution follows a Gaussian process's posterior samples.

It moves and tilts as in CMA-ES (Hansen 2016), but by the model's ranks, not by the runs'.
"""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError
from qnetopt.optimizers.auto.distribution import SearchDistribution
from qnetopt.optimizers.auto.losses import underrated
from qnetopt.optimizers.auto.memory import Memory
from qnetopt.optimizers.auto.prices import Prices
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.leaders import Best
from qnetopt.optimizers.models.gaussian_process import NOISY, GaussianProcess, Observations
from qnetopt.optimizers.models.half_spaces import HalfSpaces
from qnetopt.optimizers.models.kernel import Inputs, Variances
from qnetopt.space import Space

REMEMBERED = 2000  # the newest points
NEAR_EACH, NEAR = 30, (120, 300)  # the nearest that are modelled: per value, and their limits
NARROW_START = 0.4  # in refining, of the usual first width
FAR_SHARE, LEAST = 1 / 3, 4  # as many again from farther off; and the least that make a model
CYCLES_EACH, CYCLES = 4.5, (20, 80)  # in a budget: per value, and their limits
CLEAR = 0.4  # the noise's share, below which repeated points are worth the most cycles too
CANDIDATES, SAMPLES, TOP = 300, 200, 0.07
MOST_HASTE = 3  # the fewer cycles it gets, the more each reshapes the distribution, up to this factor
LEAN_RUNS, LEANEST = 2, 0.25  # per point, beyond which the model and the candidates shrink; and to what share
LATEST, OFTEN = 100, 0.1  # points, and the share of their runs that may fail before it looks for the cause
CLOSING_IN = 0.7  # of the distribution, in each cycle while most runs fail
CLIMBERS, ELITE, NARROWING, ROUNDS = 100, 20, 0.6, 6  # of climbing the model
PAYING_EVERY = 4  # points, of which one keeps its penalty while there is no model
GROUP = 8  # points that share their seeds
GROWTH = 0.3  # of a distribution in which noise hides all differences, at the start of the budget
BLUR = 0.5  # of the noise, added to the samples: smaller differences should decide nothing
CAUTION = 2  # standard deviations that a recommendation must beat
DARING = 2  # extra uncertainty at the start, if there are categoricals


@dataclass(frozen=True)
class Landscape:
    process: GaussianProcess
    failing: HalfSpaces

    def __call__(self, space: Space, points: Array) -> Array:
        """The expected objective."""
        return self.process.predict(space.features(points)) - space.penalty(points)

    def score(self, space: Space, points: Array) -> Array:
        return self.avoiding(
            space, points, self.process.bound(space.features(points), -CAUTION) - space.penalty(points)
        )

    def avoiding(self, space: Space, points: Array, objectives: Array) -> Array:
        """Points in a failing half-space rank below all others, the farthest last.

        Points are the last axis.
        """
        beyond = self.failing.beyond(space.features(points))
        return np.where(beyond > 0, -1e200 * (1 + beyond), objectives)


class PosteriorSearch:
    most_points, least_runs, whole = 24, 6, False

    def __init__(self, space: Space, prices: Prices) -> None:
        self.space, self.prices = space, prices
        self.refining = False  # it has taken over because the noise is uneven
        self.strict: Space | None = None  # the space in which no penalty is paid
        if space.penalized:
            with contextlib.suppress(InputError):
                (strict := space.hardened()).require_room()
                self.strict = strict
        self.data = Memory.empty(space.size)
        self.distribution, self.variances = SearchDistribution.around(space, None, tilted=True), Variances()
        self.plain = False  # the model follows the plain mean
        self.haste = 1.0
        # What `fit` derives from the above. It lasts by way of the next memo.
        self.following, self.fitted_variances, self.fitted_plain = (
            self.distribution,
            self.variances,
            self.plain,
        )
        self.landscape: Landscape | None = None
        self.noise = 1.0  # its share in what the distribution's points would measure
        self.best: Best | None = None

    @property
    def most_cycles(self) -> int:
        """A cycle narrows the distribution by a limited factor, so precision takes many.

        They are wasted where noise hides the differences even between points with many runs.
        """
        limited = self.refining and (self.effort == 1 or self.noise < CLEAR)
        return CYCLES[1] if limited else int(np.clip(CYCLES_EACH * self.space.size, *CYCLES))

    @property
    def effort(self) -> float:
        """Points with many runs need less averaging."""
        runs = np.median(self.data.runs[-self.most_points :]) if len(self.data.runs) else 1
        return float(np.clip(LEAN_RUNS / runs, LEANEST, 1))

    @property
    def near(self) -> int:
        return int(self.effort * np.clip(NEAR_EACH * self.space.size, *NEAR))

    def start_at(self, point: Array) -> None:
        self.distribution = self.following = SearchDistribution.around(self.space, point, tilted=True)

    def refine(self, peak: Array) -> None:
        """Start narrowly enough to stay in this peak's basin."""
        around = SearchDistribution.around(self.space, peak, tilted=True)
        self.distribution = self.following = replace(around, root=NARROW_START * around.root)
        self.refining = True

    def start_among(self, points: Array) -> None:
        self.distribution = self.following = SearchDistribution.of(self.space, points, tilted=True)

    def ask(
        self, count: int, share: float, cycles: float, rng: np.random.Generator
    ) -> tuple[Array, dict[str, Any]]:
        def draw(count: int) -> Array:
            return self._repair(self.following.draw(self.space, count, rng), rng)

        points, landscape = self.prices.thinned(draw, count, rng), self.landscape
        if landscape is None and np.count_nonzero(self.data.failed < 1) >= self.least_runs:  # all flat so far
            points = self.space.sample(count, rng)
        elif landscape and not len(landscape.failing.limits) and self.data.failed[-LATEST:].mean() > OFTEN:
            points[: count // 3] = self.space.sample(count, rng)[: count // 3]  # do runs fail elsewhere too?
        if self.best and (count >= self.least_runs or rng.random() < count / self.least_runs):
            points[-1] = self.best.point
        group = 1 if self.data.failed.any() else GROUP  # one lucky seed must not vouch for many points
        memo = {"variances": self.fitted_variances._asdict(), "plain": self.fitted_plain, "group": group}
        haste = min(self.most_cycles / cycles, MOST_HASTE, 1 / self.effort)
        return points, vars(self.following) | memo | {"haste": float(haste), "refining": self.refining}

    def tell(self, cycle: Cycle, rng: np.random.Generator) -> None:
        if memo := cycle.memo:
            self.distribution = SearchDistribution(memo["centre"], memo["root"], memo["odds"])
            # Version 1 of the memos had the variances by position.
            self.variances = Variances(*memo["sizes"]) if "sizes" in memo else Variances(**memo["variances"])
            self.plain, self.haste = memo.get("plain", False), memo.get("haste", 1.0)
            self.refining = memo.get("refining", False)
        self.data = self.data.after(cycle, cycle.objective + cycle.penalty)[-REMEMBERED:]

    def fit(self, share: float, rng: np.random.Generator) -> dict[str, float]:
        space, distribution, data = self.space, self.distribution, self.data
        self.following, self.fitted_variances, self.landscape, self.best = (
            distribution,
            self.variances,
            None,
            None,
        )
        self.fitted_plain, self.noise = self.plain, 1.0
        failing = HalfSpaces.around(space.features(data.points), data.runs, np.rint(data.failed * data.runs))
        sound = data[(data.failed < 1) & (failing.beyond(space.features(data.points)) == 0)]
        if len(sound.points) < LEAST:
            if len(sound.points) and data.failed.mean() > 0.5:  # close in on the few that work
                self.following = replace(
                    SearchDistribution.around(space, sound.points[-1], tilted=True),
                    root=CLOSING_IN * distribution.root,
                )
            return {}
        if not (np.ptp(sound.values) or np.ptp(space.penalty(sound.points)) or data.failed.any()):
            return {}
        candidates = int(self.effort * CANDIDATES)
        unit = distribution.draw(space, candidates, rng)
        if failing.beyond(space.features(space.from_unit(unit))).all():  # start again from this side
            distribution = SearchDistribution.around(
                space, sound.points[np.argmax(sound.values - space.penalty(sound.points))], tilted=True
            )
            unit = distribution.draw(space, candidates, rng)
        found, nearest, near = self._nearby(distribution, unit, sound, rng)
        process = GaussianProcess(found, near, self.variances)
        side = None
        if process.robust:
            side = underrated(
                near.features, process.predict(near.features), near.values, trusted=not self.plain
            )
        self.fitted_variances, self.fitted_plain = process.variances, side is not None
        if side is not None and not self.plain:  # go back to where the warp has led away from
            middle = space.to_unit(nearest[side]).mean(axis=0, keepdims=True)
            distribution = SearchDistribution.around(space, self._repair(middle, rng)[0], tilted=True)
            unit = distribution.draw(space, candidates, rng)
            found, nearest, near = self._nearby(distribution, unit, sound, rng)
        if self.fitted_plain:
            process = GaussianProcess(found, near, NOISY, robust=False)
        self.landscape = landscape = Landscape(process, failing)
        self.following, points = self._follow(landscape, distribution, self._repair(unit, rng), share, rng)
        points = np.vstack([points, self._repair(self.following.mode(space), rng)])
        point = points[landscape.score(space, points).argmax()]
        self.best = Best(point, float(landscape(space, point[None])[0]))
        return {"gaussian_process": landscape.process.error}

    def recommend(self, rng: np.random.Generator) -> Array | None:
        if self.landscape is None:
            return None
        if not self.data.failed.any():
            return self._climb(self.landscape, rng)
        # An untried point might lie just past an edge.
        failing = {point.tobytes() for point in self.data.points[self.data.failed > 0]}
        tried = self.data.points[[point.tobytes() not in failing for point in self.data.points]]
        tried = tried[-self.near :]
        return tried[self.landscape.score(self.space, tried).argmax()] if len(tried) else None

    def model(self) -> dict[str, Any] | None:
        return self.landscape.process.arrays() if self.landscape else None

    def dependence(self) -> None:
        """This strategy models the users' sum only."""

    def _nearby(
        self, distribution: SearchDistribution, unit: Array, sound: Memory, rng: np.random.Generator
    ) -> tuple[SearchDistribution, Array, Observations]:
        """The distribution as its rows `unit` show it, and the points and observations to model around it."""
        features, count = self.space.features, self.near
        found = distribution.as_found(features(self._repair(unit, rng)))
        order = np.argsort(Inputs(found, features(sound.points)).squares, kind="stable")
        if len(order) > count + (far := int(FAR_SHARE * count)):  # these keep the overall shape in sight
            order = order[np.r_[:count, np.linspace(count, len(order) - 1, far).astype(int)]]
        near = sound[order]
        return (
            found,
            near.points,
            Observations(features(near.points), near.values, near.runs, near.seed_groups),
        )

    def _follow(
        self,
        landscape: Landscape,
        distribution: SearchDistribution,
        points: Array,
        share: float,
        rng: np.random.Generator,
    ) -> tuple[SearchDistribution, Array]:
        """Weigh each candidate by its chance of being among the best. Also returns the likeliest."""
        space, features = self.space, self.space.features(points)
        # Each choice of a categorical has its own best point, so a poor start must not rule it out.
        daring = 1 + DARING * (1 - share) * space.categorical.any()
        samples, self.noise = landscape.process.samples(features, SAMPLES, rng, daring, BLUR)
        scores = landscape.avoiding(space, points, samples.T - space.penalty(points))
        chance = (scores >= np.quantile(scores, 1 - TOP, axis=1, keepdims=True)).sum(axis=0)
        frame, growth = landscape.process.frame, GROWTH * (1 - share) * self.noise
        moved = distribution.towards(space, frame, features, chance / chance.sum(), growth, self.haste)
        return moved.inside(space, lambda unit: self._repair(unit, rng)), points[np.argsort(-chance)[:ELITE]]

    def _climb(self, landscape: Landscape, rng: np.random.Generator) -> Array:
        """The model's best point near the distribution, by ever narrower distributions."""
        space, distribution, tops = self.space, self.following, []
        for _ in range(ROUNDS):
            points = self._repair(distribution.draw(space, CLIMBERS, rng), rng)
            order = np.argsort(-landscape.score(space, points))
            weights = np.isin(np.arange(CLIMBERS), order[:ELITE]) / ELITE
            moved = distribution.towards(space, landscape.process.frame, space.features(points), weights, 0)
            distribution = replace(
                moved.inside(space, lambda unit: self._repair(unit, rng)), root=NARROWING * distribution.root
            )
            tops += [points[order[0]], self._repair(distribution.mode(space), rng)[0]]
        return tops[landscape.score(space, np.array(tops)).argmax()]

    def _repair(self, unit: Array, rng: np.random.Generator) -> Array:
        """A point that pays a penalty moves to where it pays none, unless the model expects less there."""
        points = self.space.repair(unit, rng)
        if self.strict and len(paying := np.flatnonzero(self.space.penalty(points))):
            free = self.strict.repair(unit[paying], rng)
            better = np.arange(len(paying)) % PAYING_EVERY > 0
            if self.landscape:
                better = self.landscape(self.space, free) >= self.landscape(self.space, points[paying])
            points[paying[better]] = free[better]
        return points
