"""The one record of what runs returned, from the journal to the optimizer, the tables and the report."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnetopt.common.arrays import Array


@dataclass(frozen=True)
class Outputs:
    """A row per run, point after point, with the signs that the simulator gave them."""

    users: list[str]
    metrics: list[str]
    values: Array  # runs × (users, then metrics); NaN where a run failed or does not define one
    failed: Array  # per run
    runs: Array  # per point

    @property
    def utilities(self) -> Array:
        return self.values[:, : len(self.users)]

    @property
    def columns(self) -> list[tuple[str, str]]:
        return [("utility", user) for user in self.users] + [("metric", name) for name in self.metrics]

    @cached_property
    def means(self) -> Array:
        """Points × outputs."""
        return mean_by_point(self.values, self.runs)

    def averaged(self) -> "Outputs":
        """As if each point had one run, which gave its means."""
        return Outputs(
            self.users,
            self.metrics,
            self.means,
            np.logical_and.reduceat(self.failed, np.cumsum(self.runs) - self.runs),
            np.ones_like(self.runs),
        )

    def widened(self, users: list[str], metrics: list[str]) -> Array:
        """`means` with the columns of a later cycle, which only ever adds some at the end."""
        table = np.full((len(self.runs), len(users) + len(metrics)), np.nan)
        table[:, : len(self.users)] = self.means[:, : len(self.users)]
        table[:, len(users) :][:, : len(self.metrics)] = self.means[:, len(self.users) :]
        return table


def rows_of(outputs: Outputs, rows: Array) -> Outputs:
    """`rows` marks the points to keep."""
    runs = np.repeat(rows, outputs.runs)
    return Outputs(
        outputs.users, outputs.metrics, outputs.values[runs], outputs.failed[runs], outputs.runs[rows]
    )


def joined(parts: list[Outputs]) -> Outputs:
    users = list(dict.fromkeys(name for part in parts for name in part.users))
    metrics = list(dict.fromkeys(name for part in parts for name in part.metrics))
    wanted, tables = [("utility", user) for user in users] + [("metric", name) for name in metrics], []
    for outputs in parts:
        padded = np.column_stack([outputs.values, np.full(len(outputs.failed), np.nan)])
        places = {column: i for i, column in enumerate(outputs.columns)}
        tables.append(padded[:, [places.get(column, -1) for column in wanted]])
    failed, runs = (np.concatenate([getattr(part, key) for part in parts]) for key in ("failed", "runs"))
    return Outputs(users, metrics, np.vstack(tables), failed, runs)


def mean_by_point(values: Array, runs: Array) -> Array:
    """The mean of each point's rows, leaving out NaN."""
    missing, starts = np.isnan(values), np.cumsum(runs) - runs
    if not missing.any():
        return np.add.reduceat(values, starts) / runs[:, None]
    counts = np.add.reduceat(~missing, starts, dtype=np.int64)
    return np.add.reduceat(np.where(missing, 0, values), starts) / np.where(counts, counts, np.nan)
