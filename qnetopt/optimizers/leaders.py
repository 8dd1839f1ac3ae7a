"""The points with the best means."""

from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.goal.fronts import well_spread
from qnetopt.optimizers.cycle import Cycle

KEPT, FRONT_KEPT = 50, 1000


class Best(NamedTuple):
    point: Array
    objective: float


class Leaders:
    """A point at which any run failed ranks below all at which none did, however well the others went.

    Next, one that keeps the rules on outputs ranks above all that do not.
    """

    def __init__(self) -> None:
        self.failing: dict[bytes, float] = {}  # the highest share of failed runs seen at a point
        self.worst = np.inf
        self._ranked: list[tuple[tuple[float, bool, float], Array]] = []
        self._front: tuple[Array, Array, Array] | None = None  # its points, objectives and references

    def add(self, cycle: Cycle) -> None:
        for i in np.flatnonzero(cycle.failed):
            key = cycle.points[i].tobytes()
            self.failing[key] = max(self.failing.get(key, 0), cycle.failed[i] / cycle.runs[i])
        alive = np.flatnonzero(cycle.failed < cycle.runs)
        self.worst = min(self.worst, cycle.objective[alive].min(initial=np.inf))
        shortfall = cycle.standing.shortfall if cycle.standing else np.zeros(len(cycle.points))
        order = np.lexsort(
            (-cycle.objective[alive], ~cycle.complete[alive], shortfall[alive], cycle.failed[alive])
        )
        for i in alive[order[:KEPT]]:
            self._ranked.append(
                ((shortfall[i], not cycle.complete[i], -float(cycle.objective[i])), cycle.points[i].copy())
            )
        self._ranked.sort(key=lambda entry: (self.failing.get(entry[1].tobytes(), 0), entry[0]))
        del self._ranked[KEPT:]
        if cycle.standing and cycle.references is not None:
            kept = (shortfall == 0) & (cycle.failed == 0)
            points, values = cycle.points[kept], cycle.standing.objectives[kept]
            if self._front:
                points, values = np.vstack([self._front[0], points]), np.vstack([self._front[1], values])
            rows = well_spread(values, cycle.references, FRONT_KEPT)
            self._front = points[rows], values[rows], cycle.references

    @property
    def feasible(self) -> bool:
        """The best point keeps the rules on outputs."""
        return bool(self._ranked) and self._ranked[0][0][0] == 0

    def winner(self) -> Best | None:
        """As `best`, but with NaN for a score that is no objective."""
        best = self.best()
        return best if not best or (self.feasible and not self._front) else Best(best.point, np.nan)

    def front(self, count: int) -> Array:
        """Without one, the best point alone."""
        if self._front and len(self._front[0]):
            return self._front[0][well_spread(*self._front[1:], count)]
        return self._ranked[0][1][None]

    def best(self) -> Best | None:
        return Best(self._ranked[0][1], -self._ranked[0][0][-1]) if self._ranked else None

    def scores(self, cycle: Cycle) -> Array:
        """Per point, its objective, which failures pull towards the worst seen; −inf if all runs failed."""
        pull = failure_weight(cycle.failed / cycle.runs)
        with np.errstate(invalid="ignore"):
            scores = cycle.objective + pull * (self.worst - cycle.objective)
        return np.where(cycle.failed < cycle.runs, scores, -np.inf)


def failure_weight(share: Array) -> Array:
    """A stray crash should not bury a good point, but one that fails half its runs is as bad as any."""
    return np.minimum(1, 2 * share)
