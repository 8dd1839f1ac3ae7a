"""Constraints.

Those on inputs shape the space, and those on outputs are margins that a point must keep above zero.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from qnetopt.common.arrays import Array
from qnetopt.common.settings import Number, Settings
from qnetopt.goal.conditions import any_of, inactive_in
from qnetopt.goal.formula import Formula, Kinks
from qnetopt.goal.names import Names
from qnetopt.goal.syntax import Node, fault, parse_constraint
from qnetopt.space import Curve, LinearConstraint, Space

CONFIDENCE = 0.95
LEAST = 1e-300  # what a strict comparison's margin must exceed
OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
LINEAR_CELLS = 2_000_000  # elements × dimensions, beyond which a vector is not written out as linear forms


class Constraint(Settings):
    """One entry of `constraints`. A plain string is a hard constraint."""

    rule: str
    """Expressions, compared by `<`, `<=`, `>`, `>=` or `==`; or a condition with `and`, `or` and `not`."""
    penalty: Number | None = Field(default=None, gt=0)
    """Allow points that break the constraint, and make their objective worse by penalty × excess."""
    confidence: Number = Field(default=CONFIDENCE, ge=0.5, lt=1)
    """The winner must keep a constraint on outputs with this confidence, which its verdict uses too."""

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
    """A margin says by how much a comparison holds, element by element."""

    formula: Formula
    strict: bool
    equal: bool
    waived: Formula | None = None  # where it names an inactive parameter, or holds in another way

    def unless(self, waived: Formula | None) -> "Margin":
        """Return this margin with a formula that says that it holds wherever it is `waived`."""
        if waived is None:
            return self
        holding = Formula("constant", np.array([float(not self.equal)]))
        size = max(self.formula.size, waived.size)
        formula = Formula("if", None, (waived, holding, self.formula), size)
        waivers = [waived] if self.waived is None else [waived, self.waived]
        return Margin(formula, self.strict, self.equal, any_of(waivers))

    def excess(self) -> Formula:
        """Return the formula of how far each element is broken."""
        size = Formula("abs", None, (self.formula,), self.formula.size)
        return size if self.equal else Formula("+", "+-", (size, self.formula), size.size).times(0.5)


@dataclass(frozen=True)
class ResolvedConstraint:
    """A constraint whose names have their meanings, as margins that must all hold."""

    written: Constraint
    margins: tuple[Margin, ...]

    @classmethod
    def of(cls, written: Constraint, names: Names) -> "ResolvedConstraint":
        return cls(written, tuple(_Margins(written, names).of(parse_constraint(written.rule))))

    def applies(self, numbers: Array) -> bool:
        """Return whether some part of the constraint is not waived at this one point."""
        return any(margin.waived is None or not margin.waived(numbers).all() for margin in self.margins)

    @property
    def exact(self) -> bool:
        """Return whether the constraint depends on inputs alone."""
        return all(margin.formula.exact for margin in self.margins)

    def on_outputs(self) -> "ResolvedConstraint":
        """Return the constraint with only those margins that depend on outputs."""
        return ResolvedConstraint(
            self.written, tuple(margin for margin in self.margins if not margin.formula.exact)
        )

    def rewritten(self, rewrite: Callable[[Formula], Formula]) -> "ResolvedConstraint":
        """Return the constraint with each margin's formula rewritten."""
        margins = (replace(margin, formula=rewrite(margin.formula)) for margin in self.margins)
        return replace(self, margins=tuple(margins))

    def __call__(self, numbers: Array, means: Any = None, kinks: Kinks = None) -> Array:
        """Return every element's margin. It is negative where the constraint is broken."""
        values = []
        for margin in self.margins:
            value = margin.formula(numbers, means, kinks)
            if margin.equal:
                values.append(-np.abs(value))
            else:
                values.append(value - (LEAST if margin.strict else 0.0))
        return np.concatenate(values, axis=-1)

    def least(self) -> Formula:
        """Return the formula of the smallest of its margins."""
        parts = [margin.formula for margin in self.margins]
        return Formula("min", None, tuple(parts)) if len(parts) > 1 or parts[0].size > 1 else parts[0]

    def on_inputs(self, space: Space) -> Iterator[LinearConstraint | Curve]:
        """Yield the margins that depend on inputs alone, as the space keeps them."""
        text = self.written.rule
        penalty = self.written.penalty
        for margin in self.margins:
            if not margin.formula.exact:
                continue
            alone = ResolvedConstraint(self.written, (margin,))
            dimensions = margin.formula.reads("parameter")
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
                    if margin.strict and not penalty:
                        bound = space.just_below(form[:-1], bound)
                    yield LinearConstraint(text, form[:-1], bound, margin.equal, penalty)


