"""Cuts a batch into tasks, sized by time, and keeps every worker busy with them."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.execution.pools import Pool
from qnetopt.execution.tasks import Done, Task

QUICK_S = 0.01  # with runs shorter than this, a worker should find its next task waiting


class Dispatcher:
    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.run_s: float | None = None  # a running mean

    def make(
        self,
        points: Array,
        seeds: Array,
        waiting: Array,
        stop: Callable[[], bool] = lambda: False,
    ) -> Iterator[Done | None]:
        """Yield each finished task, and None now and then while waiting.

        Each point has an equal share of `seeds`, and `waiting` are the positions of the runs to make, in
        order. While `stop` says so, no more runs start.
        """
        total, in_flight, runs_per_point = len(waiting), 0, len(seeds) // len(points)
        while True:
            slots = self.pool.slots()
            ahead = 2 if self.run_s is not None and self.run_s < QUICK_S else 1
            while len(waiting) and in_flight < ahead * slots and not stop():
                size = self._size(len(waiting), total, slots)
                runs, waiting = waiting[:size], waiting[size:]
                runs = np.sort(runs)
                self.pool.submit(Task(runs, points[runs // runs_per_point], seeds[runs]))
                in_flight += 1
            if not in_flight:
                return
            if done := self.pool.collect(0.1):
                in_flight -= 1
                waiting = np.r_[done.left, waiting] if len(done.left) else waiting
                latest, weight = done.seconds / done.made, 0.2 if done.made == 1 else 0.5
                self.run_s = latest if self.run_s is None else (1 - weight) * self.run_s + weight * latest
            yield done

    def _size(self, waiting: int, total: int, slots: int) -> int:
        """Tasks shrink towards the end of a batch, so that the workers finish together."""
        if self.run_s is None or self.run_s > self.pool.task_s / 2:
            return 1
        longest = self.pool.task_s / max(self.run_s, 1e-7)
        shrinking = max(waiting / (2 * slots), longest / 12) if slots > 1 else waiting
        return max(1, math.ceil(min(longest, shrinking, total / slots)))
