"""The results of one cycle, run by run and user by user."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array


@dataclass(frozen=True)
class Cycle:
    """Higher is always better here: with `direction: minimize` the utilities arrive negated.

    A budget can end a cycle early, so it may hold fewer points than were asked for.
    """

    points: Array  # points × dimensions
    runs: Array  # per point, how many rows of `utilities` are its own
    utilities: Array  # runs × users, point after point; NaN in every column of a failed run
    penalty: Array  # per point
    asked: Array  # per point, its position in the proposal
    complete: Array  # per point, whether it got all the runs that were asked for
    given: bool = False  # these are the user's `start_from` points, which nobody asked for
    memo: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum(self.runs) - self.runs

    @cached_property
    def totals(self) -> Array:
        """Per run, the sum over the users."""
        return self.utilities.sum(axis=1)

    @cached_property
    def failed(self) -> Array:
        """Per point, its failed runs."""
        return np.add.reduceat(np.isnan(self.totals), self._starts, dtype=np.int64)

    @cached_property
    def means(self) -> Array:
        """Points × users, over the runs that did not fail."""
        return self.mean_by_point(self.utilities)

    @cached_property
    def objective(self) -> Array:
        """Per point, over the runs that did not fail; NaN if all did."""
        return self.means.sum(axis=1) - self.penalty

    @cached_property
    def sem(self) -> Array:
        """Per point, the objective's standard error; NaN with fewer than two runs."""
        squares = (self.totals - np.repeat(self.objective + self.penalty, self.runs)) ** 2
        spare = self.runs - self.failed - 1
        return np.sqrt(self.mean_by_point(squares[:, None])[:, 0] / np.where(spare > 0, spare, np.nan))

    def mean_by_point(self, values: Array) -> Array:
        """The mean of each point's rows, leaving out NaN."""
        missing = np.isnan(values)
        if not missing.any():
            return np.add.reduceat(values, self._starts) / self.runs[:, None]
        counts = np.add.reduceat(~missing, self._starts, dtype=np.int64)
        return np.add.reduceat(np.where(missing, 0, values), self._starts) / np.where(counts, counts, np.nan)
