"""This module declares the result of a sweep, and its parts."""

from typing import Any, NotRequired, TypedDict

from qnetopt.common.results.points import Figure, ResultWarning, Values
from qnetopt.common.results.searches import SearchResult


class FirstSearch(TypedDict):
    """The first search at a value is the one that a continued search replaced."""

    directory: str
    objective: Figure


_Origin = TypedDict("_Origin", {"from": Any})  # a keyword cannot be a field of a class


class Continuation(_Origin):
    """A continuation says that a search went on from the winner at the neighbouring value `from`."""

    times: int
    first: FirstSearch


class SweepSearch(SearchResult):
    """A sweep's search is an ordinary result, with the swept values at which it was made."""

    value: Any  # of the last key
    values: Values  # by key
    references: dict[str, float | None]  # by label
    continued: NotRequired[Continuation]


class NeighbourWork(TypedDict):
    """The neighbours' work counts what it took to try each winner at the values beside its own."""

    trial_runs: int
    searches: int  # that went on from a neighbour's winner
    search_runs: int


class Crossing(TypedDict):
    """A crossing is a place where the lead passes from one curve to another."""

    before: str  # the name of the curve that leads
    after: str
    between: list[float]  # the nearest two values at which the order is clear
    at: float | None  # interpolated; None where a curve has ended
    objective: float | None  # there


class SweepResult(TypedDict):
    """A sweep's result is what sweep.json holds, and what `sweep --json` prints."""

    format: int
    status: str
    name: str
    directory: str
    key: str  # the last of `keys`, which is the x axis
    keys: list[str]
    warm: bool
    warnings: list[ResultWarning]
    searches: list[SweepSearch]  # that have finished
    extended: NotRequired[list[Values]]  # where the budget was doubled
    neighbours: NotRequired[NeighbourWork]
    crossings: NotRequired[list[Crossing]]
