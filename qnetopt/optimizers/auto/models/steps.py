"""A chance that is either the same everywhere, or steps once along one feature.

Each side's chance has a beta prior, and the step's place a uniform one, so the posterior is exact.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import betaln, logsumexp

from qnetopt.common.arrays import Array

HITS, MISSES = 0.3, 2.0  # of the beta prior, which expects a side with none
SURE = 10  # the Bayes factor from which a step is believed


def _evidence(hits: Array, trials: Array) -> Array:
    return betaln(HITS + hits, MISSES + trials - hits) - betaln(HITS, MISSES)


class Steps:
    """A row of `features` has had `trials`, with `hits` among them."""

    def __init__(self, features: Array, trials: Array, hits: Array) -> None:
        order = np.argsort(features, axis=0, kind="stable")
        self.places = np.take_along_axis(features, order, axis=0)
        # Sides × the gaps between the places × features.
        self.trials, self.hits = (
            np.array([below := np.cumsum(counts[order], axis=0)[:-1], counts.sum() - below])
            for counts in (trials, hits)
        )
        self.overall = (HITS + hits.sum()) / (HITS + MISSES + trials.sum())
        gaps = np.diff(self.places, axis=0) + 1e-300
        scores = _evidence(self.hits, self.trials).sum(axis=0) + np.log(gaps / gaps.sum())
        self.weights = np.exp(scores - (total := logsumexp(scores)))
        self.believed = bool(total - _evidence(hits.sum(), trials.sum()) > np.log(SURE))
        low, high = self.weights * (HITS + self.hits) / (HITS + MISSES + self.trials)
        self.curves = low.sum(axis=0) + np.pad(np.cumsum(high - low, axis=0), ((1, 0), (0, 0)))

    def __call__(self, features: Array) -> Array:
        """The posterior mean."""
        if not self.believed:
            return np.full(len(features), self.overall)
        return np.sum(list(map(np.interp, features.T, self.places.T, self.curves.T)), axis=0)

    def sample(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        """One from the posterior, given that there is a step."""
        gap, axis = divmod(rng.choice(self.weights.size, p=self.weights.ravel()), self.weights.shape[1])
        hits, trials = self.hits[:, gap, axis], self.trials[:, gap, axis]
        chances = rng.beta(HITS + hits, MISSES + trials - hits)
        return lambda features: np.interp(features[:, axis], self.places[gap : gap + 2, axis], chances)
