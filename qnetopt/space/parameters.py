"""A parameter as the user writes it, and as the search uses it."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal

import numpy as np
from pydantic import Field

from qnetopt.common import limits
from qnetopt.common.errors import InputError, shown, suggest, under
from qnetopt.common.settings import Integer, Name, Number, Settings, complaint, to_number

Kind = Literal["float", "int", "ordinal", "categorical"]


class Parameter(Settings):
    """One entry of `parameters`: a range or a list of choices."""

    low: Number | None = None
    """The lowest value, inclusive."""
    high: Number | None = None
    """The highest value, inclusive."""
    type: Literal["float", "int", "permutation"] | None = None
    """`int` for integers; `permutation` for an order of the `choices`, or of 0 to `size` − 1."""
    hard: Literal["low", "high", "both"] | None = None
    """`low`, `high` or `both`: that bound is physical, so no warning suggests widening it."""
    log: bool = False
    """Search on a log scale."""
    step: Number | None = Field(default=None, gt=0)
    """Only `low`, `low + step` and so on, up to `high`."""
    choices: list[Any] | None = Field(None, min_length=1, max_length=limits.CHOICES)
    """The values to choose from, in place of a range."""
    ordered: bool = False
    """Neighbours in `choices` behave alike."""
    size: Integer | None = Field(None, ge=1, le=limits.PARAMETER_VALUES)
    """The length of a vector. A built-in simulator's setting has its own, or with 1 a value for all."""
    groups: list[list[Name]] | None = None
    """Elements, by position or node name, that share one value. Every element is in one group."""
    when: str | None = None
    """A condition on other parameters and settings. Where it is false, this one is not passed on."""

    def stepped(self) -> "Parameter":
        """With a `step`, the ordered choices that it stands for."""
        if self.step is None or self.choices is not None:
            return self
        _, low, high = _range(self)
        if self.log:
            raise InputError("cannot go with log. List the values as choices, with ordered: true.", "step")
        first, step = Decimal(repr(low)), Decimal(repr(self.step))  # 0.1 + 0.2 is 0.3 here
        if not 1 <= (steps := (Decimal(repr(high)) - first) / step + Decimal("1e-9")) < limits.CHOICES:
            rule = f"must give 2 to {limits.CHOICES:,} values from {low:g} to {high:g}"
            raise InputError(complaint(self.step, rule), "step")
        integers = self.type != "float" and low.is_integer() and self.step.is_integer()
        if self.type == "int" and not integers:
            raise InputError(complaint(self.step, "must be an integer, as the type is int"), "step")
        values = [(int if integers else float)(first + i * step) for i in range(int(steps) + 1)]
        return Parameter.parse({"choices": values, "ordered": True, "size": self.size, "groups": self.groups})


@dataclass(frozen=True)
class Axis:
    """A checked parameter. For choices, `low` and `high` bound the position in the list."""

    name: str
    kind: Kind
    low: float
    high: float
    log: bool
    choices: list[Any] | None
    labels: list[str] | None  # one per element of a vector
    group_of: list[int]  # per element, which of the parameter's free values it takes
    permutation: bool = False  # its elements hold each choice once
    when: str | None = None

    @classmethod
    def of(cls, name: str, given: Parameter, labels: Sequence[str] | None = None) -> "Axis":
        if given.type == "permutation":
            return cls._order(name, given)
        if labels is None and (given.size or given.groups):
            labels = [str(i) for i in range(given.size or sum(map(len, given.groups or [])))]
        if labels is not None and given.size not in (None, len(labels)):
            raise InputError(f"is {given.size}, but {name} has {len(labels)} values. Leave it out.", "size")
        with under("groups"):
            group_of = _group_of(given.groups, labels)
        kind, low, high = _choices(given) if given.choices is not None else _range(given)
        return cls(name, kind, low, high, given.log, given.choices, labels and list(labels), group_of)  # type: ignore[arg-type]

    @classmethod
    def _order(cls, name: str, given: Parameter) -> "Axis":
        items = given.choices or list(range(given.size or 0))
        others = given.model_dump(exclude_defaults=True, exclude={"type", "choices", "size"})
        if not items or given.size not in (None, len(items)) or others:
            raise InputError("is a permutation. Give it either choices or a size, and no more.")
        axis = cls.of(name, Parameter.model_construct(choices=items, ordered=True, size=len(items)))
        return replace(axis, permutation=True)

    @property
    def columns(self) -> list[str]:
        return [f"{self.name}[{label}]" for label in self.labels] if self.labels else [self.name]

    def value(self, number: float) -> Any:
        if self.choices is not None:
            return self.choices[int(number)]
        return int(number) if self.kind == "int" else float(number)

    def number(self, value: Any) -> float:
        """The inverse of `value`, for what a user typed."""
        if self.choices is not None:
            for same in (lambda c: type(c) is type(value) and c == value, lambda c: c == value):
                if found := [i for i, choice in enumerate(self.choices) if same(choice)]:
                    return found[0]
            names = [str(choice) for choice in self.choices]
            if str(value) in names:
                return names.index(str(value))
            raise InputError(f"is {shown(value)}, which is not one of its choices. {suggest(value, names)}")
        try:
            number = to_number(value)
        except ValueError as error:
            raise InputError(complaint(value, str(error))) from None
        if self.kind == "int" and not number.is_integer():
            raise InputError(complaint(value, "must be an integer"))
        if not self.low <= number <= self.high:
            raise InputError(complaint(value, f"must lie in its range, {self.low:g} to {self.high:g}"))
        return number


