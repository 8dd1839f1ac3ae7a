"""At which effort a cycle's runs are made.

A search uses one cheap effort beside the full one. After a cheap design, the points that the acquisition
chooses are run cheaply for as long as that removes more of their variance per cost (Kandasamy et al. 2017).
"""

from dataclasses import dataclass

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.goal.effort import Effort
from qnetopt.optimizers.auto.proposers.design import design
from qnetopt.optimizers.auto.surrogate import Surrogate
from qnetopt.optimizers.interface import UNPLANNED, Progress
from qnetopt.optimizers.observations import Observations

POINTS, POINTS_EACH, MOST_POINTS = 60, 15, 160  # cheap ones: in all, per dimension, and at most
PLANNED, MOST_SPENT = 0.15, 0.35  # the share of the budget that so many should cost; and that they may
DEAREST = 0.1  # of a full run, unless there is no cheaper effort
DESIGNED, CYCLE = 0.35, 6  # the share of the points that are a design; and the points of a later cycle
PAIRED, APART = 2, 0.2  # the design's best points that get full runs, and their least distance
BARGAIN, LEAST_WORTH = 2, 0.05  # of a cheap run, over its cost; and in full runs


def most_points(dimension: int) -> int:
    return min(POINTS + POINTS_EACH * dimension, MOST_POINTS)


def level_for(effort: Effort, dimension: int, progress: Progress) -> int:
    wanted = min(PLANNED * (progress.planned_runs or UNPLANNED) / most_points(dimension), DEAREST)
    return int(np.abs(np.log(np.array(effort.costs[:-1]) / wanted)).argmin())


@dataclass(frozen=True)
class CheapRuns:
    """What is left of them, at this stage of a search."""

    seen: Observations  # at full effort
    level: int
    progress: Progress

    @property
    def cost(self) -> float:
        assert self.seen.goal.effort
        return self.seen.goal.effort.cost(self.level)

    @property
    def left(self) -> int:
        """Some are kept for the budget's later part, and none may take the place of the last full run."""
        progress, made = self.progress, self.seen.cheap.made if self.seen.cheap else 0
        most = min(
            most_points(self.seen.space.size), MOST_SPENT * (progress.planned_runs or UNPLANNED) / self.cost
        )
        affordable = np.inf if progress.runs_left is None else (progress.runs_left - 1) / self.cost
        return int(max(min(most * min(0.6 + progress.share, 1) - made, affordable), 0))

    def design(self, rng: np.random.Generator) -> Array:
        """The first point stands twice, to show whether there is noise. Empty if few can be afforded."""
        count = min(int(DESIGNED * most_points(self.seen.space.size)), self.left)
        points = (
            design(self.seen.space, count - 1, self.seen.points[:0], rng)
            if count >= CYCLE
            else self.seen.points[:0]
        )
        return np.vstack([points[:1], points])

    def to_pair(self) -> Array:
        """The design's best points, whose full runs show how far the cheap ones are off."""
        seen, cheap = self.seen, self.seen.cheap
        assert cheap
        taken = np.vstack([seen.points, *self.progress.running])
        known = len(taken)
        for point in cheap.points[cheap.ranking()]:
            gaps = np.abs(seen.space.features(taken) - seen.space.features(point[None])).max(axis=1)
            if len(taken) <= PAIRED and gaps.min(initial=np.inf) > APART:
                taken = np.vstack([taken, point])
        return taken[known:]

    def among(self, surrogate: Surrogate, points: Array) -> Array:
        """Those that are better run cheaply, if they are enough for a cycle."""
        assert self.seen.cheap
        if not len(points):
            return points
        kept = surrogate.cheap_worth(points, self.cost) > max(BARGAIN * self.cost, LEAST_WORTH)
        kept &= [self.seen.noisy or point not in self.seen.cheap for point in points]
        return points[kept & (3 * kept.sum() >= len(points))][: self.left]
