"""Defines the link between a term's mean and the latent values of its Gaussian process.

A link acts on the mean and never on a run (McCullagh and Nelder 1989). Each is linear in one part and
logarithmic in another, so that cliffs and spans of decades look smooth. The knee is the scale at which one
turns into the other. The candidates are numbered by their rung, and the marginal likelihood picks one.
"""

from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.term_runs import TermRuns

# A rung's knee, as a share of the values' spread. Negative rungs stretch the lowest values, and positive ones
# the highest. Rung 0 is straight.
KNEES = [1e6, 1, 0.25, 0.06, 0.015, 0.003, 5e-4, 5e-5]
LOGARITHM = len(KNEES)  # the rung of the plain logarithm, of the distance from zero or from a bound
# The rungs above that are logarithmic near a bound and straight far from it. These are their knees, as shares
# of the typical distance from the bound.
SOFT_KNEES = [1, 0.25, 0.06]
# The plain logarithm turns linear at this share of the least distance from the bound, far from all data.
NEAR_BOUND = 1e-7
TINY = 1e-290  # the least scale, which leaves room to multiply it by small shares without underflow
# This share of the points may lie beyond the value that a rung stretches, so that no outlier sets it.
END_SHARE = 0.05
MAX_EXPONENT = 100  # an argument of the exponential, beyond which it would overflow when squared


class Link(NamedTuple):
    """Maps latent values to middle + knee × g(offset + scale × latent), where g is sinh or softplus."""

    middle: float
    knee: float
    offset: float
    scale: float
    softplus: bool = False

    def mean(self, latent: Array) -> Array:
        """Return the means at these latent values, which is the inverse link."""
        argument = self._argument(latent)
        height = np.logaddexp(0, argument) if self.softplus else np.sinh(argument)
        return self.middle + self.knee * height

    def slope(self, latent: Array) -> Array:
        """Return the derivative of the mean, which is positive."""
        argument = self._argument(latent)
        derivative = 1 / (1 + np.exp(-argument)) if self.softplus else np.cosh(argument)
        return self.knee * self.scale * derivative

    def log_slope(self, latent: Array) -> Array:
        """Return the logarithm of the slope over that at a latent value of 0."""
        return np.log(self.slope(latent) / self.slope(np.zeros(1)))

    def latent(self, mean: Array) -> Array:
        """Return the latent values of these means."""
        height = (mean - self.middle) / self.knee
        if self.softplus:
            height = np.maximum(height, np.exp(-MAX_EXPONENT))
            return (height + np.log(-np.expm1(-height)) - self.offset) / self.scale
        return (np.arcsinh(height) - self.offset) / self.scale

    def _argument(self, latent: Array) -> Array:
        highest = np.inf if self.softplus else MAX_EXPONENT
        return np.minimum(np.maximum(self.offset + self.scale * latent, -MAX_EXPONENT), highest)


def starting_means(runs: TermRuns, counted: bool) -> Array:
    """Return each point's mean. Of a `counted` term it is drawn a little away from the bound."""
    if not (counted and runs.bound):
        return runs.values
    weights = np.abs(runs.exposures)
    distances = np.abs(runs.values - runs.bound.value)
    overall = np.average(distances, weights=weights)
    half_step = runs.bound.step / 2
    shrunk_distances = (weights * distances + half_step) / (weights + half_step / overall)
    return np.asarray(runs.bound.value + runs.bound.side * shrunk_distances)


def link_on(rung: int, runs: TermRuns, counted: bool) -> Link:
    """Return a rung's link, scaled so that the points' latent values have a variance of about 1."""
    values = starting_means(runs, counted)
    least_spread = 1e-12 * np.abs(values).max() + TINY
    if np.ptp(values) <= least_spread and not counted:  # nothing is known of it but its size
        return Link(float(values[0]), float(least_spread), 0, 1e-3)
    side = 1
    if rung > LOGARITHM:
        assert runs.bound
        middle = runs.bound.value
        side = runs.bound.side
        typical = np.quantile(np.abs(values - middle)[~runs.at_bound], 1 - END_SHARE)
        knee = side * SOFT_KNEES[rung - LOGARITHM - 1] * typical
    elif rung == LOGARITHM:
        middle = runs.bound.value if counted and runs.bound else 0.0
        # A mean that was drawn only a little way from a bound may have been rounded back onto it.
        knee = NEAR_BOUND * max(np.abs(values - middle).min(), np.spacing(abs(middle)), TINY)
    else:
        middle = float(np.quantile(values, 1 - END_SHARE if rung > 0 else END_SHARE))
        spread = np.median(np.abs(values - middle))
        knee = KNEES[abs(rung)] * (spread if spread > least_spread else np.ptp(values))
    plain = Link(middle, float(knee), 0, 1, rung > LOGARITHM)
    arguments = plain.latent(values)
    least_scale = _least_scale_of_counts(runs) if counted else 0.0
    scale = max(arguments.std(), least_scale)
    return plain._replace(offset=float(arguments.mean()), scale=side * float(scale))


def _least_scale_of_counts(runs: TermRuns) -> float:
    """Return the least spread of a count's logarithmic rate, since runs of 0 and 1 hide how widely it ranges.

    The rarer the events are, the more decades it may span. With one in a hundred runs the spread is 2.
    """
    assert runs.bound
    events = np.abs(runs.exposures) @ np.abs(runs.values - runs.bound.value) / runs.bound.step
    return max(float(np.log10(runs.runs.sum() / max(events, 1))), 1.0)
