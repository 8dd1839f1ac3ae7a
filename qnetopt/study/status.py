"""Defines what a study tells whoever watches it."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from qnetopt.common.results import Gap

FIRST_STAGE = 0.9  # the share of a part that its first stage stands for


@dataclass(frozen=True)
class Status:
    """How far a stage of a study has come. `share` is the part that is done, from 0 to 1."""

    title: str  # changes when a new stage starts
    share: float
    runs: int
    failed_runs: int
    left_s: float | None
    best: float | None = None  # the search's own estimate
    final_s: float = 0  # the part of `left_s` that the final runs will take
    cost: float | None = None  # of the runs, where their effort varies
    gap: Gap | None = None  # where the budget has one


Watch = Callable[[Status], None]


def unwatched(status: Status) -> None:
    """Ignore the status, for a study that nobody watches."""


def time_left(elapsed_s: float, share_then: float, share_now: float) -> float | None:
    """Return the seconds left at the pace since `share_then`, or None if nothing has advanced."""
    return elapsed_s * (1 - share_now) / (share_now - share_then) if share_now > share_then else None


def titled(watch: Watch, title: str) -> Watch:
    """Return a watch for one part of a larger study, which puts `title` before each status's own."""
    return lambda status: watch(replace(status, title=f"{title}: {status.title}"))


class Tally:
    """Merges the statuses of parts that may run side by side. It expects at least `count` of them."""

    def __init__(self, watch: Watch, title: str, count: int) -> None:
        self.watch = watch
        self.title = title
        self.count = count
        self.parts: list[dict[str, Status]] = []  # each one's latest status, by its stage
        self.shares: list[float] = []
        self.began = time.monotonic()
        self.lock = threading.Lock()

    @contextmanager
    def part(self) -> Iterator[Watch]:
        """Yield the watch of a new part, which counts as done when the context ends."""
        stages: dict[str, Status] = {}
        with self.lock:
            number = len(self.parts)
            self.parts.append(stages)
            self.shares.append(0)

        def watch(status: Status) -> None:
            with self.lock:
                stages[status.title] = status
                self._show(number, FIRST_STAGE * next(iter(stages.values())).share)

        yield watch
        with self.lock:
            self._show(number, 1)

    def _show(self, number: int, share: float) -> None:
        self.shares[number] = share
        share = sum(self.shares) / max(self.count, len(self.shares))
        latest = [status for stages in self.parts for status in stages.values()]
        runs = sum(status.runs for status in latest)
        failed = sum(status.failed_runs for status in latest)
        left_s = time_left(time.monotonic() - self.began, 0, share)
        self.watch(Status(self.title, share, runs, failed, left_s))
