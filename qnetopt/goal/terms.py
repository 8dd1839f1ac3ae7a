"""A goal taken apart into what the inputs give exactly, and the terms that only runs can tell.

An objective's smooth addends make one term. What stands inside `min`, `max` or `abs` makes terms of its own,
since the pieces are smooth where the whole is not. Each margin of a rule is a term too. Goals that differ
only in their spelling have the same terms, up to a factor.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.goal.formula import Formula
from qnetopt.goal.goal import BoundGoal
from qnetopt.goal.rules import LEAST

KINKS = ("min", "max", "abs")
ZERO = Formula("constant", np.zeros(1))


@dataclass(frozen=True)
class Terms:
    """Formulas take `Space.numbers`. Higher objectives are better, and margins must not be negative."""

    addends: list[Formula]  # of the outputs' means; their elements are numbered through
    starts: Array  # per term, its first addend
    smooth: int  # so many terms come first that are the sum of an objective's smooth addends
    families: list[Array]  # the terms, with those together that are alike, such as one vector's elements
    exact: list[Formula]  # per objective, what the inputs give
    outer: list[Formula]  # and the rest, whose outputs are the terms
    exact_margins: list[Formula]
    margin_terms: Array  # per margin, the term that is added to that
    confidences: Array  # per margin
    references: Array  # per objective; NaN where none is given

    @classmethod
    def of(cls, goal: BoundGoal) -> "Terms":
        found, exact, outer = _Collector(), [], []
        for formula, sign in zip(goal.formulas, goal.signs, strict=True):
            parts = list(_addends(formula, sign))
            exact.append(_total([part for part in parts if part.exact]))
            smooth = [part for part in parts if not (part.exact or _has_kink(part))]
            pieces = [found.summed(smooth)] if smooth else []
            pieces += [found.inside(part) for part in parts if _has_kink(part)]
            for rule in goal.soft:
                for margin in rule.margins:
                    excess = _excess(found.inside(margin.formula), margin.equal)
                    pieces.append(_times(excess, -(rule.constraint.penalty or 0)))
            outer.append(pieces[0] if smooth and len(pieces) == 1 else _total(pieces))
        exact_margins, margin_terms = [], [np.zeros(0, int)]
        for margin in (margin for rule in goal.rules for margin in rule.margins):
            known, rest = _split(margin.formula)
            strictness = Formula("constant", np.array([LEAST * margin.strict]))
            exact_margins.append(Formula("+", "+-", (known, strictness), rest.size))
            margin_terms.append(found.elements(rest).value)
        families = [np.array(family) for family in (found.sums, *found.vectors) if family]
        return cls(
            found.addends,
            np.array(found.starts, int),
            len(found.sums),
            families,
            exact,
            outer,
            exact_margins,
            np.concatenate(margin_terms),
            goal.confidences,
            goal.references,
        )

    @property
    def count(self) -> int:
        return len(self.starts)

    @property
    def addend_count(self) -> int:
        return sum(formula.size for formula in self.addends)

    @cached_property
    def columns(self) -> list[int]:
        """Of the outputs that it reads."""
        return sorted({column for formula in self.addends for column in formula.reads("output")})

    @cached_property
    def direct(self) -> Array:
        """Per objective, the term that is all of its rest; or −1."""
        return np.array([rest.value[0] if rest.kind == "output" else -1 for rest in self.outer])

    def addends_at(self, numbers: Array, means: Array) -> Array:
        return evaluated(self.addends, numbers, means)

    def __call__(self, numbers: Array, means: Array) -> Array:
        """The terms, from the outputs' means."""
        addends = self.addends_at(numbers, means)
        with np.errstate(invalid="ignore"):
            return np.add.reduceat(addends, self.starts, axis=-1) if self.count else addends

    def objectives(self, numbers: Array, terms: Array) -> Array:
        """Before `Space.penalty`."""
        return evaluated(self.exact, numbers) + evaluated(self.outer, numbers, terms)

    def thresholds(self, numbers: Array) -> Array:
        """Per margin, what its term must reach."""
        return -evaluated(self.exact_margins, numbers)

    def margins(self, numbers: Array, terms: Array) -> Array:
        return terms[..., self.margin_terms] - self.thresholds(numbers)


