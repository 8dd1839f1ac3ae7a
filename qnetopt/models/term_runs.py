"""Holds the runs of one term, and what they show without a model."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array, unit_of

ROUNDING = 1e-12  # a smaller relative difference between runs is no noise
# This many batches must share an extreme value for it to be a bound, since two may tie by chance.
LEAST_TIES = 3
# They must also be this share of all batches, since a few ties among very many show nothing.
LEAST_TIED_SHARE = 0.1
# A point without exposure gets this share of a typical run's, as it still says that its numerator is not 0.
LEAST_EXPOSURE = 0.02


class Bound(NamedTuple):
    """Describes a value that many runs have and none passes, as zero is for a count or a clipped key."""

    value: float
    side: int  # 1 if all other runs lie above it, and −1 if below
    step: float  # the least distance of another run's numerator from it


@dataclass(frozen=True)
class TermRuns:
    """Holds a row per batch that defines the term. A denominator is 1 unless the term is a ratio."""

    points: Array  # the row of each batch's point
    counts: Array  # of its runs
    numerators: Array  # the mean over them
    denominators: Array

    def batches(self, kept: Array) -> "TermRuns":
        """Return the table of the batches that `kept` selects."""
        return TermRuns(self.points[kept], self.counts[kept], self.numerators[kept], self.denominators[kept])

    @cached_property
    def rows(self) -> Array:
        """Return the points that have a batch. The properties below have a value for each."""
        return np.unique(self.points)

    @cached_property
    def places(self) -> Array:
        """Return each batch's position among `rows`."""
        return np.searchsorted(self.rows, self.points)

    @cached_property
    def runs(self) -> Array:
        """Return each point's number of runs."""
        return np.bincount(self.places, self.counts)

    @cached_property
    def numerator_sums(self) -> Array:
        return np.bincount(self.places, self.counts * self.numerators)

    @cached_property
    def denominator_sums(self) -> Array:
        return np.bincount(self.places, self.counts * self.denominators)

    @cached_property
    def exposures(self) -> Array:
        """Return each point's weight: its runs, or for a ratio the sum of its denominators."""
        typical = np.abs(self.denominator_sums).sum() / max(self.runs.sum(), 1) or 1
        return np.where(self.denominator_sums == 0, LEAST_EXPOSURE * typical, self.denominator_sums)

    @cached_property
    def values(self) -> Array:
        """Return each point's mean. A ratio without a denominator gets the mean of the other points."""
        known = self.denominator_sums != 0
        values = self.numerator_sums / self.exposures
        return np.where(known, values, values[known].mean() if known.any() else 0)

    @property
    def means_have_one_sign(self) -> bool:
        """Return whether the points' means are all positive or all negative."""
        return bool((self.values > 0).all() or (self.values < 0).all())

    @property
    def batches_have_one_sign(self) -> bool:
        """Return whether the batches are all positive or all negative."""
        return bool((self.numerators > 0).all() or (self.numerators < 0).all())

    @cached_property
    def freedoms(self) -> Array:
        """Return the degrees of freedom of each point's `spreads`."""
        return np.maximum(np.bincount(self.places, self.denominators != 0) - 1, 0)

    @cached_property
    def spreads(self) -> Array:
        """Return the standard deviation at an exposure of 1, by each point's own runs; or 0."""
        residuals = self.numerators - self.values[self.places] * self.denominators
        residuals[np.abs(residuals) <= ROUNDING * np.abs(self.numerators)] = 0
        unit = unit_of(residuals)
        squares = np.bincount(self.places, self.counts * (residuals / unit) ** 2)
        variances = squares / np.maximum(self.freedoms, 1) * self.runs / np.abs(self.exposures)
        return np.where(self.freedoms > 0, unit * np.sqrt(variances), 0)

    @cached_property
    def bound(self) -> Bound | None:
        """Return the term's bound, if its runs show one."""
        known = self.denominators != 0
        ratios = self.numerators[known] / self.denominators[known]
        levels, ties = np.unique(ratios, return_counts=True)
        if len(levels) < 2:
            return None
        crowded = ties >= max(ties.max(), LEAST_TIES, LEAST_TIED_SHARE * len(ratios))
        crowded_ends = [end for end in (0, -1) if crowded[end]]
        zero_ends = [end for end in (0, -1) if levels[end] == 0]
        ends = crowded_ends + zero_ends
        if not ends:
            return None
        value = float(levels[ends[0]])
        side = 1 if ends[0] == 0 else -1
        distances = np.abs((ratios - value) * self.denominators[known]) * self.counts[known]
        beyond_rounding = np.abs(ratios - value) > ROUNDING * abs(value)
        return Bound(value, side, float(distances[beyond_rounding].min())) if beyond_rounding.any() else None

    @cached_property
    def agreeing_repeats(self) -> int:
        """Return how many repeats have agreed. Those at a bound say nothing about the noise."""
        informative = self.spreads == 0
        if self.bound:
            informative &= ~self.at_bound
        return int(self.freedoms[informative].sum())

    @cached_property
    def at_bound(self) -> Array:
        """Mark the points whose mean lies at the term's bound."""
        if not self.bound:
            return np.zeros(len(self.rows), bool)
        return np.abs(self.values - self.bound.value) <= ROUNDING * abs(self.bound.value)

    @cached_property
    def share_off_bound(self) -> float:
        """Return the share of the batches that do not lie at the term's bound."""
        if not self.bound:
            return 1
        return float(np.mean(self.numerators != self.bound.value * self.denominators))

    @cached_property
    def has_few_values(self) -> bool:
        """Return whether many points have equal values, as with small counts, so that repeats often agree."""
        values = self.values[~self.at_bound]
        if len(values) < 2:  # a lone value with many digits is no count
            return all(float(f"{value:.3g}") == value for value in values)
        return 4 * len(np.unique(values)) < 3 * len(values)
