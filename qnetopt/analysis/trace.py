"""A bounded sample of a search's points, from which its symptoms are read."""

from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.cycle import Cycle

MOST_POINTS, MOST_CELLS, MOST_OF_A_CYCLE = 4000, 2_000_000, 400


class Sample(NamedTuple):
    """A row per point with no failed run, in the order of the search."""

    points: Array
    objective: Array  # higher is better
    runs: Array
    groups: Array  # equal where the seeds were


class Trace:
    """Beyond its limits it keeps every second cycle, then every fourth, and so on."""

    def __init__(self, size: int) -> None:
        self.size, self.limit = size, min(MOST_POINTS, MOST_CELLS // max(size, 1))
        self.parts: list[Sample] = []
        self.cycles = self.kept = self.groups = 0
        self.stride = 1
        self.lowest, self.highest = np.inf, -np.inf  # of the objective, over all points
        self.noisy = False  # two runs at one point have differed
        self.levels: list[tuple[float, float]] = []  # after each cycle: the cost so far, and the best so far

    def add(self, cycle: Cycle) -> None:
        objective, sem = cycle.objective, cycle.sem
        if standing := cycle.standing:  # and not the scores
            objective, sem = (
                np.where(np.isfinite(standing.objectives[:, 0]), standing.objectives[:, 0], np.nan),
                standing.objective_sems[:, 0],
            )
        self.lowest = np.fmin.reduce(objective, initial=self.lowest)
        self.highest = np.fmax.reduce(objective, initial=self.highest)
        self.noisy = self.noisy or bool((sem > 1e-12 * np.abs(objective)).any())
        if self.cycles % self.stride == 0:
            rows, groups = (
                np.flatnonzero((cycle.failed == 0) & np.isfinite(objective))[
                    : min(MOST_OF_A_CYCLE, self.limit)
                ],
                cycle.seed_groups,
            )
            self.parts.append(
                Sample(cycle.points[rows], objective[rows], cycle.runs[rows], self.groups + groups[rows])
            )
            self.kept, self.groups = self.kept + len(rows), self.groups + int(groups.max()) + 1
            if self.kept > self.limit:
                self.parts, self.stride = self.parts[::2], 2 * self.stride
                self.kept = sum(len(part.runs) for part in self.parts)
        self.cycles += 1

    def sample(self) -> Sample:
        return Sample(*map(np.concatenate, zip(*self.parts, strict=True)))
