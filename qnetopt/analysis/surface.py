"""What models of a search's terms predict around one of its points."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qnetopt.analysis.models import model_of, objectives_of
from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.models.goal_model import GoalModel
from qnetopt.optimizers.observations import Observations
from qnetopt.space import Space
from qnetopt.space.moves import keeps_rules, moved

LEAST, LEAST_EACH, MOST_VALUES = 8, 2, 30  # points, in all and per value; and values
# Up to so many points are all modelled. Of more, fewer will do, as they have more runs near the winner.
ALL, POINTS, POINTS_EACH = 300, 110, 8
ALONG = 60  # points on a slice
NEAR = 0.1  # of a range
BROKEN, UNCLEAR, MET = range(3)


class Prediction(NamedTuple):
    points: Array
    objective: Array  # with its own sign; of several, the first. NaN where a rule on inputs bars the point.
    error: Array
    verdict: Array  # of the rules on outputs


@dataclass(frozen=True)
class Surface:
    model: GoalModel
    sign: float  # of the first objective
    through: Array

    @classmethod
    def of(cls, seen: Observations, through: Array) -> "Surface | None":
        sound, size = seen.sound_rows, seen.space.size
        if len(sound) < max(LEAST, LEAST_EACH * size) or size > MOST_VALUES:
            return None
        most = len(sound) if len(sound) <= ALL else POINTS + POINTS_EACH * size
        return cls(model_of(seen, through, most), seen.goal.bind(seen.users, seen.metrics).signs[0], through)

    @property
    def space(self) -> Space:
        return self.model.space

    def values(self, j: int, count: int) -> Array:
        return np.unique(self.space.from_unit(np.linspace(0, np.ones(self.space.size), count))[:, j])

    def at(self, dimensions: list[int], values: Array) -> Prediction:
        points = moved(self.space, self.through, dimensions, values, rounding=False)
        objective, error, margins, reach = objectives_of(self.model, points)
        verdict = np.where((margins >= reach).all(axis=1), MET, (margins >= -reach).all(axis=1))
        allowed = keeps_rules(self.space, moved(self.space, self.through, dimensions, values))
        objective = np.where(allowed, self.sign * objective[:, 0], np.nan)
        return Prediction(points, objective, error[:, 0], verdict * allowed)

    @cached_property
    def slices(self) -> dict[int, Prediction]:
        """Those that matter most come first."""
        space, found = self.space, {}
        for j in np.flatnonzero(space.active(self.through) & (space.low < space.high)).tolist():
            if not space.axis_of[j].permutation:
                found[j] = self.at([j], np.union1d(self.values(j, ALONG), self.through[[j]])[:, None])
        swings = np.array([self._swings(j, along.objective) for j, along in found.items()])
        order = np.argsort(-(swings / (swings.max(axis=0, initial=0) + 1e-300)).sum(axis=-1), kind="stable")
        return dict([*found.items()][i] for i in order) if found else {}

    def _swings(self, j: int, objective: Array) -> list[float]:
        """Under rules, only near the point, and the binding margins' too: they hold it where it is."""
        space = self.space
        if not len(self.model.reach):
            return [_swing(objective)]
        unit = space.to_unit(self.through) + NEAR * np.outer([-1, 0, 1], np.arange(space.size) == j)
        points = moved(space, self.through, [j], space.from_unit(unit)[:, [j]], rounding=False)
        objectives, _, slack, _ = objectives_of(self.model, points)
        binding = (slack < np.ptp(slack, axis=0)).any(axis=0)
        return [_swing(objectives[:, 0]), *np.std(slack, axis=0) * binding]


def _swing(values: Array) -> float:
    return float(np.std(known)) if len(known := values[np.isfinite(values)]) else 0.0
