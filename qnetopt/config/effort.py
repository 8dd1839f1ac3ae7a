"""This module defines the key `effort`: a setting that buys accuracy with time."""

from typing import Any

import numpy as np
from pydantic import Field

from qnetopt.common.errors import InputError, shown, suggest, under
from qnetopt.common.settings import Number, Settings, complaint
from qnetopt.config.tuning import checked
from qnetopt.goal.effort import Effort
from qnetopt.goal.formula import Formula
from qnetopt.goal.names import Names
from qnetopt.goal.syntax import parse_expression
from qnetopt.simulators import Simulator
from qnetopt.space import Axis, Space

LEVELS = 40  # of a range, among which an optimizer chooses


class EffortKeys(Settings):
    """A setting that buys accuracy with time, such as the number of shots."""

    setting: str
    """Its name."""
    low: Number | None = None
    """The cheapest value that a run may have."""
    high: Number | None = None
    """The value at which the question is asked, and the final runs are made."""
    choices: list[Any] | None = Field(None, min_length=2, max_length=LEVELS)
    """In place of a range. The last is the full effort."""
    cost: Any = None
    """An expression of the setting, or a list beside `choices`. By default a run's share of `high`."""

    def effort(self, simulator: type[Simulator], settings: dict[str, Any]) -> Effort:
        """Return the values that cost less than the full effort, and then that, with relative costs."""
        values = self._values(simulator)
        with under("cost"):
            costs = self._costs(values, settings)
            if not (np.isfinite(costs).all() and costs[-1] > 0 and (costs >= 0).all()):
                raise InputError(complaint(self.cost, "must be a number above 0 at every effort"))
            cheaper = np.flatnonzero((costs > 0) & (costs < costs[-1]))
            if not len(cheaper):
                raise InputError(
                    f"is nowhere lower than at {shown(values[-1])}. The most expensive effort comes last."
                )
        kept = [*cheaper.tolist(), -1]
        return Effort(self.setting, [values[i] for i in kept], (costs[kept] / costs[-1]).tolist())

    def full(self, simulator: type[Simulator]) -> Any:
        """Return the setting's value at full effort."""
        return self._values(simulator)[-1]

    def _values(self, simulator: type[Simulator]) -> list[Any]:
        """Return the values that the setting may take, with that of full effort last."""
        tunables = simulator.tunables()
        if not simulator.any_parameter and self.setting not in tunables:
            problem = (
                f"is {shown(self.setting)}, which cannot change from run to run. "
                f"{suggest(self.setting, tunables)}"
            )
            raise InputError(problem, "setting")
        tunable = tunables.get(self.setting)
        low, high = self.low, self.high
        if self.choices and low is None and high is None:
            return [
                checked(tunable, value, "choices", i) if tunable else value
                for i, value in enumerate(self.choices)
            ]
        if self.choices or low is None or high is None:
            raise InputError("needs either low and high, or choices.")
        if low >= high and self.cost is None:
            raise InputError(complaint(low, f"must lie below high ({high:g}), unless a cost is given"), "low")
        if tunable:
            checked(tunable, low, "low")
            checked(tunable, high, "high")
        integer = tunable.whole if tunable else low.is_integer() and high.is_integer() and abs(high - low) > 1
        return _levels(low, high, integer)

    def _costs(self, values: list[Any], settings: dict[str, Any]) -> np.ndarray:
        """Return the cost of a run at each value, in the user's own unit."""
        if isinstance(self.cost, list):
            if len(self.cost) != len(self.choices or []) or any(
                type(cost) not in (int, float) for cost in self.cost
            ):
                raise InputError(
                    complaint(self.cost, "must be a number for each of the choices, or an expression")
                )
            return np.array(self.cost, float)
        numeric = all(type(value) in (int, float) for value in values)
        if self.cost is None and not numeric:
            raise InputError("is missing. Give one for each of the choices, as in cost: [0.05, 1].")
        text = f"`{self.setting}`" if self.cost is None else str(self.cost)
        space = Space([axis_of(self.setting, values)])
        formula = Formula.of(parse_expression(text), Names(space, settings, ([], [])), text)
        return formula(space.numbers(np.arange(len(values), dtype=float)[:, None]))[:, 0]


def _levels(low: float, high: float, integer: bool) -> list[Any]:
    """Return up to `LEVELS` distinct values from `low` to `high`, with two significant digits in between."""
    spacing = np.geomspace if low * high > 0 else np.linspace
    values = spacing(low, high, LEVELS)
    smallest, largest = min(low, high), max(low, high)
    rounded = [min(max(float(f"{value:.2g}"), smallest), largest) for value in values[1:-1]]
    levels = [round(value) if integer else value for value in [low, *rounded, high]]
    return [*dict.fromkeys(level for level in levels if level != levels[-1]), levels[-1]]


def axis_of(setting: str, values: list[Any]) -> Axis:
    """Return the setting as if it were a parameter with these ordered choices."""
    return Axis(setting, "ordinal", 0, len(values) - 1, False, values, None, [0])


def with_setting(section: Any, simulator: type[Simulator], name: str, value: Any) -> dict[str, Any]:
    """Return a copy of a simulator's keys, with this setting."""
    if not simulator.any_parameter:
        return section | {name: value}
    return section | {"settings": _nested(section.get("settings") or {}, name, value)}


def _nested(settings: dict[str, Any], name: str, value: Any) -> dict[str, Any]:
    """Return the settings with this value. A dotted name reaches into a mapping, as a parameter's does."""
    head, _, rest = name.partition(".")
    if rest and isinstance(settings.get(head), dict):
        return settings | {head: _nested(settings[head], rest, value)}
    return settings | {name: value}
