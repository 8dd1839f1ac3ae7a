"""What a study tells whoever watches it."""

from collections.abc import Callable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Status:
    title: str  # changes when a new stage starts
    share: float
    runs: int
    failed_runs: int
    left_s: float | None
    best: float | None = None  # the search's own estimate
    final_s: float = 0  # the part of `left_s` that the final runs will take
    cost: float | None = None  # of the runs, where their effort varies


Watch = Callable[[Status], None]


def unwatched(status: Status) -> None:
    """Nobody is looking."""


def time_left(elapsed_s: float, share_then: float, share_now: float) -> float | None:
    return elapsed_s * (1 - share_now) / (share_now - share_then) if share_now > share_then else None


def titled(watch: Watch, title: str) -> Watch:
    """For one part of a larger study."""
    return lambda status: watch(replace(status, title=f"{title}: {status.title}"))
