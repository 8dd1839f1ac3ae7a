"""An expression whose names have their meanings, and its value."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError
from qnetopt.goal.names import Names, UnknownName
from qnetopt.goal.syntax import REDUCTIONS, Node, fault

# How min, max and abs treat rows of resampled means, whose first row is the means themselves. They keep to
# the branch that is `active` there, or take all that the noise cannot tell from it as `tied`.
Kinks = Literal["active", "tied"] | None
TIED = 2.0  # standard errors
NEAR_DOMAIN = (
    0.025  # the share of resampled means inside a domain, for a mean outside it to count as on its edge
)


def _entropy(p: Array) -> Array:
    bits = -p * np.log2(np.where(p == 0, 1, p)) - (1 - p) * np.log2(np.where(p == 1, 1, 1 - p))
    return bits + 0.0


# Each with its domain.
FUNCTIONS: dict[str, tuple[Callable[[Array], Array], float, float]] = {
    "ln": (np.log, 0, np.inf),
    "log2": (np.log2, 0, np.inf),
    "log10": (np.log10, 0, np.inf),
    "sqrt": (np.sqrt, 0, np.inf),
    "h2": (_entropy, 0, 1),
    "exp": (np.exp, -np.inf, np.inf),
}
_OPERATORS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


@dataclass(frozen=True)
class Formula:
    """`kind` is a Node's, or for a leaf constant, parameter or output; or unknown, while the outputs are."""

    kind: str
    value: Any  # a leaf's values, dimensions or columns; or the operators
    parts: tuple["Formula", ...] = ()
    size: int = 1  # its elements

    @classmethod
    def of(cls, node: Node, names: Names, text: str) -> "Formula":
        if node.kind == "number":
            return cls("constant", np.array([node.value]))
        if node.kind == "name":
            return cls._named(node, names, text)
        parts = tuple(cls.of(part, names, text) for part in node.parts)
        if node.kind in REDUCTIONS:
            return cls(node.kind, None, parts)
        size = max(part.size for part in parts)
        for part, own in zip(parts, node.parts, strict=True):
            if part.size not in (1, size):
                raise fault(
                    text, own.at, f"combines a vector of {part.size} with one of {size}. Use elements, or sum"
                )
        return cls(node.kind, node.value, parts, size)

    @classmethod
    def _named(cls, node: Node, names: Names, text: str) -> "Formula":
        try:
            meaning = names.find(*node.value)
        except InputError as error:
            if isinstance(error, UnknownName) and names.columns is None:
                return cls("unknown", node.value[0])
            error.message = fault(text, node.at, error.message).message
            raise
        return cls(
            meaning.kind.replace("setting", "constant"), np.array(meaning.items), (), len(meaning.items)
        )

    def plain(self) -> list[Any]:
        """As lists, text and arrays, for model.pkl."""
        return [self.kind, self.value, [part.plain() for part in self.parts], self.size]

    @classmethod
    def from_plain(cls, plain: list[Any]) -> "Formula":
        kind, value, parts, size = plain
        return cls(kind, value, tuple(map(cls.from_plain, parts)), size)

    def leaves(self, *kinds: str) -> Iterator["Formula"]:
        if self.kind in kinds:
            yield self
        for part in self.parts:
            yield from part.leaves(*kinds)

    def reads(self, kind: str) -> list[int]:
        """The dimensions of its parameters, or the columns of its outputs."""
        return sorted({index for leaf in self.leaves(kind) for index in leaf.value.tolist()})

    @functools.cached_property
    def exact(self) -> bool:
        """It depends on inputs alone."""
        return self.kind not in ("output", "unknown") and all(part.exact for part in self.parts)

    def __call__(self, numbers: Array, means: Any = None, kinks: Kinks = None) -> Array:
        """The last axis holds the dimensions, the outputs and the result's elements. The others broadcast."""
        with np.errstate(all="ignore"):
            value = self._value(numbers, means, kinks)
        shape = np.broadcast_shapes(numbers.shape[:-1], np.shape(means)[:-1])
        return np.broadcast_to(value, (*shape, self.size))

    def _value(self, numbers: Array, means: Any, kinks: Kinks) -> Array:
        if not self.parts:
            return (
                self.value if self.kind == "constant" else (numbers if self.exact else means)[..., self.value]
            )
        values, kinks = (
            [part._value(numbers, means, kinks) for part in self.parts],
            None if self.exact else kinks,
        )
        if self.kind in ("+", "*"):
            total = -values[0] if self.value[0] == "-" else values[0]
            for operator, value in zip(self.value[1:], values[1:], strict=True):
                total = _OPERATORS[operator](total, value)
            return total
        if self.kind == "**":
            root = self.parts[1].exact and (values[1] % 1 != 0).all() and not self.exact
            return (_inside(values[0], 0, np.inf, kinks) if root else values[0]) ** values[1]
        if self.kind == "abs":
            return -_least(np.stack([values[0], -values[0]], axis=-1), kinks) + 0.0
        if self.kind in FUNCTIONS:
            function, low, high = FUNCTIONS[self.kind]
            return function(values[0] if self.exact else _inside(values[0], low, high, kinks))
        shape = np.broadcast_shapes(*(value.shape[:-1] for value in values))
        joined = np.concatenate(
            [np.broadcast_to(value, (*shape, value.shape[-1])) for value in values], axis=-1
        )
        if self.kind in ("min", "max"):
            sign = 1 if self.kind == "min" else -1
            return sign * _least(sign * joined, kinks)[..., None]
        return getattr(np, self.kind)(joined, axis=-1, keepdims=True)


def _inside(values: Array, low: float, high: float, kinks: Kinks) -> Array:
    """Noise can push a mean out of a function's domain. A mean that is surely outside has no value."""
    inside = np.clip(values, low, high)
    if kinks is None:
        return inside
    return np.where(np.isclose(inside, values, 0, 1e-12).mean(axis=0) >= NEAR_DOMAIN, inside, np.nan)


def _least(values: Array, kinks: Kinks) -> Array:
    if kinks is None:
        return values.min(axis=-1)
    active = np.take_along_axis(values, values[:1].argmin(axis=-1)[..., None], axis=-1)
    if kinks == "active":
        return active[..., 0]
    gaps = values - active
    tied = gaps[0] <= TIED * np.nan_to_num(gaps.std(axis=0))
    return np.fmin(np.where(tied, values - gaps[0], np.inf).min(axis=-1), active[..., 0])
