"""The outputs of each point that was tried, pooled over all its runs."""

import numpy as np

from qnetopt.common.arrays import Array, unit_of
from qnetopt.goal import Outputs
from qnetopt.goal.outputs import mean_by_point
from qnetopt.optimizers.models.evidence import Table

REMEMBERED = 3000  # the newest points
TELLING = 8  # runs, from which a point's own spread is trusted


class Pooled:
    """A row per point, the one that was tried last at the end."""

    def __init__(self, size: int, remembered: int = REMEMBERED) -> None:
        self.remembered, self.points = remembered, np.zeros((0, size))
        self.runs, self.failed, self.seed_groups = np.zeros((3, 0))
        # Per output; a spread is the root mean square.
        self.counts, self.means, self.spreads = np.zeros((3, 0, 0))
        self.made = 0  # runs, with those of the points that it has forgotten
        self.users: list[str] = []
        self.metrics: list[str] = []

    @property
    def columns(self) -> list[tuple[str, str]]:
        return [("utility", user) for user in self.users] + [("metric", name) for name in self.metrics]

    def add(self, points: Array, outputs: Outputs, seed_groups: Array) -> None:
        self.users, self.metrics, starts = (
            outputs.users,
            outputs.metrics,
            np.cumsum(outputs.runs) - outputs.runs,
        )
        self.made += len(outputs.failed)
        offsets = outputs.values - np.repeat(outputs.means, outputs.runs, axis=0)
        unit = unit_of(offsets)
        spreads = unit * np.sqrt(mean_by_point((offsets / unit) ** 2, outputs.runs))
        counts = np.add.reduceat(~np.isnan(outputs.values), starts, dtype=float)
        # Later cycles only add columns at the end.
        pad = ((0, 0), (0, counts.shape[1] - self.counts.shape[1]))
        counts, means, spreads = (
            np.vstack([np.pad(old, pad), np.nan_to_num(new)])
            for old, new in [(self.counts, counts), (self.means, outputs.means), (self.spreads, spreads)]
        )
        points = np.vstack([self.points, points])
        last = {point.tobytes(): i for i, point in enumerate(points)}
        kept, rows = np.unique([last[point.tobytes()] for point in points], return_inverse=True)

        def summed(values: Array) -> Array:
            total = np.zeros((len(kept), *values.shape[1:]))
            np.add.at(total, rows, values)
            return total

        total = np.maximum(summed(counts), 1)
        pooled = means[kept] + summed(counts * (means - means[kept][rows])) / total
        unit = max(unit_of(spreads), unit_of(means - pooled[rows]), key=lambda own: own != 1)
        spreads = unit * np.sqrt(
            summed(counts * ((spreads / unit) ** 2 + ((means - pooled[rows]) / unit) ** 2)) / total
        )
        groups = np.r_[self.seed_groups, self.seed_groups.max(initial=0) + 1 + seed_groups][kept]
        runs, failed = (
            np.r_[self.runs, outputs.runs],
            np.r_[self.failed, np.add.reduceat(outputs.failed, starts, dtype=float)],
        )
        columns = points[kept], summed(runs), summed(failed), groups, summed(counts), pooled, spreads
        self.points, self.runs, self.failed, self.seed_groups, self.counts, self.means, self.spreads = (
            own[-self.remembered :] for own in columns
        )

    def is_exact(self, columns: list[int]) -> bool:
        """Some point has had two runs, and no two runs at one point have differed."""
        varied = self.spreads[:, columns] > 1e-12 * np.abs(self.means[:, columns])
        return bool((self.runs - self.failed > 1).any() and not varied.any())

    def table(self, features: Array, rows: Array, terms: list[list[int]], remoteness: Array) -> Table:
        """A column per term: the mean of its outputs. `features` and `remoteness` are those of `rows`."""
        means, spreads = (
            np.where(self.counts > 0, self.means, np.nan)[rows],
            (self.spreads * (self.counts >= TELLING))[rows],
        )
        values, own = np.zeros((2, len(rows), len(terms)))
        for i, term in enumerate(terms):
            values[:, i], own[:, i] = means[:, term].mean(axis=1), spreads[:, term[0]] * (len(term) == 1)
        return Table(
            features, values, (self.runs - self.failed)[rows], own, self.seed_groups[rows], remoteness
        )
