"""Makes skewed noise symmetric, for the choice of a term's link and hyperparameters.

Most exponential waits fall short of their mean, and a few pass it by far. A normal likelihood rewards any
model that mimics this, such as one that wiggles through the single runs. The cube roots of such runs are all
but normal (Wilson and Hilferty 1931), so models are compared on those. Predictions rest on the plain runs.
"""

from dataclasses import dataclass, replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.term_runs import TermRuns

# Noise is wide if half the batches differ from their mean by more than this factor.
WIDE_FACTOR = 1.4


@dataclass(frozen=True)
class Skew:
    """Holds runs of one sign, and each batch's numerator as a multiple of what a model expects."""

    runs: TermRuns
    ratios: Array

    @classmethod
    def of(cls, runs: TermRuns, means: Array) -> "Skew":
        """Return the runs against each point's fitted mean, which may have crossed zero."""
        sign = np.sign(runs.numerators[0])
        sizes = np.maximum(sign * means, np.abs(runs.values).min())
        return cls(runs, np.abs(runs.numerators) / (sizes[runs.places] * runs.denominators))

    @property
    def is_wide(self) -> bool:
        """Return whether the runs scatter by factors, so that their noise must grow with their mean."""
        return bool(np.median(np.abs(np.log(self.ratios))) > np.log(WIDE_FACTOR))

    def symmetric_runs(self) -> TermRuns:
        """Return runs that scatter about the fitted means as the cube roots do about their own mean."""
        roots = np.cbrt(self.ratios)
        expected = self.runs.numerators / self.ratios
        return replace(self.runs, numerators=expected * (1 + 3 * (roots - roots.mean())))

    def log_stretches(self) -> Array:
        """Return, per point, the mean logarithm of the derivative of its runs by the symmetric ones."""
        places = self.runs.places
        return 2 / 3 * np.bincount(places, np.log(self.ratios)) / np.bincount(places)
