"""A model of the objective, over the whole space or around one point."""

from dataclasses import replace
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.bayesian.box import Box
from qnetopt.optimizers.models.ard import ArdProcess
from qnetopt.optimizers.models.evidence import Hyperparameters, Table
from qnetopt.optimizers.models.warp import RUNGS, STRAIGHT_RUNG, Warp, is_diverse, warp_at
from qnetopt.space import Space

FIRST_STEPS, STEPS = 30, 10  # of fitting the hyperparameters: afresh, and from the last fit's
GROWTH = 1.12  # of the runs, before they are fitted again
WARP_COST = 0.5  # in log likelihood per rung, as a warp shifts the aim from the mean to the median
SURPRISE = 16  # a squared error, in variances, above which a point is wild, and counts less
WILD_COST, ROBUST_ROUNDS = 4, 2  # in log likelihood per wild point; and of looking for them
MEDIAN_SQUARE = 0.2275  # half that of a normal variable: below this, wild runs have inflated the noise
# The `hyperparameters` as logarithms, the warp's `rung` and its next `turn`, and the `runs` made by then.
Fit = dict[str, Any]


class View:
    """`table` has one column, and its features are those of `box`.

    Each fit goes on from the one `before`, and tries the next warp up or down.
    """

    def __init__(
        self, space: Space, table: Table, box: Box, before: Fit | None, runs: float, exact: bool
    ) -> None:
        self.space, self.box, self.values = space, box, table.values[:, 0]
        usual = Hyperparameters.usual(table.features.shape[1]).logarithms()
        self.fit = fit = before or {"hyperparameters": usual, "rung": STRAIGHT_RUNG, "turn": 1, "runs": 0}
        diverse = is_diverse(self.values)
        start = Hyperparameters.from_logarithms(fit["hyperparameters"])
        robust = bool(before) and diverse and not exact
        steps = 0 if fit["runs"] <= runs < GROWTH * fit["runs"] else STEPS if before else FIRST_STEPS
        rungs = [fit["rung"], fit["rung"] + fit["turn"]][: 1 + bool(steps)] if diverse else [STRAIGHT_RUNG]
        found = []
        for rung in (own for own in rungs if 0 <= own < RUNGS):
            warp = warp_at(self.values, rung)
            process, cost = _fitted(table, warp, start, steps, robust)
            found.append((cost + WARP_COST * abs(rung - STRAIGHT_RUNG), rung, warp, process))
            start = process.hyper
        _, rung, self.warp, self.process = min(found, key=lambda own: own[0])
        if steps:
            turn = -fit["turn"] if rung == fit["rung"] else fit["turn"]
            self.fit = {
                "hyperparameters": self.process.hyper.logarithms(),
                "rung": rung,
                "turn": turn,
                "runs": runs,
            }

    def oddness(self) -> Array:
        """Per point, its squared error in variances, were it left out and did it count in full."""
        errors, variances = (own[:, 0] for own in self.process.left_out)
        return np.where(self.process.table.spreads[:, 0] > 0, np.inf, errors**2 / variances)

    def value(self, latent: Array) -> Array:
        """From the process's own scale."""
        return self.warp.inverse(self.process.offset[0] + self.process.scale[0] * latent)

    def latent(self, value: Array) -> Array:
        return (self.warp(value) - self.process.offset[0]) / self.process.scale[0]

    def bands(self, features: Array, deviations: float) -> Array:
        """One run's lowest, expected and highest value. A point that the model holds is left out."""
        process, inputs = self.process, self.box(features)
        means, spreads = process.latent(inputs)
        held = {own.tobytes(): i for i, own in enumerate(process.table.features)}
        rows = np.array([held.get(own.tobytes(), -1) for own in inputs])
        errors, variances = (own[rows, 0] for own in process.left_out)
        mean = np.where(rows < 0, means[:, 0], process.values[rows, 0] - errors)
        variance = np.where(rows < 0, spreads**2, np.maximum(variances - process.noise[rows], 0))
        own = process.hyper.variances
        reach = deviations * np.sqrt(variance + own.run_noise + own.seed_noise + own.near_seed_noise)
        return self.value(np.array([mean - reach, mean, mean + reach]))

    def surprise(self) -> Array:
        """Per point, minus the log density of its value, were it left out."""
        return self.process.surprise()[:, 0] - np.log(self.warp.slope(self.values))

    def error(self) -> float:
        """The mean absolute one at each point, were it left out."""
        left_out = self.process.values - self.process.left_out[0]
        return float(np.abs(self.value(left_out[:, 0]) - self.values).mean())

    def arrays(self) -> dict[str, Any]:
        """Of a view of the whole space, in the form that model.pkl stores."""
        return self.process.arrays()[0] | {"warp": list(self.warp)}


def _fitted(
    table: Table, warp: Warp, start: Hyperparameters, steps: int, robust: bool
) -> tuple[ArdProcess, float]:
    """With what the unwarped values cost to describe."""
    cost, spreads = -np.log(warp.slope(table.values)).sum(), table.spreads * warp.slope(table.values)
    table, process = replace(table, values=warp(table.values), spreads=0 * spreads), None
    for _ in range(ROBUST_ROUNDS * robust):
        process = ArdProcess(table, start, 0)
        errors, variances = process.left_out
        squares, sizes = errors**2 / variances, np.abs(errors) * process.scale
        wild = squares > SURPRISE * min(np.median(squares) / MEDIAN_SQUARE, 1)
        wild &= (table.runs[:, None] == 1) | (spreads > sizes / 2)  # unless its runs agree
        if not wild.any():
            break
        doubt = wild * sizes * np.sqrt(table.runs)[:, None]
        table, process = replace(table, spreads=np.maximum(table.spreads, doubt)), None
    if steps or process is None:
        process = ArdProcess(table, start, steps)
    return process, cost + process.loss + WILD_COST * np.count_nonzero(table.spreads)
