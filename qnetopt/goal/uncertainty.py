"""A function of means, with its error.

The means are resampled from their joint normal law, so correlations and curvature count. Where `min`, `max`
or `abs` has near ties, they are taken as exact, which is the least favourable case (Andrews and Soares 2010).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array, unit_of
from qnetopt.common.results import Figure
from qnetopt.goal.estimates import LEVEL, figure_of
from qnetopt.goal.formula import Kinks
from qnetopt.goal.outputs import Outputs

DRAWS = 2000
STEP = 1e-4  # of a deviation, for derivatives
CURVED = 0.1  # the share of the error that must be more than a slope, for Student's interval not to hold
HUGE = 1e100  # stands for an error that is infinite or undefined
WILD = 5  # errors beyond this many of the usual ones, as near a pole, count as that many
Function = Callable[[Array, Kinks], Array]  # from rows of means to a value per row


class Estimate:
    """The estimate of a function of means from some runs, with its standard error and bounds.

    `runs` has a row per run that did not fail, with NaN for an output that the run lacked.
    """

    def __init__(self, function: Function, runs: Array) -> None:
        self.function = function
        self.runs = runs
        infinite = np.isinf(runs).any(axis=0)
        self.has_infinity = bool(infinite.any())
        present = ~np.isnan(runs)
        counts = present.sum(axis=0)
        self.count = int(counts.min()) if len(counts) else math.inf
        with np.errstate(all="ignore"):
            # So that equal values have exactly their mean.
            first = np.fmax.reduce(runs, axis=0, initial=-np.inf)
            self.means = first + np.nansum(runs - first, axis=0) / counts
            self.means[infinite] = np.nansum(runs[:, infinite], axis=0)
            self.steps = np.zeros((DRAWS, len(counts)))
            if 2 <= self.count < math.inf:
                deviations = np.where(present & ~infinite, runs - self.means, 0)
                self.steps = _draws(deviations / np.sqrt(counts * (counts - 1.0)))
            active, tied = self._errors(1)
            self.sem, self.curved = self._spread(active, tied) if self.count >= 2 else (math.nan, False)

    def _errors(self, stretch: float) -> tuple[Array, Array]:
        """Return the function's errors at the stretched draws, with kinks `active` and with them `tied`.

        With a `stretch` of 1 this also sets `mean`.
        """
        rows = np.vstack([self.means, self.means + stretch * self.steps])
        active = self.function(rows, "active")
        tied = self.function(rows, "tied")
        if stretch == 1:
            # A division by a mean of zero has no value, but an infinite output is one.
            self.mean = float(active[0]) if np.isfinite(active[0]) or self.has_infinity else math.nan
        return active[1:] - active[0], tied[1:] - tied[0]

    def _spread(self, active: Array, tied: Array) -> tuple[float, bool]:
        """Return the standard error, and whether the function is too curved for Student's interval."""
        if not math.isfinite(self.mean) or np.isnan(active).all():
            return math.nan, False
        unit = unit_of(np.where(np.isfinite(tied), tied, 0))
        linear = self._linear_errors() / unit
        errors = np.nan_to_num(np.array([active, tied]) / unit, nan=HUGE, posinf=HUGE, neginf=-HUGE)
        is_linear = np.allclose(errors, linear, rtol=0, atol=1e-3 * _rms(linear))
        if is_linear:
            return unit * _rms(errors[0]), False  # unlike `linear`, these are free of the step's rounding
        errors = _without_wild_draws(errors)
        sem = max(_rms(errors[0]), _rms(errors[1]))
        return unit * sem, _rms(errors - linear) > CURVED * sem

    def _linear_errors(self) -> Array:
        """Return how far each draw moves the function to first order, as a central difference."""
        forward = self._errors(STEP)[0] / STEP
        backward = np.roll(forward, len(forward) // 2)  # the draws come in opposite pairs
        return np.asarray(np.nan_to_num((forward - backward) / 2, posinf=0, neginf=0))

    def bounds(self, tail: float) -> list[float]:
        """Return a lower and an upper bound, each of which is wrong with a chance of at most about `tail`."""
        from scipy.special import ndtri, stdtrit

        if not self.sem > 0 or tail == 0.5:
            end = self.mean if math.isfinite(self.sem) else math.nan
            return [end, end]
        reach = float(stdtrit(self.count - 1, 1 - tail))
        if not self.curved:
            return [self.mean - reach * self.sem, self.mean + reach * self.sem]
        with np.errstate(all="ignore"):
            active, tied = self._errors(reach / ndtri(1 - tail) + 1e-12)
        # The percentile bootstrap follows a rising function exactly. Where the function is clipped,
        # the branch that is not active may be the true one.
        percentile = _tails(active if np.any(active) else tied, tail)
        # The basic bootstrap undoes a bias, such as that of a minimum.
        basic = _tails(-tied, tail)
        basic = np.where(np.isfinite(basic), basic, 0)
        return [self.mean + min(percentile[0], basic[0], 0), self.mean + max(percentile[1], basic[1], 0)]

    def to_json(self) -> Figure:
        """Return the figure. It has `runs` unless it follows from the inputs alone."""
        figure = figure_of(self.mean, self.sem)
        figure["interval"] = self.bounds((1 - LEVEL) / 2)
        if math.isfinite(self.count):
            figure["runs"] = int(self.count)
        return figure


def of_columns(function: Any, columns: list[int], numbers: Array) -> Function:
    """Turn a function of a point's numbers and all its means into one of these columns' means alone."""

    def of_means(means: Array, kinks: Kinks) -> Array:
        full = np.zeros((len(means), max(columns, default=0) + 1))
        full[:, columns] = means
        return function(numbers, full, kinks)[:, 0]

    return of_means


def estimate_of(function: Any, columns: list[int], numbers: Array, outputs: Outputs) -> Estimate:
    """Estimate a function that reads these columns, from the runs of one point."""
    return Estimate(of_columns(function, columns, numbers), outputs.values[~outputs.failed][:, columns])


def _draws(influence: Array) -> Array:
    """Return errors of the means, in opposite pairs, with exactly the covariance of `influence`'s columns."""
    units = np.array([unit_of(column) for column in influence.T])
    root = np.linalg.qr(influence / units, mode="r")
    normal = np.random.default_rng(0).standard_normal((DRAWS // 2, len(root)))
    if len(root) <= DRAWS // 8:
        normal = np.linalg.qr(normal)[0] * np.sqrt(DRAWS // 2)
    return np.vstack([normal, -normal]) @ root * units


def _without_wild_draws(errors: Array) -> Array:
    """Return the errors, clipped so that a few draws near a pole of the function cannot set their spread."""
    is_finite = np.abs(errors) < HUGE
    reach = WILD * np.quantile(np.abs(errors[is_finite]), 0.8) if is_finite.any() else 0
    if not reach:
        return np.where(is_finite, errors, 0)
    return np.asarray(np.clip(errors, -reach, reach))


def _tails(errors: Array, tail: float) -> Array:
    """Return the two errors beyond each of which the share `tail` of the defined ones lies."""
    return np.quantile(errors[~np.isnan(errors)], [tail, 1 - tail], method="nearest")


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def linearized(
    function: Callable[[Array, Array], Array], numbers: Array, means: Array, runs: Array, counts: Array
) -> Array:
    """Return how far each run moves the function of its point's means, to first order.

    The moves of one point's runs add up to zero.

    `counts` says how many rows of `runs` each point has.
    """
    numbers = np.repeat(numbers, counts, axis=0)
    means = np.repeat(means, counts, axis=0)
    present = ~np.isnan(runs)
    starts = np.cumsum(counts) - counts

    def count_in_point(marks: Array) -> Array:
        return np.repeat(np.add.reduceat(marks, starts, dtype=np.int64), counts, axis=0)

    having = count_in_point(present)
    succeeded = count_in_point(np.asarray(present.any(axis=1, keepdims=True)))
    # An output that some runs lack rests on the others.
    with np.errstate(all="ignore"):
        deviations = np.where(present & np.isfinite(means), runs - means, 0)
        steps = STEP * deviations * succeeded / np.maximum(having, 1)
        moves = (function(numbers, means + steps) - function(numbers, means - steps)) / (2 * STEP)
    return np.where(np.isfinite(moves), moves, 0)
