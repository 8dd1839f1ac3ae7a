"""This package declares what each result holds. A result goes to JSON as it is, with NaN as null.

docs/reference/results.md explains the keys to users. A folder of an earlier release may lack a key that is
required here, so a reader of such a key gives a default.
"""

from typing import Any, Literal

from qnetopt.common.results.batches import Block, Failure
from qnetopt.common.results.comparisons import (
    ComparisonResult,
    Difference,
    OptimizerStanding,
    SharedBudget,
    Standing,
)
from qnetopt.common.results.derived import (
    ExportResult,
    ParameterSpread,
    ParetoResult,
    Prediction,
    RereadResult,
)
from qnetopt.common.results.points import (
    Aim,
    Assessment,
    Evaluation,
    Figure,
    GoalSummary,
    Measurements,
    ObjectiveFigure,
    Point,
    ResultWarning,
    Scenario,
    Values,
    Verdict,
)
from qnetopt.common.results.scans import (
    ConstraintCost,
    Edge,
    ParameterScan,
    ScanResult,
    SettingEffect,
    SettingsScan,
)
from qnetopt.common.results.searches import Branch, Gap, SearchResult
from qnetopt.common.results.sweeps import Continuation, Crossing, SweepResult, SweepSearch

Json = dict[str, Any]  # a mapping whose keys depend on what it describes
Row = dict[str, Any]  # of a table, by the titles of its columns
# A result does not store its kind. That is known from the command that made it.
Command = Literal["run", "evaluate", "compare", "sweep", "scan", "pareto", "reread", "export"]

__all__ = [
    "Aim",
    "Assessment",
    "Block",
    "Branch",
    "Command",
    "ComparisonResult",
    "ConstraintCost",
    "Continuation",
    "Crossing",
    "Difference",
    "Edge",
    "Evaluation",
    "ExportResult",
    "Failure",
    "Figure",
    "Gap",
    "GoalSummary",
    "Json",
    "Measurements",
    "ObjectiveFigure",
    "OptimizerStanding",
    "ParameterScan",
    "ParameterSpread",
    "ParetoResult",
    "Point",
    "Prediction",
    "RereadResult",
    "ResultWarning",
    "Row",
    "ScanResult",
    "Scenario",
    "SearchResult",
    "SettingEffect",
    "SettingsScan",
    "SharedBudget",
    "Standing",
    "SweepResult",
    "SweepSearch",
    "Values",
    "Verdict",
]
