"""Makes small changes of a winner's settings and parameters, from which slopes are measured."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError, shown, suggest
from qnetopt.common.units import UNIT_NAMES
from qnetopt.config.experiment import Experiment
from qnetopt.config.varying import setting_in
from qnetopt.released.defaults import as_begun
from qnetopt.space import Space
from qnetopt.space.moves import keeps_constraints, moved

# Each of these pairs holds the step without noise, and then the step with noise.
SETTING_STEP = (0.02, 0.1)  # as a share of the setting
PARAMETER_STEP = (0.005, 0.05)  # as a share of the parameter's range
NEAR_BOUND = 0.25  # a step is at most this share of the way to a bound
LEAST_STEP = 0.1  # but a step near a bound is at least this share of the usual one
PROJECTIONS = 20


@dataclass(frozen=True, eq=False)
class Variation:
    """Holds an experiment and a point that differ from the winner's by one small step."""

    offset: float  # the relative change of a setting, or a parameter's as a share of its range
    experiment: Experiment
    point: Array


@dataclass(frozen=True)
class Setting:
    """Holds a fixed setting of the simulator, and the variations that measure its effect."""

    name: str
    value: Any  # a number or a list
    probability: bool  # and above one half, so that its error is what people improve
    steps: list[Variation]
    halved: Variation | None  # with half its error


