"""The points with the best means."""

from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.cycle import Cycle

KEPT = 50


class Best(NamedTuple):
    point: Array
    objective: float


class Leaders:
    """A point at which any run failed ranks below all at which none did, however well the others went."""

    def __init__(self) -> None:
        self.failing: dict[bytes, float] = {}  # the highest share of failed runs seen at a point
        self.worst = np.inf
        self._ranked: list[tuple[tuple[bool, float], Array]] = []

    def add(self, cycle: Cycle) -> None:
        for i in np.flatnonzero(cycle.failed):
            key = cycle.points[i].tobytes()
            self.failing[key] = max(self.failing.get(key, 0), cycle.failed[i] / cycle.runs[i])
        alive = np.flatnonzero(cycle.failed < cycle.runs)
        self.worst = min(self.worst, cycle.objective[alive].min(initial=np.inf))
        order = np.lexsort((-cycle.objective[alive], ~cycle.complete[alive], cycle.failed[alive]))
        for i in alive[order[:KEPT]]:
            self._ranked.append(((not cycle.complete[i], -float(cycle.objective[i])), cycle.points[i].copy()))
        self._ranked.sort(key=lambda entry: (self.failing.get(entry[1].tobytes(), 0), entry[0]))
        del self._ranked[KEPT:]

    def best(self) -> Best | None:
        return Best(self._ranked[0][1], -self._ranked[0][0][1]) if self._ranked else None

    def scores(self, cycle: Cycle) -> Array:
        """Per point, its objective, which failures pull towards the worst seen; −inf if all runs failed."""
        pull = failure_weight(cycle.failed / cycle.runs)
        with np.errstate(invalid="ignore"):
            scores = cycle.objective + pull * (self.worst - cycle.objective)
        return np.where(cycle.failed < cycle.runs, scores, -np.inf)


def failure_weight(share: Array) -> Array:
    """A stray crash should not bury a good point, but one that fails half its runs is as bad as any."""
    return np.minimum(1, 2 * share)