@dataclass(frozen=True)
class _Margins:
    """This class turns a constraint's logic into margins, all of which must hold."""

    written: Constraint
    names: Names

    def of(self, node: Node, negated: bool = False) -> Iterator[Margin]:
        relation = OPPOSITE[node.value] if negated and node.kind == "compare" else node.value
        if node.kind == "not":
            yield from self.of(node.parts[0], not negated)
        elif node.kind == ("or" if negated else "and"):
            for part in node.parts:
                yield from self.of(part, negated)
        elif node.kind in ("and", "or"):
            yield from self._either(node.parts, negated)
        elif node.kind == "compare" and self._has_sides(node, relation):
            yield from self._compared(node._replace(value=relation))
        else:
            yield self._yes_or_no(node, negated)

    def _formula(self, node: Node) -> Formula:
        return Formula.of(node, self.names, self.written.rule)

    def _has_sides(self, node: Node, relation: str) -> bool:
        """Return whether a comparison's margin can be the difference of its two sides."""
        texts = any(part.kind == "text" or self.names.choices_of(part) for part in node.parts)
        return relation != "!=" and not texts

    def _compared(self, node: Node) -> Iterator[Margin]:
        strict = node.value in ("<", ">")
        equal = node.value == "=="
        penalty = self.written.penalty

        def is_scalar(side: Node) -> bool:
            formula = self._formula(side)
            return formula.size == 1 and not any(formula.leaves("unknown"))

        for formula in map(self._formula, _differences(node, not (equal or penalty), is_scalar)):
            if equal and not (formula.exact or penalty) and self.names.columns:
                problem = "asks an output to equal a value. Give a range: a <= b <= c"
                raise fault(self.written.rule, node.parts[1].at, problem)
            yield Margin(formula, strict, equal).unless(inactive_in(formula))

    def _yes_or_no(self, node: Node, negated: bool) -> Margin:
        """Return a margin of 1 where a condition holds, and of -1 where it does not."""
        truth = self._formula(node).truth()
        if not truth.exact and self.names.columns:
            raise fault(self.written.rule, node.at, "asks of an output what a mean cannot tell. Use < or >")
        if_true = -1.0 if negated else 1.0
        ways = [Formula("constant", np.array([value])) for value in (if_true, -if_true)]
        gaps = [gap for part in truth.parts if (gap := inactive_in(part))]
        return Margin(Formula("if", None, (truth, *ways), truth.size), False, False).unless(any_of(gaps))

    def _either(self, parts: tuple[Node, ...], negated: bool) -> Iterator[Margin]:
        """Return the margins of a constraint that holds if any of its parts does.

        Parts on inputs only say where the others are waived. Of several on outputs, the best counts.
        """
        truths = [self._formula(part).truth() for part in parts]
        main = [i for i, truth in enumerate(truths) if not truth.exact] or [len(parts) - 1]
        others = [truth.negated() if negated else truth for i, truth in enumerate(truths) if i not in main]
        ways = [list(self.of(parts[i], negated)) for i in main]
        if len(ways) > 1:
            ways = [[_best_of(ways)]]
        waived = Formula("or", None, tuple(others), max(other.size for other in others)) if others else None
        return (margin.unless(waived) for margin in ways[0])


def _best_of(ways: list[list[Margin]]) -> Margin:
    """Return the one margin of several alternatives, each of which holds if all its own margins do."""
    strict = any(margin.strict for way in ways for margin in way)

    def formula_of(margin: Margin) -> Formula:
        if margin.strict == strict:
            return margin.formula
        # The whole must exceed zero, but this part holds at zero.
        lift = Formula("constant", np.array([LEAST]))
        return Formula("+", "++", (margin.formula, lift), margin.formula.size)

    each = [Formula("min", None, tuple(map(formula_of, way))) for way in ways]
    return Margin(Formula("max", None, tuple(each)), strict, False)


def _differences(comparison: Node, split: bool, is_scalar: Callable[[Node], bool]) -> Iterator[Node]:
    """Yield a comparison's greater side less its smaller one.

    `min(a, b) >= c` is split into `a >= c` and `b >= c`, which are smooth.
    """
    left, right = comparison.parts
    relation = comparison.value
    greater, smaller = (right, left) if relation[0] == "<" else (left, right)
    if split and greater.kind == "min" and is_scalar(smaller):
        pairs = [(part, smaller) for part in greater.parts]
    elif split and smaller.kind == "max" and is_scalar(greater):
        pairs = [(greater, part) for part in smaller.parts]
    else:
        pairs = [(greater, smaller)]
    return (Node("+", left.at, "+-", pair) for pair in pairs)


def linear_forms(formula: Formula, size: int) -> Array | None:
    """Return for each element a weight per dimension and then the constant, or None if it is not linear."""
    if not formula.reads("parameter"):
        return np.hstack([np.zeros((formula.size, size)), formula(np.zeros(size))[:, None]])
    if formula.kind in ("sum", "mean") and [part.kind for part in formula.parts] == ["parameter"]:
        counts = np.bincount(formula.parts[0].value, minlength=size + 1)[None] * 1.0
        return counts / (counts.sum() if formula.kind == "mean" else 1)
    if any(part.size > 1 and part.size * size > LINEAR_CELLS for part in (formula, *formula.parts)):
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
        elif operator == ",":
            total = np.vstack([total, form])
        elif operator in "+-":
            total = total + (form if operator == "+" else -form)
        elif not form[:, :-1].any():
            total = total * form[:, -1:] if operator == "*" else total / form[:, -1:]
        elif operator == "*" and not total[:, :-1].any():
            total = form * total[:, -1:]
        else:
            return None
    return total if formula.value else getattr(np, formula.kind)(total, axis=0, keepdims=True)
