"""This module declares the result of a scan around a winner, and its parts."""

from typing import Any, NotRequired, TypedDict

from qnetopt.common.results.points import Figure, ResultWarning, Values


class Edge(TypedDict):
    """An edge says how well one end of a tolerance is known, and what sets it."""

    interval: list[Any]  # 90%, as two of the parameter's values
    by: str  # loss, bound, failures, noise or a constraint's text


class ParameterScan(TypedDict):
    """A parameter's scan holds its tolerance, and the figures at each of the simulated `values`."""

    winner: Any  # its value there
    values: list[Any]
    objective: list[Figure]
    loss: list[Figure]  # paired with the winner's runs
    runs: list[int]
    failed_runs: list[int]
    feasible: list[bool]
    tolerance: list[Any]  # two ends, with None for an unknown one; or the choices that keep it
    edges: NotRequired[list[Edge]]  # per end
    unclear: NotRequired[list[Any]]  # the choices that may keep it
    gave_way: list[str]  # the values that moved to keep a fixed sum


class ConstraintCost(TypedDict):
    """A constraint's cost is what the objective would gain if the constraint were eased."""

    rule: str
    binding: bool
    gain_per_unit: Figure | None


class SettingEffect(TypedDict):
    """A setting's effect says how the best objective changes with one fixed setting."""

    value: Any
    elasticity: Figure | None  # None if it is unknown, or if the objective may be zero
    slope: Figure | None  # against the setting's logarithm
    error_elasticity: NotRequired[Figure]  # of a probability: against 1 minus it
    halved_error: NotRequired[Figure]  # the relative gain from halving that


class SettingsScan(TypedDict):
    """A scan of the settings says here what their effects rest on."""

    runs: int
    failed_runs: int
    binding: list[str]  # the constraints that hold the parameters in place
    left_out: dict[str, str]  # the reason, by setting
    warnings: list[ResultWarning]


class ScanResult(TypedDict):
    """A scan's result is what scan.json holds. It has the tolerances, the settings' effects, or both.

    An interrupted scan gives only `status`, `directory` and `warnings`.
    """

    format: int
    status: str
    name: str
    directory: str
    point: Values  # the winner
    digits: dict[str, int]
    warnings: list[ResultWarning]
    # A scan of the tolerances adds these.
    runs: NotRequired[int]
    failed_runs: NotRequired[int]
    loss: NotRequired[float]  # that is tolerated, in the objective's unit
    objective: NotRequired[Figure]  # at the winner
    parameters: NotRequired[dict[str, ParameterScan]]
    better_point: NotRequired[Values | None]
    rules: NotRequired[list[ConstraintCost]]
    # A scan of the settings adds these.
    settings: NotRequired[dict[str, SettingEffect]]  # the largest effect first
    settings_scan: NotRequired[SettingsScan]
