"""This module defines the keys of an experiment file."""

import math
import os
from collections.abc import Mapping
from typing import Any, Literal, Self, get_args

from pydantic import Field, field_serializer, field_validator, model_validator

from qnetopt.common import limits
from qnetopt.common.settings import Count, Integer, Name, Settings, Time
from qnetopt.config.allocation import Allocation
from qnetopt.config.effort import EffortKeys
from qnetopt.config.scenarios import ScenarioKeys
from qnetopt.goal import Constraint, Objective
from qnetopt.space import Parameter


class Budget(Settings):
    """The first limit that is reached ends the search."""

    cycles: Integer | None = Field(None, ge=0, le=limits.COUNT)
    """Cycles after the first, which is cycle 0."""
    runs: Count | None = None
    """Runs, failed ones included."""
    time: Time | None = None
    """Wall time of the search, with the time before any interruption: `90s`, `30min`, `1.5h`, `12:00:00`."""
    gap: float | str | None = None
    """How much better the optimum may still be: a share of the objective such as `1%`, or an amount."""

    @field_validator("gap", mode="before")
    @classmethod
    def _a_share_or_an_amount(cls, value: Any) -> Any:
        if value is None:
            return None
        text = str(value).strip()
        try:
            number = float(text.removesuffix("%"))
        except ValueError:
            number = math.nan
        if not 0 < number < math.inf:
            raise ValueError("must be above zero: a share such as 1%, or an amount such as 0.05")
        return f"{number:g}%" if text.endswith("%") else number

    @model_validator(mode="after")
    def _some_limit(self) -> Self:
        if self.gap_alone and self.gap is None:
            raise ValueError("must have cycles, runs, time or gap")
        return self

    @property
    def gap_alone(self) -> bool:
        """Return whether nothing but the gap can end the search."""
        return self.cycles is None and self.runs is None and self.time is None

    def gap_ratio(self, gap: Mapping[str, Any]) -> float:
        """Return a result's gap over the one that is asked for. An unknown one is infinite."""
        if gap["bound"] is None or self.gap is None:
            return math.inf
        if isinstance(self.gap, str):
            return float(100 * gap["share"] / float(self.gap.removesuffix("%")))
        return float(gap["bound"] / self.gap)


class Comparison(Settings):
    """Defaults for `qnetopt compare`."""

    optimizers: list[Any] | None = Field(default=None, min_length=1)
    """Each as `optimizer` is written. By default auto, surrogate, cma, annealing, random and ax."""
    repeats: Count = 10
    """Searches per optimizer."""
    time_limits: dict[str, Time] = Field(default_factory=dict)
    """Per optimizer, a cap on each search's wall time, for slow ones: `{ax: 2min}`."""


class EarlierData(Settings):
    """One entry of `learn_from`. A path alone will do."""

    path: str
    """A search's folder, or a table in text such as CSV."""
    objective: str | None = None
    """The title of the column that holds this search's objective; `-value` if it holds the opposite."""

    @model_validator(mode="wrap")
    @classmethod
    def _or_a_path(cls, value: Any, handler: Any) -> Any:
        return handler({"path": os.fspath(value)} if isinstance(value, str | os.PathLike) else value)


