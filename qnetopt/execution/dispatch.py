"""Cuts a batch into tasks, sized by time, and keeps every worker busy with them."""

import logging
import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.units import format_time, format_value
from qnetopt.execution.pools import Pool
from qnetopt.execution.tasks import Done, Probe, Task
from qnetopt.execution.versions import merge

QUICK_S = 0.01  # with runs shorter than this, a worker should find its next task waiting
# A run is shown once it has taken this many times the usual time, and at least this long. Then ever more
# rarely.
SLOW, SLOW_S, FIRST_SLOW_S, SLOWER = 10, 5.0, 60.0, 4


class Dispatcher:
    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.run_s: float | None = None  # a running mean
        self.shown_s = 0.0  # the time of the slowest run that was shown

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
        total, runs_per_point = len(waiting), len(seeds) // len(points)
        in_flight: dict[int, tuple[Task, float]] = {}  # by first run, with the time that it was sent
        looked = time.monotonic()
        while True:
            slots = self.pool.slots()
            ahead = 2 if self.run_s is not None and self.run_s < QUICK_S else 1
            while len(waiting) and len(in_flight) < ahead * slots and not stop():
                size = self._size(len(waiting), total, slots)
                runs, waiting = waiting[:size], waiting[size:]
                runs = np.sort(runs)
                self.pool.submit(task := Task(runs, points[runs // runs_per_point], seeds[runs]))
                in_flight[runs[0]] = task, time.monotonic()
            if not in_flight:
                return
            if done := self._collect():
                del in_flight[done.first]
                waiting = np.r_[done.left, waiting] if len(done.left) else waiting
                latest, weight = done.seconds / done.made, 0.2 if done.made == 1 else 0.5
                self.run_s = latest if self.run_s is None else (1 - weight) * self.run_s + weight * latest
            if time.monotonic() > looked + 1:
                looked = time.monotonic()
                self._show_slowest(*min(in_flight.values(), key=lambda own: own[1])) if in_flight else None
            yield done

    def probe(self, point: Array, seed: int, probe: Probe) -> Done:
        """One run, while no other is made."""
        self.pool.submit(Task(np.zeros(1, int), point[None], np.array([seed]), probe))
        while not (done := self._collect()):
            pass
        return done

    def _collect(self) -> Done | None:
        if (done := self.pool.collect(0.1)) and done.code:
            merge(self.pool.setup.code, done.code)  # across machines
        return done

    def _show_slowest(self, task: Task, sent: float) -> None:
        row, since = task.at or (0, sent)
        taken, usual, setup = time.monotonic() - since, self.run_s, self.pool.setup
        if taken < max(FIRST_SLOW_S if usual is None else max(SLOW_S, SLOW * usual), SLOWER * self.shown_s):
            return
        self.shown_s = taken
        point = ", ".join(
            f"{name} = {format_value(own)}" for name, own in setup.space.decode(task.points[row]).items()
        )
        known = len(task.runs) == 1 or (task.at and setup.foreign())
        suggested = f"{math.ceil(max(SLOW_S, SLOW * (usual or taken)))}s"
        logging.getLogger("qnetopt").warning(
            "A run has taken %s so far%s. %s %s, with the seed %d. %s",
            format_time(taken),
            "" if usual is None else f", where the others take about {format_time(usual)}",
            "It is at" if known else "It is one of several, which begin at",
            point[:300] or "the given settings",
            task.seeds[row],
            f"Its timeout ends it after {format_time(setup.timeout_s)}."
            if setup.timeout_s
            else f"To end such runs, stop, add a key such as timeout: {suggested}, and run again.",
        )

    def _size(self, waiting: int, total: int, slots: int) -> int:
        """Tasks shrink towards the end of a batch, so that the workers finish together."""
        if self.run_s is None or self.run_s > self.pool.task_s / 2:
            return 1
        longest = self.pool.task_s / max(self.run_s, 1e-7)
        shrinking = max(waiting / (2 * slots), longest / 12) if slots > 1 else waiting
        return max(1, math.ceil(min(longest, shrinking, total / slots)))
