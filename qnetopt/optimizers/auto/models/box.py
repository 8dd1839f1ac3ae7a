"""The part of the space that a model sees as its unit cube."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.space import Space

THINNEST, THINNEST_TILTED = 0.1, 0.03  # an edge, as a share of the longest
TILT = 0.5  # good points mark a valley if they are this much thinner one way than chance would make them
LEAST_EACH = 3  # good points per dimension, to show one
NEXT_LEVELS = 1.5  # of an integer, to either side


@dataclass(frozen=True)
class Box:
    """Over the dimensions that have an order. It holds every choice of the others."""

    centre: Array
    edges: Array  # a row each

    @classmethod
    def of(cls, space: Space) -> "Box":
        """The whole space."""
        count = int(np.count_nonzero(~space.categorical))
        return cls(np.full(count, 0.5), np.eye(count))

    @classmethod
    def around(cls, space: Space, centre: Array, features: Array, valley: Array | None) -> "Box":
        """It holds `features`. Its edges lie along the rows of `valley`, or else along the axes."""
        plain = ~space.categorical
        centre, offsets = centre[: plain.sum()], (features - centre)[:, : plain.sum()]
        if valley is not None:
            half = np.abs(offsets @ np.linalg.inv(valley)).max(axis=0)
            return cls(centre, 2 * np.maximum(half, THINNEST * half.max())[:, None] * valley)
        half, level = np.abs(offsets).max(axis=0), (space.discrete / (space.high - space.low + 1))[plain]
        half = np.maximum(np.maximum(half, THINNEST * half.max(initial=1e-9)), NEXT_LEVELS * level)
        low, high = np.maximum(centre - half, 0), np.minimum(centre + half, 1)
        return cls((low + high) / 2, np.diag(high - low))

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.edges)

    def __call__(self, features: Array) -> Array:
        count = len(self.centre)
        return np.hstack([(features[:, :count] - self.centre) @ self._inverse + 0.5, features[:, count:]])

    def steps(self, space: Space) -> Array:
        """The edges as steps in the unit cube, with one more for each categorical."""
        steps = np.eye(space.size)
        steps[np.ix_(~space.categorical, ~space.categorical)] = self.edges
        return steps


def valley_of(space: Space, offsets: Array) -> Array | None:
    """The principal axes of good points, each of their length, if they lie in a tilted valley."""
    count, size = offsets.shape
    if space.discrete.any() or count < LEAST_EACH * size or not offsets.any():
        return None
    sizes = np.sqrt((offsets**2).mean(axis=0))
    sizes = np.maximum(sizes, THINNEST * sizes.max())
    scaled = offsets / sizes
    correlations = scaled.T @ scaled / count
    np.fill_diagonal(correlations, 1)
    variances, axes = np.linalg.eigh(correlations)
    lengths = np.sqrt(np.maximum(variances, THINNEST_TILTED**2))
    by_chance = 1 - np.sqrt(size / count)  # Marchenko and Pastur 1967
    return (axes * lengths).T * sizes if lengths[0] < TILT * by_chance else None
