"""What the strategy for many dimensions knows about failures: where they lie, and which centres had none."""

from dataclasses import replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.distribution import SearchDistribution, normalized
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.models.half_spaces import HalfSpaces
from qnetopt.optimizers.models.inclusion import SparseGradients
from qnetopt.space import Space

REMEMBERED, CELLS = 2000, 500_000  # the newest points, and points × features


class Hazards:
    def __init__(self, space: Space, features: int) -> None:
        self.space = space
        self.any = False  # a run has failed
        self.trend = SparseGradients(1, features)
        self.failing = HalfSpaces(np.zeros((0, features)), np.zeros(0))
        self.seen = np.zeros((0, features + 2))  # per point its features, runs and failed runs
        self.centres: list[Array] = []  # those that were simulated, the latest last
        self.spoiled: set[bytes] = set()  # those of them at which a run failed

    def add(self, cycle: Cycle, centre: Array) -> None:
        """`centre` marks the rows that simulated the centre."""
        self.any |= bool(cycle.failed.any())
        self.centres.extend(cycle.points[centre][:1])
        self.spoiled.update(point.tobytes() for point in cycle.points[centre & (cycle.failed > 0)])
        told = np.column_stack([self.space.features(cycle.points), cycle.runs, cycle.failed])
        self.seen = seen = np.vstack([self.seen, told])[-min(REMEMBERED, CELLS // told.shape[1] + 1) :]
        if self.any:
            self.failing = HalfSpaces.around(seen[:, :-2], seen[:, -2], seen[:, -1])

    def sound(self) -> Array | None:
        """The latest centre at which no run failed, outside the failing half-spaces if there is one."""
        points = np.array([point for point in self.centres if point.tobytes() not in self.spoiled][::-1])
        return points[self.failing.beyond(self.space.features(points)).argmin()] if len(points) else None

    def slope(self, steps: Array, changes: Array) -> Array:
        """Of the share of runs that fail, from its changes within pairs."""
        self.trend.add(steps, changes[:, None])
        return (self.trend.chance * self.trend.current.mean())[0]

    def avoiding(self, distribution: SearchDistribution) -> SearchDistribution:
        """Moved back out of the failing half-spaces. Past an edge, both of a pair fail equally often."""
        place, count = np.r_[distribution.centre, distribution.odds], len(distribution.centre)
        for normal, limit in zip(self.failing.normals, self.failing.limits, strict=True):
            place -= normal * max(place @ normal - limit, 0)
            distribution = replace(
                distribution, centre=place[:count], odds=normalized(self.space, place[count:].clip(1e-9))
            )
        return distribution
