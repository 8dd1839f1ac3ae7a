"""This module declares an evaluated point and its parts, of which the other results are built."""

from typing import Any, NotRequired, TypedDict

Values = dict[str, Any]  # of parameters or settings, by the names that the experiment gives them
# Where the goal decides whether a value is None, `X | MaybeNone` has its keys checked and asks for no guard.
MaybeNone = Any


class ResultWarning(TypedDict):
    """A warning accompanies a result. docs/reference/warnings.md lists the kinds."""

    kind: str
    message: str


class Figure(TypedDict):
    """A figure is a mean with its standard error. Either is NaN if unknown, or None after JSON."""

    mean: Any
    sem: Any
    interval: NotRequired[list[Any]]  # 95%
    bounds: NotRequired[list[Any]]  # of a margin, each at its constraint's confidence
    runs: NotRequired[int]  # that it rests on; an output has this only if some runs do not define it
    of_a_tail: NotRequired[bool]  # it rests on a chance or a quantile, whose interval says more than `sem`
    infinite: NotRequired[int]  # the sign of an infinite mean


class Verdict(TypedDict):
    """A verdict says whether a point meets one constraint, and by what margin."""

    rule: str
    margin: Figure
    verdict: str  # met, unclear or broken
    index: int  # in the file's `constraints`
    on: str  # inputs or outputs
    applies: NotRequired[bool]
    cause: NotRequired[str]  # of an unclear verdict: noise, few_events or missing_runs


class Aim(TypedDict, total=False):
    """An aim is one of several objectives as the file writes it. It has `maximize` or `minimize`."""

    maximize: str
    minimize: str
    reference: float  # the worst value that is still of interest


class ObjectiveFigure(Aim, Figure):
    """An objective's figure is its value at a point. One of several objectives also has its aim."""


class Assessment(TypedDict):
    """An assessment judges one point under the goal."""

    objective: ObjectiveFigure | MaybeNone  # None with several `objectives`
    objectives: NotRequired[list[ObjectiveFigure]]
    penalty: float
    feasible: bool
    constraints: list[Verdict]


class Point(TypedDict):
    """A point gives each parameter a value, and says how to quote it."""

    parameters: Values
    labels: dict[str, list[str]]  # per vector, the names of its elements
    digits: dict[str, int]  # per parameter, the significant digits with which it must be quoted


class Measurements(TypedDict):
    """Measurements are the figures of a point's outputs and of the file's quantities, each by name."""

    utilities: dict[str, Figure]
    metrics: dict[str, Figure]
    quantities: NotRequired[dict[str, Figure]]


class Scenario(Assessment, Measurements):
    """A scenario's entry holds a point's figures under that scenario's settings alone."""

    settings: Values
    weight: float
    parameters: Values


class GoalSummary(TypedDict):
    """A goal's summary holds what a reader of a point's figures must know about the goal."""

    direction: str | None  # None with a list of objectives
    objective: str | None  # its formula; None with several objectives, or with none
    has_users: bool
    has_objective: NotRequired[bool]  # present only if false
    unit: NotRequired[str]
    deterministic: NotRequired[bool]
    over_scenarios: NotRequired[str]  # mean or worst


class Evaluation(Point, Assessment, Measurements):
    """An evaluation describes one point on fresh runs, as `evaluate --json` prints it."""

    runs: int
    failed_runs: int
    seconds: float
    goal: NotRequired[GoalSummary]
    scenarios: NotRequired[list[Scenario]]
    worst_scenario: NotRequired[int]  # its position in `scenarios`
    noiseless: NotRequired[bool]
    ranges: NotRequired[dict[str, list[Any]]]  # of a winner: where the optimum lies
    bounds: NotRequired[dict[str, list[float] | None]]  # and those parameters' own ends, or None for choices
    warnings: NotRequired[list[ResultWarning]]
