"""Remembers which points were run with the same seeds, as those may share their luck."""

from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array

MOST_VISITS = 20_000  # the newest that are kept, to bound the time that a long search spends on them


class SharedSeeds(NamedTuple):
    """Holds a row for each visit to a point whose seeds another point had too."""

    ids: Array  # of the points
    groups: Array  # equal for visits with the same seeds
    runs: Array

    @classmethod
    def empty(cls) -> "SharedSeeds":
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0))

    def with_visits(self, ids: Array, groups: Array, runs: Array) -> "SharedSeeds":
        """Return the table with a cycle's visits, whose `groups` are numbered from 0."""
        is_shared = np.bincount(groups)[groups] > 1
        new_groups = groups + self.groups.max(initial=-1) + 1
        pairs = zip(self, (ids, new_groups, runs), strict=True)
        return SharedSeeds(*(np.r_[old, new[is_shared]][-MOST_VISITS:] for old, new in pairs))

    def between(self, ids: Array) -> Array:
        """Return how many seeds each two of these points have in common. The `ids` must be sorted."""
        is_wanted = np.isin(self.ids, ids)
        groups, columns = np.unique(self.groups[is_wanted], return_inverse=True)
        membership = np.zeros((len(ids), len(groups)))
        membership[np.searchsorted(ids, self.ids[is_wanted]), columns] = np.sqrt(self.runs[is_wanted])
        return np.asarray(membership @ membership.T)
