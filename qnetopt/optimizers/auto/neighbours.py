"""Which of the points that were tried lie near each other, by the features that matter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnetopt.common.arrays import Array, ranks

BLOCK = 128  # rows whose distances are taken at once
LONE_SHARE = 2  # near points in a model, per point that stands alone


@dataclass(frozen=True)
class Neighbours:
    """A row per point."""

    features: Array
    scores: Array
    relevance: Array  # per feature

    @property
    def dimensions(self) -> float:
        """About how many features matter."""
        return float(np.sum(self.relevance**0.5) ** 2)

    def distances(self, centre: Array, features: Array | None = None) -> Array:
        return np.sqrt(((self.features if features is None else features) - centre) ** 2 @ self.relevance)

    def nearest(self, centres: Array) -> Array:
        """The rows, by their distance from the nearest of `centres`."""
        return np.argsort(np.min([self.distances(centre) for centre in centres], axis=0), kind="stable")

    @cached_property
    def isolation(self) -> Array:
        """The distance to the nearest better point (Preuss 2010), and 1 for the best."""
        scaled = self.features * np.sqrt(self.relevance)
        squares, found = np.einsum("ij,ij->i", scaled, scaled), np.ones(len(scaled))
        order = np.argsort(-self.scores, kind="stable")
        for start in range(0, len(order), BLOCK):
            rows, better = order[start : start + BLOCK], order[: start + BLOCK]
            gaps = squares[better] - 2 * scaled[rows] @ scaled[better].T + squares[rows, None]
            gaps[:, start:][np.triu_indices(len(rows))] = 1
            found[rows] = gaps.min(axis=1)
        return np.sqrt(np.maximum(found, 0))

    def sample(self, centres: Array, count: int, weights: Array) -> Array:
        """Rows for a model of the whole space: those near `centres`, and those that stand for a region."""
        lone = ranks(self.isolation)
        turns = np.minimum(np.argsort(self.nearest(centres)), LONE_SHARE * lone) / np.sqrt(weights)
        return np.sort(np.argsort(turns, kind="stable")[:count])
