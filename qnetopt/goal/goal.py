"""The goal, applied to outputs. Nothing else computes an objective."""

from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.goal.estimates import estimate
from qnetopt.goal.outputs import Outputs
from qnetopt.goal.scores import Scores
from qnetopt.space import Space


class Goal:
    """The sum of the users' mean utilities, less the penalties."""

    def __init__(self, space: Space, direction: str = "maximize") -> None:
        self.space, self.direction = space, direction
        self.sign = 1.0 if direction == "maximize" else -1.0

    def to_json(self) -> dict[str, Any]:
        return {"direction": self.direction}

    def scores(self, points: Array, outputs: Outputs) -> Scores:
        utilities = outputs.utilities if outputs.users else np.full((len(outputs.values), 1), np.nan)
        return Scores(points, outputs.runs, self.sign * utilities, self.space.penalty(points))

    def by_run(self, point: Array, outputs: Outputs) -> Array:
        """For one point, a value per run whose mean is the objective; NaN where the run failed."""
        scores = self.scores(point[None], outputs)
        return self.sign * (scores.totals - scores.penalty[0])

    def assess(self, point: Array, outputs: Outputs) -> dict[str, Any]:
        """The goal's part of what `evaluate --json` prints."""
        penalty = float(self.space.penalty(point[None])[0])
        return {"objective": estimate(self.by_run(point, outputs)), "penalty": penalty}

    def gain(self, winner: tuple[Array, Outputs], start: tuple[Array, Outputs]) -> dict[str, Any]:
        """How much better the first point is. Both had the same seeds, so their runs are paired."""
        return estimate(self.sign * (self.by_run(*winner) - self.by_run(*start)))
