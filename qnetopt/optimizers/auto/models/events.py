"""A term that has one value in most runs, and departs from it in rare events, as a count of errors does.

Its noise grows with its rate, which may span decades. So the process models the rate's logarithm, by the
iteration of a Poisson regression (McCullagh and Nelder 1989).
"""

from dataclasses import dataclass, replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.models.evidence import Hyperparameters, Table
from qnetopt.optimizers.auto.models.gaussian_process import GaussianProcess
from qnetopt.optimizers.auto.models.warp import Warp, is_diverse

ROUNDS, LONGEST_STEPS = 8, (-2, 1.5)  # of the iteration, and in the logarithm
SMALLEST = 1e-6  # share of the mean rate, below which the logarithm turns straight


@dataclass(frozen=True)
class Events:
    base: float  # the value without an event
    sign: int  # the way in which one moves it
    size: float  # a run's variance over its mean departure
    rate: float  # that mean, over all runs

    @classmethod
    def of(cls, values: Array, spreads: Array, runs: Array) -> "Events | None":
        """From each point's mean and standard deviation, if they are of this kind."""
        if is_diverse(values) or not spreads.any():
            return None
        levels, counts = np.unique(values, return_counts=True)
        base = levels[counts.argmax()]
        if (base == levels[0]) == (base == levels[-1]) or spreads[values == base].any():
            return None
        heights = np.abs(values - base)
        squares = (runs - 1) @ spreads**2 + runs @ heights**2
        return cls(
            base, 1 if base == levels[0] else -1, squares / (runs @ heights), runs @ heights / runs.sum()
        )

    @property
    def warp(self) -> Warp:
        return Warp(*np.c_[[self.base, 2 * SMALLEST * self.rate, -self.sign * np.log(SMALLEST), 1]])

    def run_noise(self, focus: Array | None) -> float:
        """One run's variance on the process's scale, at the value that matters."""
        return self.size / (self.rate if focus is None else max(abs(focus[0] - self.base), self.rate / 100))

    def process(self, table: Table, hyper: Hyperparameters, steps: int) -> GaussianProcess:
        """Of a table whose values are not warped. The hyperparameters are fitted half way."""
        rates, logs = np.abs(table.values - self.base) / self.rate, np.zeros(table.values.shape)
        for turn in range(ROUNDS):
            values = self.sign * (logs + rates * np.exp(-logs) - 1)
            doubts = self.size / self.rate / table.runs * np.exp(-logs[:, 0])
            working = replace(table, values=values, doubts=doubts)
            process = GaussianProcess(working, hyper, steps * (turn == ROUNDS // 2))
            hyper = process.hyper
            logs += np.clip(self.sign * process.means(table.features) - logs, *LONGEST_STEPS)
        return process
