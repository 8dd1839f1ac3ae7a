"""Keeps runs in bounded memory: one by one at first, and as batch means once a point has very many."""

from dataclasses import dataclass, replace

import numpy as np

from qnetopt.common.arrays import Array

# A point keeps at most this many batches, which are ample to estimate its noise.
MOST_BATCHES = 128
# A point keeps at most this many batches × outputs, so that many outputs cannot exhaust the memory.
MOST_CELLS = 20_000


@dataclass(frozen=True)
class Batches:
    """Holds a row per batch, point after point, of the runs that succeeded."""

    keys: Array  # the point's id times `MOST_BATCHES`, plus the batch's number
    counts: Array  # per output, the runs that define it
    means: Array  # per output; 0 where no run defines it

    @classmethod
    def empty(cls, outputs: int = 0) -> "Batches":
        """Return a table without rows."""
        return cls(np.zeros(0, int), np.zeros((0, outputs)), np.zeros((0, outputs)))

    @property
    def ids(self) -> Array:
        """Return the id of each batch's point."""
        return self.keys // MOST_BATCHES

    def with_runs(self, ids: Array, earlier_runs: Array, values: Array, weights: Array) -> "Batches":
        """Return the table with more runs, which go to their point's batches in turn.

        The arguments have a row per run: its point's id, the runs that this point had before, its outputs,
        and the number of runs that it stands for.
        """
        order = np.argsort(ids, kind="stable")
        run_numbers = np.empty(len(ids), int)
        run_numbers[order] = np.arange(len(ids)) - np.searchsorted(ids[order], ids[order])
        per_point = int(np.clip(MOST_CELLS // max(values.shape[1], 1), 2, MOST_BATCHES))
        keys = ids * MOST_BATCHES + (earlier_runs + run_numbers) % per_point
        added = Batches(keys, weights[:, None] * ~np.isnan(values), np.nan_to_num(values))
        untouched = int(np.searchsorted(self.keys, keys.min()))
        touched = self.rows(slice(untouched, None)).beside(added)
        touched = touched.rows(np.argsort(touched.keys, kind="stable"))
        return self.rows(slice(untouched)).beside(touched.pooled(touched.keys))

    def with_outputs(self, places: list[int]) -> "Batches":
        """Return the table with its columns taken from `places`, where −1 is a new output."""
        counts = np.pad(self.counts, ((0, 0), (0, 1)))
        means = np.pad(self.means, ((0, 0), (0, 1)))
        return replace(self, counts=counts[:, places], means=means[:, places])

    def rows(self, rows: Array | slice) -> "Batches":
        """Return the table of these rows alone."""
        return Batches(self.keys[rows], self.counts[rows], self.means[rows])

    def beside(self, other: "Batches") -> "Batches":
        """Return this table's rows followed by those of `other`."""
        return Batches(
            np.r_[self.keys, other.keys],
            np.vstack([self.counts, other.counts]),
            np.vstack([self.means, other.means]),
        )

    def pooled(self, groups: Array) -> "Batches":
        """Return a row for each of the sorted `groups`. Equal values keep exactly their mean."""
        _, starts, places = np.unique(groups, return_index=True, return_inverse=True)
        if len(starts) == len(groups):
            return self
        counts = np.add.reduceat(self.counts, starts)
        highest = np.maximum.reduceat(np.where(self.counts > 0, self.means, -np.inf), starts)
        highest[counts == 0] = 0
        excess = np.add.reduceat(self.counts * (self.means - highest[places]), starts)
        return Batches(self.keys[starts], counts, highest + excess / np.maximum(counts, 1))

    def defined_means(self) -> Array:
        """Return the means, with NaN where no run defines one."""
        return np.where(self.counts > 0, self.means, np.nan)
