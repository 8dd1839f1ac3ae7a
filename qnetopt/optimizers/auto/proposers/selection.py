"""A cycle's points, while its proposers choose them."""

import numpy as np

from qnetopt.common.arrays import Array, is_among
from qnetopt.optimizers.auto.schedule import CYCLE_POINTS
from qnetopt.optimizers.observations import Observations

DOUBTING = 150  # repeats that must agree, where a term has had two values at most, as a rare event gives


class Selection:
    """Unless the simulator is known to be noisy, it takes no point twice but by `repeat`."""

    def __init__(self, seen: Observations, count: int, running: Array, rng: np.random.Generator) -> None:
        self.count, self.running, self.rng, self.once = count, running, rng, not seen.noisy
        self.taken = {point.tobytes() for point in [*seen.points, *running]}
        self.seen, self.points = seen, seen.points[:0]

    @property
    def missing(self) -> int:
        return self.count - len(self.points)

    def part(self, share: float) -> int:
        """Of the points that are still to be chosen with care, rounded at random."""
        return int(share * max(min(self.count, CYCLE_POINTS) - len(self.points), 0) + self.rng.random())

    def add(self, points: Array) -> None:
        new: list[Array] = []
        for point in points:
            if len(new) < self.missing and not (self.once and point.tobytes() in self.taken):
                new.append(point)
                self.taken.add(point.tobytes())
        self.points = np.vstack([self.points, *new])

    def final(self) -> Array:
        """Where no new point is left, old ones are run again until they have shown whether there is noise."""
        seen = self.seen
        if len(self.points) or len(self.running):
            return self.points
        binary = any(len(np.unique(column)) <= 2 for column in seen.estimates.values.T)
        unsure = (binary or not seen.noiseless) and seen.made - len(seen.points) < DOUBTING
        return seen.points[np.argsort(seen.runs, kind="stable")[: self.count * unsure]]

    def repeat(self, points: Array) -> None:
        if not is_among(points, self.running):
            self.points = np.vstack([self.points, points[: self.missing]])