class ExperimentFile(Settings):
    """An experiment for qnetopt."""

    name: Name | None = None
    """By default the file's stem."""
    simulator: Any
    """`kind`, and that kind's settings."""
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    """What to tune, by name. Without any, the settings are simulated `final_runs` times."""
    scenarios: ScenarioKeys | None = None
    """Several conditions that one design must serve."""
    quantities: dict[str, str] = Field(default_factory=dict)
    """Named expressions. The goal may use them, and they are reported with their errors."""
    objective: str | None = None
    """An expression. By default `sum(utility)`, or what the simulator declares."""
    objectives: list[Objective] | None = Field(default=None, min_length=2, max_length=4)
    """Two to four, for a front. Or `users`: every user's utility."""
    constraints: list[Constraint] = Field(default_factory=list, max_length=limits.CONSTRAINTS)
    """Constraints on parameters, settings and outputs."""
    direction: Literal["maximize", "minimize"] = "maximize"
    """Whether a higher or a lower objective is better."""
    optimizer: Any = "auto"
    """A name, or `kind` and that kind's options."""
    budget: Budget | None = None
    """When the search ends."""
    effort: EffortKeys | None = None
    """A setting that buys accuracy with time. `budget.runs` then counts runs at full effort."""
    schedule: Literal["cycles", "eager"] | None = None
    """`eager` gives a free worker its next point at once. It is the default for a budget in time alone."""
    runs_per_point: Count = Field(20, le=limits.RUNS_PER_CYCLE)
    """The paper's n. `auto` chooses its own, and reads this only to size a budget in cycles."""
    final_runs: Count = Field(1000, le=limits.FINAL_RUNS)
    """Fresh runs of the winner, outside the budget. If not given, fewer if they are slow or have no noise."""
    front_points: Count = 20
    """With `objectives`, the most points that the front gets. They share `final_runs`."""
    final_simulator: dict[str, Any] | None = None
    """Settings that differ in the final runs, such as `{engine: sequence}`."""
    seed: Integer = Field(1, ge=0, lt=2**64)
    """Decides every random choice."""
    timeout: Time | None = None
    """A run that takes longer is ended, and counts as failed."""
    start_from: list[Any] = Field(default_factory=list, max_length=10_000)
    """Points to try first: values by parameter name, or an earlier search's folder."""
    learn_from: list[EarlierData] = Field(default_factory=list, max_length=1000)
    """Earlier searches' folders and CSV tables, which the optimizer learns from outside the budget."""
    cluster: Allocation | None = None
    """Where runs are made: jobs on a batch system, `allocation`, or a Dask scheduler's address or file."""
    points: dict[str, Any] = Field(default_factory=dict)
    """Named points, written as in `start_from`, that `compare` sets beside the optimizers."""
    compare: Comparison = Field(default_factory=Comparison)
    """Defaults for `qnetopt compare`."""
    labels: dict[str, Name] = Field(default_factory=dict)
    """What figures call `objective`, and parameters, metrics, users or settings, by their names."""
    axes: dict[str, Literal["linear", "log"]] = Field(default_factory=dict)
    """The scales of a sweep's figures: by name, `linear` or `log`."""
    references: dict[str, str | float] = Field(default_factory=dict)
    """Lines beside a sweep's curves, such as a bound: by label, an expression of the settings."""
    versions: dict[str, Any] | None = None
    """What made a search's experiment.yaml. It has no effect."""

    @field_validator("constraints", "start_from", "learn_from", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        if value is None:
            return []
        return value if isinstance(value, list) else [value]

    @field_validator("objectives", mode="wrap")
    @classmethod
    def _or_users(cls, value: Any, handler: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() != "users":
            raise ValueError("must be users, or a list such as [{maximize: rate_hz}, {minimize: cost}]")
        return "users" if isinstance(value, str) else handler(value)

    @field_validator("cluster", mode="wrap")
    @classmethod
    def _or_an_address(cls, value: Any, handler: Any) -> Any:
        kinds = get_args(Allocation.model_fields["kind"].annotation)
        if isinstance(value, str) and value.strip().lower() in kinds:
            value = {"kind": value}
        return value if isinstance(value, str) else handler(value)

    @field_serializer("objectives", "cluster", mode="wrap")
    def _as_given(self, value: Any, handler: Any) -> Any:
        return value if isinstance(value, str) else handler(value)

    @field_validator("objective", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return str(value) if type(value) in (int, float) else value

    @field_validator("quantities", mode="before")
    @classmethod
    def _as_texts(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return {} if value is None else value
        return {name: cls._as_text(text) for name, text in value.items()}

    @field_validator("parameters", "points", "axes", mode="before")
    @classmethod
    def _empty(cls, value: Any) -> Any:
        return {} if value is None else value
