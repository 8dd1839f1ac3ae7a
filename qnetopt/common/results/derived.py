"""This module declares the results that `pareto`, `reread` and `export` derive from stored searches."""

from typing import NotRequired, TypedDict

from qnetopt.common.results.points import Evaluation, Figure, Point, ResultWarning

# A name with a dot cannot be a field of a class.
_Percentiles = TypedDict("_Percentiles", {"percentile_2.5": float, "percentile_97.5": float}, total=False)


class ParameterSpread(_Percentiles, total=False):
    """A parameter's spread describes its values over a dominating set.

    Numbers have the statistics, and choices have `shares`. One that is inactive throughout has neither.
    """

    mean: float
    std: float | None
    median: float
    ks_uniform: float | None  # the Kolmogorov-Smirnov distance from a uniform distribution
    ks_normal: float | None
    shares: dict[str, float]  # by choice


class ParetoResult(TypedDict):
    """A dominating set's result is what `pareto --json` prints."""

    points: int  # that were eligible
    dominating: int
    parameters: dict[str, ParameterSpread]
    warnings: list[str]  # plain sentences, unlike those of the other results
    judge: NotRequired[str]  # model or runs; absent if each point's own means judged it
    file: NotRequired[str]  # pareto.csv, once it is written


class Prediction(Point):
    """A prediction gives the objectives that models of a search expect at one of its points."""

    objectives: list[Figure]


class RereadResult(TypedDict):
    """A reread's result judges a stored search under another goal, as `reread --json` prints it."""

    warnings: list[ResultWarning]
    name: str
    objectives: list[str]  # their formulas
    directions: list[str]  # per objective
    predicted: list[Prediction]  # the best point, or a front
    winner: Evaluation | None  # the search's own, from its fresh runs
    file: NotRequired[str]  # reread.csv; absent if no point could be judged


class ExportResult(TypedDict):
    """An export's result names the files that it wrote, as `export --json` prints it."""

    directory: str
    files: list[str]
    warnings: list[ResultWarning]
