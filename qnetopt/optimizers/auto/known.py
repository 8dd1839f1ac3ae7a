"""This module looks up a noiseless simulator's terms at points that may never have been run as a whole.

A scenario's terms depend on its own values and the shared ones. So one round can try a step in every scenario
at once, and any mix of those steps is then known. Without scenarios, a point is known only if it was run.
"""

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.observations import Observations


class KnownTerms:
    """This indexes the runs of a search by the values that act in each scenario."""

    def __init__(self, seen: Observations) -> None:
        self.seen = seen
        scenarios = range(seen.goal.round_runs)
        self.acting = [seen.space.dimensions_in(scenario) for scenario in scenarios]
        order = np.argsort(seen.successes > 0, kind="stable").tolist()  # a round may fail in another scenario
        self.rows: list[dict[bytes, int]] = []
        for acting in self.acting:
            self.rows.append({seen.points[row, acting].tobytes(): row for row in order})

    def missing(self, points: Array) -> Array:
        """Return few points whose runs would make all of these known."""
        shared = np.all(self.acting, axis=0)
        packed: list[tuple[Array, set[int]]] = []  # each point, with the scenarios that it is needed in
        for scenario, acting in enumerate(self.acting):
            unknown = {point[acting].tobytes(): point for point in points}
            for key, point in unknown.items():
                if key in self.rows[scenario]:
                    continue
                slot = _free_slot(packed, scenario, point, shared)
                if slot is None:
                    slot = (point.copy(), set())
                    packed.append(slot)
                merged_point, scenarios = slot
                merged_point[acting] = point[acting]
                scenarios.add(scenario)
        return np.reshape([point for point, _ in packed], (len(packed), points.shape[1]))

    def at(self, points: Array) -> Array:
        """Return the terms' values at points that are known."""
        scenarios = [scenario or 0 for scenario in self.seen.term_scenarios]
        return self.seen.values[self._rows_of(points)[:, scenarios], np.arange(len(scenarios))]

    def succeeded(self, points: Array) -> Array:
        """Mark the known points whose runs did not fail."""
        return np.asarray((self.seen.successes[self._rows_of(points)] > 0).all(axis=1))

    def _rows_of(self, points: Array) -> Array:
        """Return the observations' row for each point and scenario."""
        pairs = list(zip(self.rows, self.acting, strict=True))
        table = []
        for point in points:
            table.append([rows[point[acting].tobytes()] for rows, acting in pairs])
        return np.array(table)


def _free_slot(
    packed: list[tuple[Array, set[int]]], scenario: int, point: Array, shared: Array
) -> tuple[Array, set[int]] | None:
    """Return the first packed point that has the same shared values and is not yet needed in the scenario."""
    for merged_point, scenarios in packed:
        if scenario not in scenarios and (merged_point == point)[shared].all():
            return merged_point, scenarios
    return None