def evaluated(formulas: list[Formula], numbers: Array, means: Array | None = None) -> Array:
    """Their elements side by side."""
    shape = np.broadcast_shapes(numbers.shape[:-1], () if means is None else means.shape[:-1])
    return np.concatenate([np.zeros((*shape, 0)), *(one(numbers, means) for one in formulas)], axis=-1)


class _Collector:
    """Numbers the terms. Each method returns a formula of those."""

    def __init__(self) -> None:
        self.addends: list[Formula] = []
        self.starts: list[int] = []
        self.sums: list[int] = []
        self.vectors: list[list[int]] = []
        self.elements_so_far = 0

    def summed(self, parts: list[Formula]) -> Formula:
        self.sums.append(len(self.starts))
        return self._added(parts, [0])

    def elements(self, formula: Formula) -> Formula:
        self.vectors.append(list(range(len(self.starts), len(self.starts) + formula.size)))
        return self._added([formula], list(range(formula.size)))

    def inside(self, formula: Formula) -> Formula:
        """With terms for its largest smooth parts."""
        if formula.exact:
            return formula
        if not _has_kink(formula):
            return self.elements(formula)
        return replace(formula, parts=tuple(map(self.inside, formula.parts)))

    def _added(self, addends: list[Formula], starts: list[int]) -> Formula:
        terms = len(self.starts) + np.arange(len(starts))
        self.starts += [self.elements_so_far + start for start in starts]
        self.addends += addends
        self.elements_so_far += sum(formula.size for formula in addends)
        return Formula("output", terms, (), len(terms))


def _addends(formula: Formula, weight: float) -> Iterator[Formula]:
    """Formulas whose elements add up to `weight` times the sum of this one's."""
    varying = [i for i, part in enumerate(formula.parts) if not _is_number(part)]
    if formula.kind == "+":
        for operator, part in zip(formula.value, formula.parts, strict=True):
            yield from _addends(part, weight * (-1 if operator == "-" else 1) * formula.size / part.size)
    elif formula.kind in ("sum", "mean"):
        count = sum(part.size for part in formula.parts) if formula.kind == "mean" else 1
        for part in formula.parts:
            yield from _addends(part, weight / count)
    elif formula.kind == "*" and len(varying) == 1 and formula.value[varying[0]] != "/":
        one = Formula("constant", np.ones(1))
        numbers = tuple(one if i in varying else part for i, part in enumerate(formula.parts))
        factor = float(Formula("*", formula.value, numbers)(np.zeros(0))[0])
        yield from _addends(formula.parts[varying[0]], weight * factor)
    else:
        yield _times(formula, weight)


def _split(margin: Formula) -> tuple[Formula, Formula]:
    """The addends that the parameters give alone, and the others."""
    known: list[tuple[str, Formula]] = [("+", ZERO)]
    rest: list[tuple[str, Formula]] = []

    def sort(formula: Formula, sign: str) -> None:
        if formula.kind == "+":
            for operator, part in zip(formula.value, formula.parts, strict=True):
                sort(part, "+" if operator == sign else "-")
        else:
            (known if formula.exact and formula.reads("parameter") else rest).append((sign, formula))

    sort(margin, "+")
    first, second = (
        Formula("+", "".join(sign for sign, _ in side), tuple(part for _, part in side), margin.size)
        for side in (known, rest)
    )
    return first, second


def _is_number(formula: Formula) -> bool:
    return formula.size == 1 and formula.exact and not formula.reads("parameter")


def _has_kink(formula: Formula) -> bool:
    if formula.exact:
        return False
    several = formula.kind == "abs" or sum(part.size for part in formula.parts) > 1
    return (formula.kind in KINKS and several) or any(map(_has_kink, formula.parts))


def _times(formula: Formula, factor: float) -> Formula:
    number = Formula("constant", np.array([factor]))
    return formula if factor == 1 else Formula("*", "**", (number, formula), formula.size)


def _total(parts: list[Formula]) -> Formula:
    return Formula("sum", None, tuple(parts)) if parts else ZERO


def _excess(margin: Formula, equal: bool) -> Formula:
    """By how much each element is broken."""
    size = Formula("abs", None, (margin,), margin.size)
    return size if equal else _times(Formula("+", "+-", (size, margin), margin.size), 0.5)
