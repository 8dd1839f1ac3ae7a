"""The strategy for few dimensions: the cloud goes where a Gaussian process thinks the best point may be."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError
from qnetopt.optimizers.auto.cloud import Cloud
from qnetopt.optimizers.auto.fences import Fences
from qnetopt.optimizers.auto.losses import underrated
from qnetopt.optimizers.auto.process import FIRST_SIZES, NOISY_SIZES, Data, Inputs, Process
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.leaders import Best
from qnetopt.space import Space

REMEMBERED, NEAR, FAR = 2000, 300, 100  # the newest points, and those of them that are modelled
CANDIDATES, IMAGINED, TOP = 300, 200, 0.07
GROUP = 8  # points that share their seeds
GROWTH = 0.3  # of a cloud in which noise hides all differences, at the start of the budget
DARING = 2  # extra uncertainty at the start, if there are categoricals


@dataclass(frozen=True)
class Landscape:
    process: Process
    fences: Fences

    def __call__(self, space: Space, points: Array) -> Array:
        """The expected objective."""
        return self.process.predict(space.features(points)) - space.penalty(points)

    def score(self, space: Space, points: Array) -> Array:
        return self.fenced(
            space, points, self.process.assured(space.features(points)) - space.penalty(points)
        )

    def fenced(self, space: Space, points: Array, objectives: Array) -> Array:
        """Points past a fence rank below all others, the farthest last. Points are the last axis."""
        beyond = self.fences.beyond(space.features(points))
        return np.where(beyond > 0, -1e200 * (1 + beyond), objectives)


class Local:
    most_points, least_runs = 24, 6

    def __init__(self, space: Space) -> None:
        self.space = space
        self.strict: Space | None = None  # the space in which no penalty is paid
        if any(rule.penalty for rule in space.rules):
            with contextlib.suppress(InputError):
                (strict := space.hardened()).require_room()
                self.strict = strict
        self.data = Data(np.zeros((0, space.size)), *np.zeros((4, 0)))
        self.cloud, self.sizes = Cloud.around(space, None, tilted=True), FIRST_SIZES
        self.plain = False  # the model follows the plain mean
        # What `fit` derives from the above. It lasts by way of the next memo.
        self.following, self.fitted_sizes, self.fitted_plain = self.cloud, self.sizes, self.plain
        self.landscape: Landscape | None = None
        self.best: Best | None = None

    def start_at(self, point: Array) -> None:
        self.cloud = self.following = Cloud.around(self.space, point, tilted=True)

    def ask(
        self, count: int, share: float, cycles: float, rng: np.random.Generator
    ) -> tuple[Array, dict[str, Any]]:
        points, landscape = self._repair(self.following.draw(self.space, count, rng), rng), self.landscape
        if landscape is None and np.count_nonzero(self.data.failed < 1) >= 6:  # all flat so far
            points = self.space.sample(count, rng)
        elif landscape and not len(landscape.fences.limits) and self.data.failed[-100:].mean() > 0.1:
            points[: count // 3] = self.space.sample(count, rng)[: count // 3]  # do runs fail elsewhere too?
        if self.best:
            points[-1] = self.best.point
        group = 1 if self.data.failed.any() else GROUP  # one lucky seed must not vouch for many points
        memo = {"sizes": self.fitted_sizes, "plain": self.fitted_plain, "group": group}
        return points, vars(self.following) | memo

    def tell(self, cycle: Cycle, rng: np.random.Generator) -> None:
        if memo := cycle.memo:
            self.cloud, self.sizes = Cloud(memo["centre"], memo["root"], memo["odds"]), memo["sizes"]
            self.plain = memo.get("plain", False)
        luck = self.data.luck.max(initial=0) + 1 + cycle.asked // memo.get("group", 1)
        told = Data(
            cycle.points, cycle.objective + cycle.penalty, cycle.runs, luck, cycle.failed / cycle.runs
        )
        self.data = (self.data + told)[-REMEMBERED:]

    def fit(self, share: float, rng: np.random.Generator) -> dict[str, float]:
        space, cloud, data = self.space, self.cloud, self.data
        self.following, self.fitted_sizes, self.landscape, self.best = cloud, self.sizes, None, None
        self.fitted_plain = self.plain
        fences = Fences.around(space.features(data.points), data.runs, np.rint(data.failed * data.runs))
        sound = data[(data.failed < 1) & (fences.beyond(space.features(data.points)) == 0)]
        if len(sound.points) < 4:
            if len(sound.points) and data.failed.mean() > 0.5:  # close in on the few that work
                self.following = replace(
                    Cloud.around(space, sound.points[-1], tilted=True), root=0.7 * cloud.root
                )
            return {}
        if not (np.ptp(sound.values) or np.ptp(space.penalty(sound.points)) or data.failed.any()):
            return {}
        unit = cloud.draw(space, CANDIDATES, rng)
        if fences.beyond(space.features(space.from_unit(unit))).all():  # start again from this side
            cloud = Cloud.around(
                space, sound.points[np.argmax(sound.values - space.penalty(sound.points))], tilted=True
            )
            unit = cloud.draw(space, CANDIDATES, rng)
        found, features, near = self._nearby(cloud, unit, sound, rng)
        process = Process(found, features, near, self.sizes)
        side = None
        if process.robust:
            side = underrated(features, process.predict(features), near.values, trusted=not self.plain)
        self.fitted_sizes, self.fitted_plain = process.sizes, side is not None
        if side is not None and not self.plain:  # go back to where the warp has led away from
            middle = space.to_unit(near.points[side]).mean(axis=0, keepdims=True)
            cloud = Cloud.around(space, self._repair(middle, rng)[0], tilted=True)
            unit = cloud.draw(space, CANDIDATES, rng)
            found, features, near = self._nearby(cloud, unit, sound, rng)
        if self.fitted_plain:
            process = Process(found, features, near, NOISY_SIZES, robust=False)
        self.landscape = landscape = Landscape(process, fences)
        self.following = self._follow(landscape, cloud, self._repair(unit, rng), share, rng)
        point = self._climb(landscape, 2, rng)
        self.best = Best(point, float(landscape(space, point[None])[0]))
        return {"gaussian_process": landscape.process.error}

    def recommend(self, rng: np.random.Generator) -> Array | None:
        if self.landscape is None:
            return None
        if not self.data.failed.any():
            return self._climb(self.landscape, 6, rng)
        # An untried point might lie just past an edge.
        failing = {point.tobytes() for point in self.data.points[self.data.failed > 0]}
        tried = self.data.points[[point.tobytes() not in failing for point in self.data.points]][-NEAR:]
        return tried[self.landscape.score(self.space, tried).argmax()] if len(tried) else None

    def model(self) -> Landscape | None:
        return self.landscape

    def dependence(self) -> None:
        """This strategy models the users' sum only."""

    def _nearby(
        self, cloud: Cloud, unit: Array, sound: Data, rng: np.random.Generator
    ) -> tuple[Cloud, Array, Data]:
        """The cloud as its rows `unit` show it, and the features and data to model around it."""
        features = self.space.features
        found = cloud.as_found(features(self._repair(unit, rng)))
        order = np.argsort(Inputs(found, features(sound.points)).squares, kind="stable")
        if len(order) > NEAR + FAR:  # the far ones keep the overall shape in sight
            order = order[np.r_[:NEAR, np.linspace(NEAR, len(order) - 1, FAR).astype(int)]]
        return found, features(sound.points[order]), sound[order]

    def _follow(
        self, landscape: Landscape, cloud: Cloud, points: Array, share: float, rng: np.random.Generator
    ) -> Cloud:
        """Weigh each candidate by its chance of being among the best."""
        space, features = self.space, self.space.features(points)
        # Each choice of a categorical has its own best point, so a poor start must not rule it out.
        daring = 1 + DARING * (1 - share) * space.categorical.any()
        imagined, noise = landscape.process.imagine(features, IMAGINED, daring, rng)
        scores = landscape.fenced(space, points, imagined.T - space.penalty(points))
        chance = (scores >= np.quantile(scores, 1 - TOP, axis=1, keepdims=True)).sum(axis=0)
        moved = cloud.towards(
            space, landscape.process.cloud, features, chance / chance.sum(), GROWTH * (1 - share) * noise
        )
        return moved.inside(space, lambda unit: self._repair(unit, rng))

    def _climb(self, landscape: Landscape, steps: int, rng: np.random.Generator) -> Array:
        """The model's best point near the cloud, by ever smaller clouds."""
        space, cloud, tops = self.space, self.following, []
        for _ in range(steps):
            points = self._repair(cloud.draw(space, 100, rng), rng)
            order = np.argsort(-landscape.score(space, points))
            weights = np.isin(np.arange(100), order[:20]) / 20
            moved = cloud.towards(space, landscape.process.cloud, space.features(points), weights, 0)
            cloud = replace(moved.inside(space, lambda unit: self._repair(unit, rng)), root=0.6 * cloud.root)
            tops += [points[order[0]], self._repair(cloud.mode(space), rng)[0]]
        return tops[landscape.score(space, np.array(tops)).argmax()]

    def _repair(self, unit: Array, rng: np.random.Generator) -> Array:
        """A point that pays a penalty moves to where it pays none, unless the model expects less there."""
        points = self.space.repair(unit, rng)
        if self.strict and len(paying := np.flatnonzero(self.space.penalty(points))):
            free = self.strict.repair(unit[paying], rng)
            better = np.arange(len(paying)) % 4 > 0
            if self.landscape:
                better = self.landscape(self.space, free) >= self.landscape(self.space, points[paying])
            points[paying[better]] = free[better]
        return points
