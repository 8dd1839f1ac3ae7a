"""This module declares the result of one search, and its parts."""

from typing import NotRequired, TypedDict

from qnetopt.common.results.points import Evaluation, Figure, Point, ResultWarning, Values


class Gap(TypedDict):
    """A gap bounds how much better than the winner the optimum is. An unknown bound is None."""

    bound: float | None  # in the objective's unit
    confidence: float
    share: NotRequired[float]  # the bound over the objective, or over the progress where that ends near zero
    relative_to: NotRequired[str]  # objective or progress
    unknown_because: NotRequired[str]
    runs_needed: NotRequired[int]  # in all, roughly, for a bound that is small enough
    continue_with: NotRequired[str]  # the options that give it those


class SearchTotals(TypedDict):
    """A search's totals say what it spent, without the winner's fresh runs."""

    runs: int
    points: int  # each visit counts
    cycles: int
    failed_runs: int
    seconds: float
    cost: NotRequired[float]  # in runs at full effort, where the effort varies
    distinct_points: NotRequired[int]
    stopped_by: NotRequired[str | None]  # the limit that ended it


class BestSoFar(Point):
    """The best point so far stands in for the winner of a search that has not finished."""

    search_estimate: float | None  # from the search's own runs, so it has luck in it
    re_evaluated: bool


class Branch(Evaluation):
    """A branch's entry compares the best point under one choice of the conditions with the winner."""

    branch: str  # its name
    behind: Figure | None  # None for the winner's own branch
    search_runs: int
    gap_bound: NotRequired[float | None]
    surely_behind: NotRequired[bool]  # even at its optimum


class ReplacedWinner(TypedDict):
    """A replaced winner is a first choice that its fresh runs ruled out."""

    reason: str  # broke_a_rule or clearly_worse
    parameters: Values | None  # None for a front


class WorkerLoad(TypedDict):
    """The workers' load says how busy they were during a search."""

    count: int
    busy: float  # a share of their time
    advice: str | None


class EarlierData(TypedDict):
    """An entry of earlier data says what a search took from one source of `learn_from`."""

    source: str
    own_runs: int
    guiding_points: int
    columns: NotRequired[dict[str, str]]  # of a table: their titles, by what they hold
    left_out: NotRequired[dict[str, int]]  # a table's rows, by reason
    note: NotRequired[str]


class SearchResult(TypedDict):
    """A search's result is what result.json holds, and what `run --json` prints."""

    format: int
    status: str  # running, interrupted, failed or complete
    name: str
    directory: str
    optimizer: str | None  # None without a search
    direction: str
    seed: int
    warnings: list[ResultWarning]
    best: Evaluation | None  # None until it is complete, and with several objectives
    search: SearchTotals
    failures: dict[str, int]  # runs, by reason
    gap: NotRequired[Gap]
    affordable_final_runs: NotRequired[int]
    front: NotRequired[list[Evaluation]]
    nearest: NotRequired[Evaluation]  # to feasible, if the front is empty
    best_so_far: NotRequired[BestSoFar | None]
    start: NotRequired[Evaluation]
    gain: NotRequired[Figure]  # of the winner over the start
    branches: NotRequired[list[Branch]]
    replaced: NotRequired[list[ReplacedWinner]]
    sketch: NotRequired[list[str]]  # lines that draw the winner's protocol
    workers: NotRequired[WorkerLoad]
    learned_from: NotRequired[list[EarlierData]]
    final_simulator: NotRequired[Values]  # the keys in which it differs from the search's