class Variations:
    """Builds the variations around a winner. `header` is that of the search's journal."""

    def __init__(self, experiment: Experiment, header: Mapping[str, Any], winner: Array, noisy: bool) -> None:
        self.experiment = experiment
        self.header = header
        self.winner = winner
        self.noisy = noisy
        self.simulator = experiment.simulator
        self.space = experiment.space

    def settings(self, names: list[str]) -> tuple[list[Setting], dict[str, str]]:
        """Return the named settings with their variations, or all numeric ones if there are no `names`.

        Also return the user's settings that cannot vary, each with the reason.
        """
        known = dict(self._numeric())
        found = []
        left_out = {}
        stated = self.simulator.identity()
        for name in dict.fromkeys(setting_in(name) or name for name in names or known):
            try:
                if name not in known:
                    raise InputError(f"is no numeric setting. {suggest(name, known)}")
                found.append(self._setting(name, known[name]))
            except InputError as error:
                if names:
                    stop = "" if error.message[-1] in ".?" else "."
                    raise InputError(f"--settings names {shown(name)}, which {error.message}{stop}") from None
                if not self._is_tuned(name) and (self.simulator.any_parameter or name in stated):
                    left_out[name] = error.message
        if not found:
            raise InputError(
                "The simulator has no fixed number to vary. Move those that its code holds into its settings."
            )
        return found, left_out

    def _numeric(self) -> Iterator[tuple[str, Any]]:
        """Yield the name and the value of each numeric setting."""
        simulator = self.simulator
        if simulator.any_parameter:
            yield from _numbers_in(simulator.values())
            return
        for name in type(simulator).model_fields:
            value = simulator.given(name)
            by_label = isinstance(value, dict) and name in simulator.tunables()
            yield from _numbers_in({name: [*simulator.values()[name].values()] if by_label else value})

    def _is_tuned(self, name: str) -> bool:
        """Return whether a setting is a parameter, holds one, or is part of one."""
        return any(
            f"{axis}.".startswith(f"{name}.") or name.startswith(f"{axis}.") for axis in self.space.axes
        )

    def _setting(self, name: str, value: Any) -> Setting:
        """Return a setting with up to two steps, or raise InputError with the reason why it has none."""
        effort = self.experiment.goal.effort
        values = np.atleast_1d(value)
        if self._is_tuned(name):
            raise InputError("is a parameter")
        if effort and effort.setting == name:
            raise InputError("is the effort")
        if self.experiment.file.scenarios and name in self.experiment.file.scenarios.settings:
            raise InputError("differs between the scenarios")
        if not values.any():
            raise InputError("is 0, so it has no relative change")
        tunable = self.simulator.tunables().get(name)
        step = SETTING_STEP[self.noisy]
        integers = values.dtype.kind == "i"
        # Of a user's setting nothing is known, so one that could be a probability stays within 1.
        unitless = not name.lower().endswith(tuple(f"_{unit}" for unit in UNIT_NAMES))
        bounded = tunable.high == 1 if tunable else unitless and not integers
        bounded &= bool(((values > 0) & (values <= 1)).all())
        probability = bounded and values.min() > 0.5 and (values.max() < 1 or tunable is not None)
        if integers:
            least = np.abs(values[values != 0]).min()
            step = max(round(step * least), 1) / least
        elif bounded:
            step = min(step, (1 / values.max() - 1) / 2) or step * LEAST_STEP
        steps: list[Variation] = []
        for offset in (-step, step, -2 * step, 2 * step):
            changed = np.rint(values * (1 + offset)).astype(int) if integers else values * (1 + offset)
            if len(steps) < 2 and offset > -1 and not (bounded and changed.max() > 1):
                with contextlib.suppress(InputError):
                    steps.append(self._with(name, value, changed))
        if not steps:
            raise InputError("cannot change alone, or without crossing a threshold")
        halved = None
        if probability and values.min() < 1:
            with contextlib.suppress(InputError):
                halved = self._with(name, value, (1 + values) / 2)
        return Setting(name, value, bool(probability), steps, halved)

    def _with(self, name: str, value: Any, changed: Array) -> Variation:
        """Return the variation in which a setting is `changed`. Raise InputError if that is a jump."""
        key = f"simulator.settings.{name}" if self.simulator.any_parameter else f"simulator.{name}"
        new = changed.tolist() if isinstance(value, list) else changed[0].item()
        experiment = as_begun(self.experiment.override({key: new, "start_from": None}), self.header)
        if experiment.space.names != self.space.names:
            raise InputError("changes the parameters")
        if not np.array_equal(_switches(experiment, self.winner), _switches(self.experiment, self.winner)):
            raise InputError("crosses a threshold")
        offset = np.abs(changed).sum() / np.abs(value).sum() - 1
        return Variation(float(offset), experiment, _allowed(experiment.space, self.winner))

    def parameters(self) -> dict[int, list[Variation]]:
        """Return two steps for each dimension that can move, to both sides if the constraints allow it."""
        space = self.space
        found = {}
        for j in np.flatnonzero(space.active(self.winner) & ~space.categorical).tolist():
            if not space.axis_of[j].moves_as_one and (steps := self._steps(j)):
                found[j] = steps
        return found

    def _steps(self, j: int) -> list[Variation]:
        """Return two steps of dimension `j` that keep the bounds and the constraints on inputs, or none."""
        space = self.space
        unit = space.to_unit(self.winner)
        usual = PARAMETER_STEP[self.noisy]
        if 1e-3 < unit[j] < 1 - 1e-3:
            step = float(np.clip(NEAR_BOUND * min(unit[j], 1 - unit[j]), LEAST_STEP * usual, usual))
        else:
            step = usual / 2
        signs = np.array([-1, 1, 2, -2])
        values = space.from_unit(unit + np.outer(step * signs, np.arange(space.size) == j))[:, j]
        if space.discrete[j]:
            values = self.winner[j] + signs * max(np.abs(values[:2] - self.winner[j]).max(), 1)
        inside = (values >= space.low[j]) & (values <= space.high[j]) & (values != self.winner[j])
        points = moved(space, self.winner, [j], np.where(inside, values, self.winner[j])[:, None])
        repaired = np.array([_allowed(space, point) for point in points])
        for table, pairs in [(points, [[0, 1], [1, 2], [0, 3]]), (repaired, [[1, 2], [0, 3]])]:
            usable = inside & keeps_constraints(space, table)
            offsets = space.to_unit(table)[:, j] - unit[j]
            for pair in pairs:
                if usable[pair].all() and len({0, *offsets[pair]}) == 3:
                    return [Variation(offsets[i], self.experiment, table[i]) for i in pair]
        return []


def _switches(experiment: Experiment, point: Array) -> Array:
    """Return which parameters are active at a point, and which of the goal's conditions on inputs hold.

    A step that flips one of these measures a jump, and no slope.
    """
    numbers = experiment.space.numbers(point)
    comparisons = [part for formula in experiment.goal.formulas for part in formula.leaves("compare", "in")]
    truths = [comparison(numbers) for comparison in comparisons if comparison.exact]
    return np.concatenate([experiment.space.active(point), *truths])


def _allowed(space: Space, point: Array) -> Array:
    """Return the nearest point that keeps the constraints on inputs.

    What lies on a bound stays there, if it can.
    """
    if space.allows(point[None])[0]:
        return point
    rng = np.random.default_rng(0)
    held = (point == space.low) | (point == space.high)
    found = point
    for _ in range(PROJECTIONS if held.any() else 1):
        found = space.repair(space.to_unit(np.where(held, point, found))[None], rng)[0]
    return found


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < (np.inf if type(value) is float else 2**62)


def _numbers_in(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the numbers in nested settings by their dotted names. A list of numbers counts as one."""
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _numbers_in(value, f"{prefix}{name}.")
        else:
            items = value if isinstance(value, list) else [value]
            if items and all(map(_is_number, items)):
                yield f"{prefix}{name}", value
