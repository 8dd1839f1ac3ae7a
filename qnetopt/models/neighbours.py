"""Finds which points lie near each other, and which of very many a model should learn from."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from qnetopt.common.arrays import Array, ranks
from qnetopt.models.box import Box
from qnetopt.models.kernel import warped
from qnetopt.models.observations import Observations

CAPACITY = 220  # the most points in a model, since a fit's cost is cubic in them
# The capacity rises to this many points per dimension that matters, so that each can be learned.
CAPACITY_PER_DIMENSION = 3
NEAR_PER_ISOLATED = 2  # points near the incumbents per isolated point, since accuracy matters most there
FAVOURED = 15  # the best points, which stand for their place whatever their age; more would bias the model
# A distance in the unit cube within which points may be pooled, as their means hardly differ.
POOLING_DISTANCE = 0.015
COINCIDING = 1e-3  # a distance in the unit cube within which an exact point adds nothing to a model
BLOCK = 128  # rows whose distances are taken at once, to bound the memory


class Pools(NamedTuple):
    """Holds the points of a model. Each has its own runs, and perhaps those of points close by."""

    rows: Array  # of the observations, sorted
    members: Array  # the rows whose runs are used, sorted
    owners: Array  # each member's position among `rows`

    @classmethod
    def of(cls, rows: Array) -> "Pools":
        """Return a pool for each row alone."""
        return cls(np.sort(rows), np.sort(rows), np.arange(len(rows)))


@dataclass(frozen=True)
class Neighbours:
    """Measures the distances between some rows of the observations, by the features that matter."""

    seen: Observations
    rows: Array
    relevance: Array  # per feature; they add up to 1

    @classmethod
    def of(cls, seen: Observations, rows: Array, relevance: Array | None = None) -> "Neighbours":
        """Return the neighbours. Without a `relevance`, all features matter alike."""
        features = seen.features.shape[1]
        return cls(seen, rows, np.full(features, 1 / features) if relevance is None else relevance)

    @property
    def dimensions(self) -> float:
        """Return about how many features matter."""
        space = self.seen.space
        count = float(np.sum(self.relevance**0.5) ** 2)
        return count if space.acting_size == space.size else min(count, space.acting_size)

    @property
    def capacity(self) -> int:
        """Return the most points that a model may have."""
        return max(CAPACITY, int(CAPACITY_PER_DIMENSION * self.dimensions))

    def places(self, features: Array) -> Array:
        """Return the features, warped and weighted by their relevance, for Euclidean distances."""
        warps = Box.whole(self.seen.space).warps
        features = np.hstack([warped(features[:, : len(warps)], warps), features[:, len(warps) :]])
        return np.asarray(features * np.sqrt(self.relevance))

    @cached_property
    def _places(self) -> Array:
        return self.places(self.seen.features[self.rows])

    def nearest(self, points: Array) -> Array:
        """Return the rows, by their distance from the nearest of some points."""
        centres = self.places(self.seen.space.features(points))
        distances = np.min([((self._places - centre) ** 2).sum(axis=1) for centre in centres], axis=0)
        return np.asarray(self.rows[np.argsort(distances, kind="stable")])

    def box(self, centre: Array, rows: Array) -> Box:
        """Return the box about a point that holds some rows."""
        space = self.seen.space
        return Box.around(space, space.features(centre[None])[0], self.seen.features[rows])

    def for_whole_space(self, incumbents: Array) -> Pools:
        """Return the points for a model: those near the incumbents, and those that stand for a place.

        Under noise, any other point that lies close to one of those adds its runs to it.
        """
        if len(self.rows) <= self.capacity:
            return Pools.of(self.rows)
        by_distance = np.argsort(self.nearest(incumbents))
        priorities = np.minimum(by_distance, NEAR_PER_ISOLATED * ranks(self._isolation()))
        priorities = priorities / np.sqrt(self.seen.successes[self.rows])
        kept = np.sort(np.argsort(priorities, kind="stable")[: self.capacity])
        distances = cdist(self._places, self._places[kept])
        owners = distances.argmin(axis=1)
        owners[kept] = np.arange(len(kept))
        pooling_distance = 0 if self.seen.noiseless else POOLING_DISTANCE
        pooled = distances.min(axis=1) < pooling_distance
        pooled[kept] = True
        return Pools(self.rows[kept], self.rows[pooled], owners[pooled])

    def thinned(self) -> Array:
        """Return the rows less those that all but coincide with a better one, as in finite differences."""
        return np.asarray(self.rows[self._isolation() > COINCIDING**2])

    def _isolation(self) -> Array:
        """Return each point's squared distance from the nearest that comes before it (Preuss 2010).

        Without noise the better point comes first. With noise only the very best do, and then the newest: a
        choice by their own runs would keep those with favourable noise, and so bias the model.
        """
        places = self._places
        squares = np.einsum("ij,ij->i", places, places)
        priorities = ranks(self.seen.merit[self.rows])
        if not self.seen.noiseless:
            priorities = np.where(
                priorities < FAVOURED, priorities, FAVOURED + ranks(self.seen.visited[self.rows])
            )
        order = np.argsort(priorities)
        isolation = np.ones(len(places))
        for start in range(0, len(order), BLOCK):
            rows = order[start : start + BLOCK]
            earlier = order[: start + BLOCK]
            squared_distances = squares[earlier] - 2 * places[rows] @ places[earlier].T + squares[rows, None]
            squared_distances[:, start:][np.triu_indices(len(rows))] = 1
            isolation[rows] = squared_distances.min(axis=1)
        return isolation
