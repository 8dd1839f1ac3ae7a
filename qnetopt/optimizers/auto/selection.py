"""This module collects a cycle's points."""

import numpy as np

from qnetopt.common.arrays import Array, is_among
from qnetopt.models.observations import Observations
from qnetopt.optimizers.auto.schedule import CYCLE_POINTS

# This many repeats must agree if a term has had at most two values, since that may be a rare event.
MOST_NOISE_CHECKS = 150


class Selection:
    """A selection holds a cycle's points. Unless noise is known, only `repeat` takes a point twice."""

    def __init__(self, seen: Observations, count: int, running: Array, rng: np.random.Generator) -> None:
        self.seen = seen
        self.count = count
        self.running = running.reshape(-1, seen.space.size)
        self.rng = rng
        self.taken = {point.tobytes() for point in [*seen.points, *running]}
        self.points = seen.points[:0]

    @property
    def missing(self) -> int:
        """Return how many points the cycle still needs."""
        return self.count - len(self.points)

    def part(self, share: float) -> int:
        """Return a share of the points that the acquisition may still choose, rounded at random."""
        return int(share * max(min(self.count, CYCLE_POINTS) - len(self.points), 0) + self.rng.random())

    def refuses(self, points: Array) -> Array:
        """Mark the points that `add` would not take."""
        return np.array([not self.seen.noisy and point.tobytes() in self.taken for point in points], bool)

    def add(self, points: Array) -> None:
        """Add points while there is room. Those that were taken before are skipped, unless there is noise."""
        new: list[Array] = []
        for point in points:
            if len(new) < self.missing and (self.seen.noisy or point.tobytes() not in self.taken):
                new.append(point)
                self.taken.add(point.tobytes())
        self.points = np.vstack([self.points, *new])

    def repeat(self, points: Array) -> None:
        """Add points while there is room, even if they were run before, unless any of them is running now."""
        if not is_among(points, self.running):
            self.points = np.vstack([self.points, points[: self.missing]])

    def final(self) -> Array:
        """Return the points. If none is new, old ones are run until they show whether there is noise."""
        seen = self.seen
        if len(self.points) or len(self.running):
            return self.points
        binary = any(len(np.unique(runs.values)) <= 2 for runs in seen.term_runs)
        if (seen.noiseless and not binary) or seen.made - len(seen.points) >= MOST_NOISE_CHECKS:
            return self.points
        return np.asarray(seen.points[np.argsort(seen.runs, kind="stable")[: self.count]])
