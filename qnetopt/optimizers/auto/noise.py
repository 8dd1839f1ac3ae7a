"""Whether the simulator has noise, and whether that is even, as far as repeated points show."""

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.cycle import Cycle

ROUNDING = 1e-12  # a smaller relative difference is none
REMEMBERED = 5000  # points
LEAST, DOUBT = 12, 2  # points with a spread that `unevenness` needs; and the standard errors that it deducts
GROWING = 0.4  # a rank correlation


class NoiseWatch:
    def __init__(self) -> None:
        self.noisy = False  # two runs at one point have differed
        self.repeated = False  # a point above the lowest has had two: a plateau alone may have no noise
        self.lowest = np.inf
        self.known: dict[bytes, float] = {}

    @property
    def exact(self) -> bool:
        return self.repeated and not self.noisy

    def add(self, cycle: Cycle) -> None:
        if self.noisy:
            return
        means, before = cycle.objective, np.full(len(cycle.points), np.nan)
        for i in np.flatnonzero(np.isfinite(means)):
            before[i] = self.known.pop(key := cycle.points[i].tobytes(), np.nan)
            self.known[key] = means[i]
        self.known = dict(list(self.known.items())[-REMEMBERED:])
        changes, self.lowest = (
            np.fmax(cycle.sem, np.abs(means - before)),
            np.fmin.reduce(means, initial=self.lowest),
        )
        self.noisy = bool((changes > ROUNDING * np.abs(means)).any())
        self.repeated |= bool(np.isfinite(changes[means > self.lowest]).any())


def unevenness(runs: Array, spreads: Array, scores: Array) -> float:
    """The logarithm of the noise's mean variance over its geometric mean, at least (Bartlett 1937).

    A spread is the root mean square of a point's runs. Points without noise, as on a plateau, do not count.
    Nor does noise that grows with the score, as a count's does: it is even where it matters, at the peak.
    """
    from scipy.special import digamma, polygamma

    if np.count_nonzero(own := (runs > 1) & (spreads > ROUNDING * spreads.max())) < LEAST:
        return 0.0
    ranks = np.argsort(np.argsort([scores[own], spreads[own]]))
    if np.asarray(np.corrcoef(ranks))[0, 1] > GROWING:
        return 0.0
    half = (runs[own] - 1) / 2
    squares, weights = (spreads[own] / spreads.max()) ** 2 * runs[own] / 2, half / half.sum()
    gap = np.log(squares.sum() / half.sum()) - weights @ (np.log(squares) - digamma(half))
    return float(gap - DOUBT * np.sqrt(weights**2 @ polygamma(1, half)))
