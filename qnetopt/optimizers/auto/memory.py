"""The points that a strategy remembers."""

from dataclasses import dataclass

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.cycle import Cycle


@dataclass(frozen=True)
class Memory:
    """A row per point."""

    points: Array
    values: Array  # what is modelled
    runs: Array
    seed_groups: Array
    failed: Array  # the share of the runs

    @classmethod
    def empty(cls, size: int) -> "Memory":
        return cls(np.zeros((0, size)), *np.zeros((4, 0)))

    def after(self, cycle: Cycle, values: Array) -> "Memory":
        """A cycle that repeats the last one's points joins their rows."""
        runs, failed, last = cycle.runs, cycle.failed / cycle.runs, self[-len(cycle.points) :]
        if np.array_equal(last.points, cycle.points) and not (failed.any() or last.failed.any()):
            self, runs = self[: -len(cycle.points)], runs + last.runs
            values = last.values + (values - last.values) * cycle.runs / runs
        groups = self.seed_groups.max(initial=0) + 1 + cycle.seed_groups
        told = [cycle.points, values, runs, groups, failed]
        return Memory(*map(np.concatenate, zip(vars(self).values(), told, strict=True)))

    def __getitem__(self, rows: Array | slice) -> "Memory":
        return Memory(*(column[rows] for column in vars(self).values()))
