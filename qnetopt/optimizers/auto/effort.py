"""This module decides at which effort runs are made.

A search uses one cheap effort beside the full one. After a cheap design, the points that the acquisition
chooses are run cheaply for as long as that removes more of their variance per cost (Kandasamy et al. 2017).
"""

from dataclasses import dataclass

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.goal.effort import Effort
from qnetopt.models.observations import AGREEING_REPEATS, Observations
from qnetopt.models.posterior import Posterior
from qnetopt.optimizers.auto.design import design
from qnetopt.optimizers.auto.schedule import Schedule

# A budget has this many cheap points, which is enough to show the objective's shape.
POINTS = 60
# Each dimension adds this many cheap points, since it leaves more space to cover.
POINTS_PER_DIMENSION = 15
# There are at most this many cheap points, since a model can take only so many.
MOST_POINTS = 160
# The effort is chosen so that they cost this share of the budget, which leaves most of it to full runs.
PLANNED_SHARE = 0.3
# They may cost up to this share, since no effort may have just the planned cost.
MOST_SHARE = 0.6
# The cost that is aimed at is at most this share of a full run's, so that a cheap run saves much.
HIGHEST_COST = 0.06
# This share of the cheap runs may be made at once. The others wait for what the full runs show.
EARLY_SHARE = 0.6
# This share of the cheap points is a design, which leaves most of them to the acquisition.
DESIGN_SHARE = 0.35
# A later cycle has this many cheap points, so that the models are refitted often.
CYCLE_POINTS = 6
# This many of the design's best points get full runs, which show the cheap runs' bias.
PAIRED = 2
# Those points lie this share of a range apart, so that they show the bias at different places.
LEAST_PAIRED_DISTANCE = 0.2
# A cheap run must remove this multiple of the variance that a full run removes for the same cost.
LEAST_WORTH_PER_COST = 1
# It must also be worth this share of a full run, since a model takes few points.
LEAST_WORTH = 0.03


def most_points(dimension: int) -> int:
    """Return how many cheap points a search in so many dimensions may have."""
    return min(POINTS + POINTS_PER_DIMENSION * dimension, MOST_POINTS)


def level_for(effort: Effort, schedule: Schedule) -> int:
    """Return the level of the cheap runs."""
    wanted = min(PLANNED_SHARE * schedule.budget / most_points(schedule.dimension), HIGHEST_COST)
    return int(np.abs(np.log(np.array(effort.costs[:-1]) / wanted)).argmin())


@dataclass(frozen=True)
class CheapRuns:
    """This plans the cheap runs that one stage of a search may make."""

    seen: Observations  # at full effort
    cost: float  # of one cheap run, in full runs
    schedule: Schedule

    @property
    def left(self) -> int:
        """Return how many may be made now. None may take the place of the last full run."""
        progress = self.schedule.progress
        made = self.seen.cheap.made if self.seen.cheap else 0
        most = min(most_points(self.seen.space.size), MOST_SHARE * self.schedule.budget / self.cost)
        affordable = np.inf if progress.runs_left is None else (progress.runs_left - 1) / self.cost
        released = most * min(EARLY_SHARE + progress.share, 1)
        return int(max(min(released - made, affordable), 0))

    def design(self, rng: np.random.Generator) -> Array:
        """Return the first points, or none if few are affordable. One is repeated, to show any noise."""
        space = self.seen.space
        count = min(int(DESIGN_SHARE * most_points(space.size)), self.left)
        if count < CYCLE_POINTS:
            return self.seen.points[:0]
        points = design(space, count - AGREEING_REPEATS, self.seen.points[:0], rng)
        return np.vstack([points[:1].repeat(AGREEING_REPEATS, axis=0), points])

    def to_pair(self) -> Array:
        """Return the design's best points, whose full runs show how far the cheap ones are off."""
        seen = self.seen
        cheap = seen.cheap
        assert cheap
        taken = np.vstack([seen.points, *self.schedule.progress.running])
        known = len(taken)
        for point in cheap.points[cheap.ranking()]:
            gaps = np.abs(seen.space.features(taken) - seen.space.features(point[None])).max(axis=1)
            if len(taken) <= PAIRED and gaps.min(initial=np.inf) > LEAST_PAIRED_DISTANCE:
                taken = np.vstack([taken, point])
        return taken[known:]

    def among(self, posterior: Posterior, points: Array) -> Array:
        """Return the points that are better run cheaply, if they are at least a third of all."""
        assert self.seen.cheap
        kept = _worth(posterior, points, self.cost) > max(LEAST_WORTH_PER_COST * self.cost, LEAST_WORTH)
        if not self.seen.noisy:
            kept &= [point not in self.seen.cheap for point in points]
        if 3 * kept.sum() < len(points):
            return points[:0]
        return points[kept][: self.left]


def _worth(posterior: Posterior, points: Array, cost: float) -> Array:
    """Return, per point, the most variance of a term that a cheap run removes, over what a full one does."""
    full = posterior.at(points)
    cheap = posterior.at(points, cheap=True)
    shared = full.covariances(cheap).diagonal(axis1=1, axis2=2).T
    by_cheap = shared**2 / (cheap.variances + cheap.run_noises(cost))
    by_full = full.variances**2 / (full.variances + full.run_noises())
    return np.asarray((by_cheap / by_full).max(axis=1, initial=0))
