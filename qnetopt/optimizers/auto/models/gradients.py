"""Spike-and-slab inclusion probabilities of each user's gradient, from pairs of points."""

import numpy as np

from qnetopt.common.arrays import Array

LONG, SHORT = 0.95, 0.7  # what one cycle keeps of the evidence, and of the current slopes
PRIOR = 0.03  # the chance that a user depends on a feature, before any data
SIGNAL = 9.0  # a real slope's variance, in units of its estimate's
USUAL, CLIPPED = 0.8, 4  # a quantile of the changes, and how many times that one may count
MOST_EVIDENCE, FADING = 20, 0.1  # what a slope keeps of its past evidence, and loses in a cycle
TINY = 1e-300


class Running:
    """A precision-weighted mean that forgets."""

    def __init__(self, keep: float, shape: tuple[int, ...]) -> None:
        self.keep = keep
        self.total, self.weight, self.variance = np.zeros((3, *shape))

    def add(self, values: Array, precision: Array) -> None:
        self.total = self.keep * self.total + precision * values
        self.weight = self.keep * self.weight + precision
        self.variance = self.keep**2 * self.variance + precision

    def mean(self) -> Array:
        return self.total / (self.weight + TINY)

    def z_squared(self) -> Array:
        return self.total**2 / (self.variance + TINY)


class SparseGradients:
    """Per user and feature: the current slope, and the chance that there is one."""

    def __init__(self, users: int, features: int) -> None:
        self.current, self.lasting = Running(SHORT, (users, features)), Running(LONG, (users, features))
        self.rest = Running(LONG, (features,))
        self.evidence = np.zeros((users, features))
        self.chance = np.full((users, features), PRIOR)
        self.error = np.nan  # of the latest differences in the users' sum, as predicted beforehand

    def add(self, steps: Array, changes: Array) -> Array:
        """`steps` is pairs × features and `changes` pairs × users. Returns this cycle's slope of the sum."""
        known = self.chance * self.current.mean()
        predicted = steps @ known.T
        self.error = float(np.abs((changes - predicted).sum(axis=1)).mean())
        # What is known already is taken off, as far as it still fits, so that it hides nothing else.
        trust = np.clip((predicted * changes).sum(axis=0) / ((predicted**2).sum(axis=0) + TINY), 0, 1)
        left = changes - trust * predicted
        limit = CLIPPED * np.quantile(np.abs(left), USUAL, axis=0)  # one starved user must not steer a cycle
        left = np.where(limit > 0, np.clip(left, -limit, limit), left)

        moved = (steps**2).sum(axis=0)
        slopes = trust[:, None] * known + left.T @ steps / (moved + TINY)
        noise = (left**2).mean(axis=0)
        precision = moved / np.where(noise > 0, noise, np.inf)[:, None]
        self.current.add(slopes, precision)
        self.lasting.add(slopes, precision)
        # The logarithm of a Bayes factor. It fades slowly, since a slope vanishes at the best point.
        evidence = (self.lasting.z_squared() * SIGNAL / (1 + SIGNAL) - np.log1p(SIGNAL)) / 2
        self.evidence = np.maximum(evidence, np.minimum(self.evidence, MOST_EVIDENCE) - FADING)
        self.chance = 1 / (1 + (1 - PRIOR) / PRIOR * np.exp(-self.evidence))

        # Effects too small to show for any one user may add up, as when all share one server.
        doubt = 1 - self.chance
        noise = ((left @ doubt) ** 2).mean(axis=0)
        self.rest.add((doubt * slopes).sum(axis=0), moved / np.where(noise > 0, noise, np.inf))
        # They count once they stand out from the noise by more than the noise itself.
        share = max(0.0, 1 - 2 / (self.rest.z_squared().mean() + TINY))
        return ((self.chance + share * doubt) * slopes).sum(axis=0)

    def slopes(self) -> Array:
        """Per user and feature. Those that do not stand out count as far as they do together."""
        doubt = 1 - self.chance
        together = (doubt * self.lasting.z_squared()).sum(axis=1) / (doubt.sum(axis=1) + TINY)
        share = np.maximum(0, 1 - 1 / (together + TINY))[:, None]
        return (self.chance + share * doubt) * self.current.mean()
