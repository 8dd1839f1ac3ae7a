"""This module declares the result of a comparison of optimizers, and its parts."""

from typing import NotRequired, TypedDict

from qnetopt.common.results.points import Evaluation, Figure, ResultWarning, Values


class SharedBudget(TypedDict):
    """The shared budget limits every search of a comparison. None stands for no limit."""

    runs: int | None
    time_s: float | None


class Difference(Figure):
    """A difference is a method's objective less the leader's, paired by repeat."""

    tie: bool


class Standing(Figure):
    """A standing is the mean objective of an optimizer or a fixed point over the repeats."""

    objectives: list[float | None]  # per repeat
    std: float | None
    difference: Difference
    failed_final_runs: int
    feasible: NotRequired[int]  # the repeats that kept the constraints, if any are on outputs
    parameters: NotRequired[Values]  # of a fixed point
    best: NotRequired["BestOfRepeats"]  # of an optimizer with one objective, once the comparison is complete


class BestOfRepeats(Evaluation):
    """The best of the repeats is an optimizer's best winner, measured again on other seeds."""

    repeat: int  # from 1


class MeanTotals(TypedDict):
    """The mean totals say what one optimizer's searches spent, on average over the repeats."""

    runs: float
    points: float
    cycles: float
    failed_runs: float
    seconds: float
    cost: NotRequired[float]
    distinct_points: NotRequired[float]


class OptimizerStanding(Standing):
    """An optimizer's standing also says what its searches spent."""

    search: MeanTotals
    time: dict[str, float]  # seconds, by the part of a cycle
    time_limit_s: float | None


class ComparisonResult(TypedDict):
    """A comparison's result is what compare.json holds, and what `compare --json` prints."""

    format: int
    status: str
    name: str
    directory: str
    budget: SharedBudget
    warnings: list[ResultWarning]
    direction: str
    repeats: int  # that were asked for
    unit: NotRequired[str]
    measure: NotRequired[str]  # hypervolume, with several objectives
    reference: NotRequired[list[float]]  # of the hypervolumes
    optimizers: dict[str, OptimizerStanding]  # empty until the first repeat has ended
    leader: NotRequired[str]  # from then on
    points: NotRequired[dict[str, Standing]]  # likewise
