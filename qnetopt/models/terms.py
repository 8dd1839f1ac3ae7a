"""Takes a goal apart into terms, which are linear in the runs, and formulas that are known exactly.

A term is a largest part of the goal that is a weighted sum of outputs, or a ratio of two such sums. Every run
is unbiased for it. Whatever bends, such as a logarithm or a minimum, stays in the formulas, and is applied to
the terms' means (Astudillo and Frazier 2019).
"""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.goal.bound import BoundGoal
from qnetopt.goal.formula import Formula


@dataclass(frozen=True)
class Terms:
    """Holds the terms of one goal. Their weights have a row per term and a column for each of `columns`."""

    columns: list[int]  # the outputs that the goal reads
    numerators: Array
    denominators: Array  # a row of zeros where the term is no ratio
    goal: BoundGoal  # whose outputs are the terms
    split: tuple[int, ...] = ()  # terms with rare losses. The chance and the size of each follow all terms

    @classmethod
    def of(cls, goal: BoundGoal, incomplete: Collection[int] = ()) -> "Terms":
        """Return the terms. An `incomplete` output, which some runs lack, is never joined with another."""
        finder = _TermFinder(goal.columns, incomplete)
        rewritten = goal.rewritten(finder.rewrite)
        weights = np.reshape(finder.found, (len(finder.found), 2, len(goal.columns)))
        return cls(goal.columns, weights[:, 0], weights[:, 1], rewritten)

    @property
    def count(self) -> int:
        return len(self.numerators)

    @cached_property
    def is_ratio(self) -> Array:
        """Mark the terms that have a denominator."""
        return np.asarray(self.denominators.any(axis=1))

    @cached_property
    def names(self) -> list[str]:
        """Return a short name per term, which stays the same when other terms come or go."""
        weights = np.hstack([self.numerators, self.denominators])
        names = [hashlib.sha256(row.tobytes()).hexdigest()[:8] for row in weights]
        for term in self.split:
            names += [f"{names[term]}.chance", f"{names[term]}.loss"]
            names[term] += ".usual"
        return names

    def with_losses(self, term: int) -> "Terms":
        """Return the terms with this one split as losses.py describes. Only a posterior can use them."""
        chance = self.count + 2 * len(self.split)

        def mixed(leaf: Formula) -> Formula:
            """Return leaf + chance × (loss − leaf) for the elements that read the split term."""
            if term not in leaf.value:
                return leaf
            difference = Formula("+", "+-", (_term(chance + 1), leaf), leaf.size)
            factors = (_constant(1.0 * (leaf.value == term)), _term(chance), difference)
            return Formula("+", "++", (leaf, Formula("*", "***", factors, leaf.size)), leaf.size)

        goal = self.goal.rewritten(lambda formula: formula.with_outputs(mixed))
        return replace(self, goal=goal, split=(*self.split, term))

    @cached_property
    def in_objectives(self) -> list[int]:
        """Return the terms on which an objective depends."""
        return replace(self.goal, constraints=[]).columns

    @cached_property
    def in_constraints(self) -> list[int]:
        """Return the terms on which a margin depends."""
        return replace(self.goal, formulas=[], soft=[]).columns

    def parts(self, means: Array) -> tuple[Array, Array]:
        """Return each term's numerator and denominator, from the means of `columns`. NaN stays NaN."""
        missing = np.isnan(means)
        known = np.where(missing, 0, means)
        numerators = known @ self.numerators.T
        denominators = np.where(self.is_ratio, known @ self.denominators.T, 1)
        if missing.any():
            needed = (self.numerators != 0) | (self.denominators != 0)
            numerators[missing.astype(float) @ needed.T > 0] = np.nan
        return numerators, denominators

    def __call__(self, means: Array) -> Array:
        """Return the terms' values, from the means of `columns`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.divide(*self.parts(means)))


@dataclass(frozen=True)
class _Split:
    """Holds a formula as a linear part plus a rest. Either may be absent."""

    weights: Array | None  # elements × outputs
    rest: Formula | None  # of the terms


class _TermFinder:
    """Rewrites formulas of outputs as formulas of terms, which it numbers as it meets them."""

    def __init__(self, columns: list[int], incomplete: Collection[int]) -> None:
        self.columns = np.array(columns, int)
        self.incomplete = list(incomplete)
        self.found: list[Array] = []
        self._numbers: dict[bytes, int] = {}

    def rewrite(self, formula: Formula) -> Formula:
        """Return the formula with terms in place of its outputs."""
        return self._joined(self._split(formula), formula.size)

    def _joined(self, split: _Split, size: int) -> Formula:
        """Return the sum of a split's rest and of the terms that its linear part becomes."""
        parts = [] if split.rest is None else [split.rest]
        if split.weights is not None:
            parts.append(self._terms(split.weights, np.zeros(split.weights.shape)))
        return parts[0] if len(parts) == 1 else Formula("+", "++", tuple(parts), size)

    def _split(self, formula: Formula) -> _Split:
        """Return the part of a formula that is linear in the outputs, and the rest."""
        if formula.exact:
            return _Split(None, formula)
        if formula.kind == "output":
            weights = 1.0 * (formula.value[:, None] == self.columns)
            if np.isin(formula.value, self.incomplete).any():
                return _Split(None, self._terms(weights, np.zeros(weights.shape)))
            return _Split(weights, None)
        if formula.kind in ("+", "sum", "mean"):
            return self._split_sum(formula)
        if formula.kind == "*":
            return self._split_product(formula)
        return _Split(None, replace(formula, parts=tuple(map(self.rewrite, formula.parts))))

    def _split_sum(self, formula: Formula) -> _Split:
        """Split a sum or a mean, by adding up the linear parts of its operands."""
        splits = [self._split(part) for part in formula.parts]
        if all(split.weights is None for split in splits):
            only_rests = tuple(split.rest for split in splits if split.rest)
            return _Split(None, replace(formula, parts=only_rests))
        weights = np.zeros((formula.size, len(self.columns)))
        rests = []
        for i, (part, split) in enumerate(zip(formula.parts, splits, strict=True)):
            if split.weights is not None and formula.kind == "+":
                weights += split.weights * (-1 if formula.value[i] == "-" else 1)
            elif split.weights is not None:
                weights += np.broadcast_to(split.weights, (part.size, len(self.columns))).sum(axis=0)
            rests.append(_padded(split.rest, part.size))
        if formula.kind == "mean":
            weights /= sum(part.size for part in formula.parts)
        if all(split.rest is None for split in splits):
            return _Split(weights, None)
        return _Split(weights, replace(formula, parts=tuple(rests)))

    def _split_product(self, formula: Formula) -> _Split:
        """Split a product. Constant factors keep it linear, and linear over linear becomes a ratio term."""
        splits = [self._split(part) for part in formula.parts]
        varying = [i for i, part in enumerate(formula.parts) if not part.exact or part.reads("parameter")]
        first = splits[varying[0]]
        if len(varying) == 1 and formula.value[varying[0]] == "*" and first.weights is not None:
            factors = _with_part(formula, varying[0], _constant(np.ones(1)))(np.zeros(0))
            rest = first.rest and _with_part(formula, varying[0], first.rest)
            return _Split(factors[:, None] * first.weights, rest)
        linear = {i: split.weights for i, split in enumerate(splits) if split.rest is None}
        above = [i for i in linear if formula.value[i] == "*"]
        below = [i for i in linear if formula.value[i] == "/"]
        for top, bottom in zip(above, below, strict=False):
            splits[top] = _Split(None, self._terms(*np.broadcast_arrays(linear[top], linear[bottom])))  # type: ignore[arg-type]
            splits[bottom] = _Split(None, _constant(np.ones(1)))
        parts = (self._joined(split, part.size) for split, part in zip(splits, formula.parts, strict=True))
        return _Split(None, replace(formula, parts=tuple(parts)))

    def _terms(self, numerators: Array, denominators: Array) -> Formula:
        """Return a formula with an element per row. Rows that differ only by a factor share their term."""
        above = _largest(numerators)
        below = _largest(denominators)
        numbers = []
        normalized = np.stack([numerators / above[:, None], denominators / below[:, None]], axis=1)
        for weights in normalized + 0.0:  # adding 0 turns −0 into 0, so that equal weights have equal bytes
            number = self._numbers.setdefault(weights.round(12).tobytes(), len(self.found))
            numbers.append(number)
            if number == len(self.found):
                self.found.append(weights)
        terms = Formula("output", np.array(numbers), (), len(numbers))
        if (above == below).all():
            return terms
        return Formula("*", "**", (_constant(above / below), terms), terms.size)


def _largest(weights: Array) -> Array:
    """Return each row's weight of the largest size, or 1 for a row of zeros."""
    largest = weights[np.arange(len(weights)), np.abs(weights).argmax(axis=1)]
    return np.where(largest == 0, 1, largest)


def _term(number: int) -> Formula:
    return Formula("output", np.array([number]))


def _constant(values: Array) -> Formula:
    return Formula("constant", values, (), len(values))


def _padded(rest: Formula | None, size: int) -> Formula:
    """Return the rest of a part, with as many elements as the part had."""
    zeros = _constant(np.zeros(size))
    if rest is None:
        return zeros
    return rest if rest.size == size else Formula("+", "++", (zeros, rest), size)


def _with_part(formula: Formula, position: int, part: Formula) -> Formula:
    return replace(formula, parts=(*formula.parts[:position], part, *formula.parts[position + 1 :]))
