"""Rules.

Those on inputs shape the space, and those on outputs are margins that a point must keep above zero.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from qnetopt.common.arrays import Array
from qnetopt.common.settings import Number, Settings
from qnetopt.goal.formula import Formula, Kinks
from qnetopt.goal.names import Names
from qnetopt.goal.syntax import Comparison, Node, fault, parse_rule
from qnetopt.space import Curve, Rule, Space

CONFIDENCE = 0.95
LEAST = 1e-300  # what a strict comparison's margin must exceed
LINEAR_CELLS = 2_000_000  # elements × dimensions, beyond which a vector is not written out as linear forms


class Constraint(Settings):
    """One entry of `constraints`. A plain string is a hard rule."""

    rule: str
    """Expressions, compared by `<`, `<=`, `>`, `>=` or `==`."""
    penalty: Number | None = Field(default=None, gt=0)
    """Allow points that break the rule, and make their objective worse by penalty × excess."""
    confidence: Number = Field(default=CONFIDENCE, ge=0.5, lt=1)
    """With which the winner must keep a rule on outputs, and its verdict is given."""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, data: Any) -> Any:
        return {"rule": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _soft_or_sure(self) -> Self:
        if self.penalty and self.confidence != CONFIDENCE:
            raise ValueError("may have a penalty or a confidence, not both")
        return self


@dataclass(frozen=True)
class Margin:
    """By how much a comparison holds, element by element."""

    formula: Formula
    strict: bool
    equal: bool


@dataclass(frozen=True)
class BoundRule:
    constraint: Constraint
    margins: tuple[Margin, ...]

    @classmethod
    def of(cls, constraint: Constraint, names: Names) -> "BoundRule":
        text, margins = constraint.rule, []

        def is_scalar(node: Node) -> bool:
            return (own := Formula.of(node, names, text)).size == 1 and not any(own.leaves("unknown"))

        for comparison in parse_rule(text):
            strict, equal = len(comparison.relation) == 1, comparison.relation == "=="
            for node in _differences(comparison, not (equal or constraint.penalty), is_scalar):
                margins.append(Margin(formula := Formula.of(node, names, text), strict, equal))
                if equal and not (formula.exact or constraint.penalty) and names.columns:
                    raise fault(
                        text,
                        comparison.right.at,
                        "asks an output to equal a value. Give a range: a <= b <= c",
                    )
        return cls(constraint, tuple(margins))

    @property
    def exact(self) -> bool:
        return all(margin.formula.exact for margin in self.margins)

    def on_outputs(self) -> "BoundRule":
        return BoundRule(self.constraint, tuple(own for own in self.margins if not own.formula.exact))

    def __call__(self, numbers: Array, means: Any = None, kinks: Kinks = None) -> Array:
        """Every element's margin. It is negative where the rule is broken."""
        values = [own.formula(numbers, means, kinks) for own in self.margins]
        pairs = zip(self.margins, values, strict=True)
        return np.concatenate(
            [-np.abs(v) if own.equal else v - LEAST * own.strict for own, v in pairs], axis=-1
        )

    def least(self) -> Formula:
        """The smallest of its margins."""
        parts = [own.formula for own in self.margins]
        return Formula("min", None, tuple(parts)) if len(parts) > 1 or parts[0].size > 1 else parts[0]

    def on_inputs(self, space: Space) -> Iterator[Rule | Curve]:
        text, penalty = self.constraint.rule, self.constraint.penalty
        for margin in self.margins:
            if not margin.formula.exact:
                continue
            alone, dimensions = BoundRule(self.constraint, (margin,)), margin.formula.reads("parameter")
            with np.errstate(all="ignore"):
                forms = linear_forms(margin.formula, space.size) if dimensions else None
            if forms is not None and not np.isfinite(forms).all():
                raise fault(text, 0, "divides by zero or holds a number that is too large")
            if not dimensions or (forms is not None and not forms[:, :-1].any()):
                if not (alone(space.low) >= 0).all():
                    raise fault(
                        text, 0, "depends on no parameter, and does not hold. Change it or the settings"
                    )
            elif forms is None:
                yield Curve(text, margin.formula, dimensions, margin.strict, margin.equal, penalty)
            else:
                for form in forms * (1 if margin.equal else -1):
                    bound = -float(form[-1])
                    bound = space.just_below(form[:-1], bound) if margin.strict and not penalty else bound
                    yield Rule(text, form[:-1], bound, margin.equal, penalty)


def _differences(comparison: Comparison, split: bool, is_scalar: Callable[[Node], bool]) -> Iterator[Node]:
    """The greater side less the smaller.

    `min(a, b) >= c` is split into `a >= c` and `b >= c`, which are smooth.
    """
    left, relation, right = comparison
    greater, smaller = (right, left) if relation[0] == "<" else (left, right)
    if split and greater.kind == "min" and is_scalar(smaller):
        pairs = [(part, smaller) for part in greater.parts]
    elif split and smaller.kind == "max" and is_scalar(greater):
        pairs = [(greater, part) for part in smaller.parts]
    else:
        pairs = [(greater, smaller)]
    return (Node("+", left.at, "+-", pair) for pair in pairs)


def linear_forms(formula: Formula, size: int) -> Array | None:
    """Per element, a weight for each dimension and then the constant; None if it is not linear."""
    if not formula.reads("parameter"):
        return np.hstack([np.zeros((formula.size, size)), formula(np.zeros(size))[:, None]])
    if formula.kind in ("sum", "mean") and [part.kind for part in formula.parts] == ["parameter"]:
        counts = np.bincount(formula.parts[0].value, minlength=size + 1)[None] * 1.0
        return counts / (counts.sum() if formula.kind == "mean" else 1)
    if any(own.size > 1 and own.size * size > LINEAR_CELLS for own in (formula, *formula.parts)):
        return None
    if formula.kind == "parameter":
        return 1.0 * (formula.value[:, None] == np.arange(size + 1))
    if formula.kind not in ("+", "*", "sum", "mean"):
        return None
    total = None
    for i, part in enumerate(formula.parts):
        if (form := linear_forms(part, size)) is None:
            return None
        operator = formula.value[i] if formula.value else ","
        if total is None:
            total = -form if operator == "-" else form
        elif operator in "+-,":
            total = (
                np.vstack([total, form]) if operator == "," else total + (form if operator == "+" else -form)
            )
        elif not form[:, :-1].any():
            total = total * form[:, -1:] if operator == "*" else total / form[:, -1:]
        elif operator == "*" and not total[:, :-1].any():
            total = form * total[:, -1:]
        else:
            return None
    return total if formula.value else getattr(np, formula.kind)(total, axis=0, keepdims=True)
