"""This module estimates many outputs' gradients from pairs of points, if each depends on few features.

Each slope has a spike-and-slab prior (Mitchell and Beauchamp 1988): it is either zero or clearly there.
"""

import numpy as np

from qnetopt.common.arrays import Array

# A cycle keeps this share of the evidence for a slope, since what an output depends on seldom changes.
EVIDENCE_KEPT = 0.95
# A cycle keeps this share of the slopes' estimates, which go stale as the centre moves.
SLOPES_KEPT = 0.7
# This is the prior probability that an output depends on a feature. It is small, as gradients are sparse.
PRIOR_CHANCE = 0.03
# A real slope has this prior variance, in units of its estimate's, which makes three standard errors.
SLAB_VARIANCE = 9.0
# This quantile of the residuals is their usual size, which a few outliers do not affect.
CLIPPING_QUANTILE = 0.8
# Residuals are clipped at this multiple of their usual size, so that no single pair dominates.
CLIPPING_FACTOR = 4
# A slope keeps at most this log Bayes factor from the past, so that it can be dropped again.
MOST_EVIDENCE = 20
# That log Bayes factor falls by this much in a cycle without fresh evidence.
EVIDENCE_DECAY = 0.1
# This keeps a denominator from being zero.
TINY = 1e-300


class RunningMean:
    """A running mean weighs values by their precision, and forgets old ones exponentially."""

    def __init__(self, keep: float, shape: tuple[int, ...]) -> None:
        self.keep = keep
        self.total = np.zeros(shape)
        self.weight = np.zeros(shape)
        self.variance = np.zeros(shape)  # of the total

    def add(self, values: Array, precision: Array) -> None:
        self.total = self.keep * self.total + precision * values
        self.weight = self.keep * self.weight + precision
        self.variance = self.keep**2 * self.variance + precision

    def mean(self) -> Array:
        return self.total / (self.weight + TINY)

    def z_squared(self) -> Array:
        """Return the square of the mean over its standard error."""
        return self.total**2 / (self.variance + TINY)


class SparseGradients:
    """This holds each output's current slope by each feature, and the probability that it is not zero."""

    def __init__(self, outputs: int, features: int) -> None:
        self.current = RunningMean(SLOPES_KEPT, (outputs, features))
        self.lasting = RunningMean(EVIDENCE_KEPT, (outputs, features))
        self.faint = RunningMean(EVIDENCE_KEPT, (features,))  # the weighted sum of the slopes in doubt
        self.evidence = np.zeros((outputs, features))
        self.chance = np.full((outputs, features), PRIOR_CHANCE)
        self.error = np.nan  # of the latest changes in the weighted sum, as predicted beforehand

    def add(self, steps: Array, changes: Array, weights: Array) -> Array:
        """Learn from pairs, and return this cycle's slope of the outputs' weighted sum.

        `steps` is a table of pairs × features, and `changes` one of pairs × outputs.
        """
        known = self.chance * self.current.mean()
        predicted = steps @ known.T
        self.error = float(np.abs((changes - predicted) @ weights).mean())
        # What is known already is taken off, as far as it still fits, so that it hides nothing else.
        shrinkage = np.clip((predicted * changes).sum(axis=0) / ((predicted**2).sum(axis=0) + TINY), 0, 1)
        unexplained = changes - shrinkage * predicted
        # One starved user must not steer a cycle.
        limit = CLIPPING_FACTOR * np.quantile(np.abs(unexplained), CLIPPING_QUANTILE, axis=0)
        unexplained = np.where(limit > 0, np.clip(unexplained, -limit, limit), unexplained)
        squared_steps = (steps**2).sum(axis=0)
        slopes = shrinkage[:, None] * known + unexplained.T @ steps / (squared_steps + TINY)
        precision = squared_steps / _noise(unexplained)[:, None]
        self.current.add(slopes, precision)
        self.lasting.add(slopes, precision)
        self._update_chances()

        # Effects too small to show for any one output may add up, as when all users share one server.
        spike_weights = weights[:, None] * (1 - self.chance)
        faint_precision = squared_steps / _noise(unexplained @ spike_weights)
        self.faint.add((spike_weights * slopes).sum(axis=0), faint_precision)
        # They count once they stand out from the noise by more than the noise itself.
        share = max(0.0, 1 - 2 / (self.faint.z_squared().mean() + TINY))
        return np.asarray(((weights[:, None] * self.chance + share * spike_weights) * slopes).sum(axis=0))

    def slopes(self) -> Array:
        """Return a table of outputs × features. Slopes in doubt count as far as they stand out together."""
        spike_weights = 1 - self.chance
        weighted_sum = (spike_weights * self.lasting.z_squared()).sum(axis=1)
        pooled_z_squared = weighted_sum / (spike_weights.sum(axis=1) + TINY)
        share = np.maximum(0, 1 - 1 / (pooled_z_squared + TINY))[:, None]
        return np.asarray((self.chance + share * spike_weights) * self.current.mean())

    def _update_chances(self) -> None:
        """Let the evidence fade only slowly, since a slope vanishes at the best point."""
        z_squared = self.lasting.z_squared()
        evidence = (z_squared * SLAB_VARIANCE / (1 + SLAB_VARIANCE) - np.log1p(SLAB_VARIANCE)) / 2
        self.evidence = np.maximum(evidence, np.minimum(self.evidence, MOST_EVIDENCE) - EVIDENCE_DECAY)
        self.chance = 1 / (1 + (1 - PRIOR_CHANCE) / PRIOR_CHANCE * np.exp(-self.evidence))


def _noise(residuals: Array) -> Array:
    """Return each column's mean square. A column of zeros says nothing, so its noise is infinite."""
    squares = (residuals**2).mean(axis=0)
    return np.where(squares > 0, squares, np.inf)