def position(label: object, labels: Sequence[str]) -> int:
    """An element by its name or, where the names are not numbers, by its position."""
    text = str(label).strip()
    if text in labels:
        return labels.index(text)
    by_position = text.isascii() and text.isdecimal() and len(text) < 9 and int(text) < len(labels)
    if by_position and not any(name.isdecimal() for name in labels):
        return int(text)
    raise InputError(
        f"names {shown(text)}, which is not one of the nodes or elements. {suggest(text, labels)}"
    )


def in_order(values: dict[Any, Any], labels: Sequence[str]) -> list[Any]:
    """A list from a mapping of node names to values."""
    found = {position(label, labels): value for label, value in values.items()}
    if missing := [label for i, label in enumerate(labels) if i not in found]:
        raise InputError(f"has no value for {shown(missing)}. Give one for every node.")
    return [found[i] for i in range(len(labels))]


def elements_of(value: Any, labels: Sequence[str] | None) -> list[Any]:
    """One value per element, from a list, a mapping by node name, or one value for all."""
    if not labels:
        return [value]
    if isinstance(value, dict):
        return in_order(value, labels)
    if not isinstance(value, list | tuple | np.ndarray):
        return [value] * len(labels)
    if len(value) != len(labels):
        raise InputError(
            f"is {shown(value)}, which has {len(value)} values. "
            f"Give {len(labels)}, for {shown(list(labels))}, or one for all."
        )
    return list(value)


def _range(given: Parameter) -> tuple[Kind, float, float]:
    low, high = given.low, given.high
    if low is None or high is None:
        raise InputError("needs both low and high, or a list of choices.")
    if low > high:
        raise InputError(f"is {low:g}, which is above high ({high:g}). Swap them.", "low")
    if not math.isfinite(high - low):
        raise InputError(f"spans {low:g} to {high:g}, which is too wide to compute with. Narrow it.")
    if given.log and low <= 0:
        raise InputError(complaint(low, "must be above 0 on a log scale"), "low")
    if given.ordered:
        raise InputError("applies to choices only. Remove it.", "ordered")
    for key, bound in [("low", low), ("high", high)]:
        if given.type == "int" and not (bound.is_integer() and abs(bound) <= 1e15):
            raise InputError(complaint(bound, "must be an integer of at most 15 digits"), key)
    return "int" if given.type == "int" else "float", low, high


def _choices(given: Parameter) -> tuple[Kind, float, float]:
    for key in ("low", "high", "type", "log", "step"):
        if getattr(given, key) is not Parameter.model_fields[key].default:
            raise InputError("applies to a range, not to choices. Remove one of the two.", key)
    seen = set()
    for i, choice in enumerate(given.choices or []):
        if repr(choice) in seen:
            raise InputError(f"repeats {shown(choice)}. List each choice once.", "choices", i)
        try:
            json.dumps(choice, allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(
                complaint(choice, "must be text, a finite number or a list"), "choices", i
            ) from None
        seen.add(repr(choice))
    return "ordinal" if given.ordered else "categorical", 0, len(seen) - 1


def _group_of(groups: list[list[str]] | None, labels: Sequence[str] | None) -> list[int]:
    if groups is None:
        return list(range(len(labels or [0])))
    if not (labels and all(groups)):
        raise InputError("has an empty group. Put an element in it, or remove it.")
    found: dict[int, int] = {}
    for number, group in enumerate(groups):
        for label in group:
            element = position(label, labels)
            if element in found:
                raise InputError(f"has {label} twice. Put every element in one group.")
            found[element] = number
    if missing := [label for i, label in enumerate(labels) if i not in found]:
        raise InputError(f"leaves out {shown(missing)}. Put every element in one group.")
    return [found[i] for i in range(len(labels))]
