"""Reads a search's points from its folder without changing it. The search may still be going on."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError
from qnetopt.common.results import Failure
from qnetopt.goal import Goal, Outputs
from qnetopt.models.observations import Observations
from qnetopt.storage.journal import Journal, Record
from qnetopt.storage.ledger import Closed, Ledger

MOST_REASONS = 10  # for which a failure is kept as an example


@dataclass(frozen=True)
class History:
    """A history has a row per full-effort point of the cycles that have ended. Values have their own sign."""

    folder: Path
    ledger: Ledger
    points: Array
    cycle: Array
    runs: Array
    failed: Array
    figures: Array  # points × `Goal.figures`
    shortfall: Array  # 0 where its own runs keep the constraints on outputs
    seed_groups: Array
    means: Array  # points × outputs
    closings: list[Record]  # per cycle, with the `runs` so far, as their cost
    spent: Array  # per point, the cost up to it
    cheap: Array  # a row per point at a lower effort: the cost up to it, its objective, and its level
    failures: list[Failure]  # the first for each of the first reasons

    @property
    def objective(self) -> Array:
        """Return each point's objective, or the first if there are several."""
        return self.figures[:, 0]

    @property
    def utilities(self) -> Array:
        return self.means[:, : len(self.ledger.users)]

    def observations(self, goal: Goal) -> Observations:
        """Return the points as observations for models. A point's runs in one cycle count as one batch."""
        seen = Observations(goal, forgets=False)
        successes = self.runs - self.failed
        one_each = np.ones(len(successes), int)
        outputs = Outputs(self.ledger.users, self.ledger.metrics, self.means, successes == 0, one_each)
        seen.add(self.points, outputs, self.seed_groups, np.maximum(successes, 1))
        return seen

    @classmethod
    def read(cls, folder: Path, goal: Goal | None = None) -> "History":
        """Return the history of a folder's search, perhaps under another `goal` than its own.

        Raise InputError if the run has no parameters, or no run has succeeded yet.
        """
        no_results = InputError("this run has no cycle with results yet. Try again later.", place=str(folder))
        records = Journal(folder).read()
        header = next(records, None)
        if header is None:
            raise no_results
        ledger = Ledger(header, goal)
        closings = []
        cycles: list[_CycleRows] = []
        cheap = [np.zeros((0, 3))]
        failures: dict[str, Failure] = {}
        for closed, closing in ledger.replay(records):
            closings.append(closing | {"runs": closed.cost_so_far, "cycle": closed.number})
            if closed.cycle.effort is not None:
                cheap.append(_cheap_rows(closed, ledger))
                continue
            cycles.append(_CycleRows.of(closed, ledger))
            for failure in closed.results.failures:
                if len(failures) < MOST_REASONS:
                    failures.setdefault(failure["reason"], failure)
        if not ledger.space.size:
            raise InputError("this run made no search. Name one that has parameters.", place=str(folder))
        if not ledger.any_succeeded:
            raise no_results
        return cls(
            folder=folder,
            ledger=ledger,
            points=np.concatenate([rows.points for rows in cycles]),
            cycle=np.concatenate([rows.cycle for rows in cycles]),
            runs=np.concatenate([rows.runs for rows in cycles]),
            failed=np.concatenate([rows.failed for rows in cycles]),
            figures=_stacked_figures([rows.figures for rows in cycles]),
            shortfall=np.concatenate([rows.shortfall for rows in cycles]),
            seed_groups=np.concatenate([rows.seed_groups for rows in cycles]),
            means=np.vstack([rows.means.widened(ledger.users, ledger.metrics) for rows in cycles]),
            closings=closings,
            spent=np.concatenate([rows.spent for rows in cycles]),
            cheap=np.vstack(cheap),
            failures=list(failures.values()),
        )


class _CycleRows(NamedTuple):
    """This holds the rows that one cycle at full effort adds to the fields of `History` of the same names."""

    points: Array
    cycle: Array
    runs: Array
    failed: Array
    figures: Array
    shortfall: Array
    seed_groups: Array
    means: Outputs  # with only the columns that this cycle's runs had
    spent: Array

    @classmethod
    def of(cls, closed: Closed, ledger: Ledger) -> "_CycleRows":
        """Return the rows of the cycle that the ledger has just replayed."""
        cycle = closed.cycle
        if cycle.standing:
            shortfall = cycle.standing.shortfall
        else:
            shortfall = np.where(cycle.failed < cycle.runs, 0, np.inf)
        points_before = ledger.points - len(cycle.points)  # an offset that keeps the cycles' groups apart
        return cls(
            points=cycle.points,
            cycle=np.full(len(cycle.points), closed.number),
            runs=cycle.runs,
            failed=cycle.failed,
            figures=closed.figures(ledger.goal, ledger.users),
            shortfall=shortfall,
            seed_groups=points_before + cycle.seed_groups,
            means=closed.results.outputs.averaged(),
            spent=_spent(closed, ledger.goal),
        )


def _cheap_rows(closed: Closed, ledger: Ledger) -> Array:
    """Return the rows that a cycle at a lower effort adds to `History.cheap`."""
    spent = _spent(closed, ledger.goal)
    objective = closed.figures(ledger.goal, ledger.users)[:, 0]
    return np.column_stack([spent, objective, np.full(len(spent), closed.cycle.effort)])


def _spent(closed: Closed, goal: Goal) -> Array:
    """Return the search's cost up to and including each of a cycle's points, in runs at full effort."""
    cycle = closed.cycle
    run_cost = goal.effort.cost(cycle.effort) if goal.effort else 1
    costs = cycle.runs * run_cost * goal.round_runs
    return closed.cost_so_far - costs.sum() + np.cumsum(costs)


def _stacked_figures(tables: list[Array]) -> Array:
    """Return the cycles' figures as one table.

    Before the first successful run the users were not known, so a cycle of another width becomes NaN.
    """
    width = tables[-1].shape[1]
    return np.vstack(
        [table if table.shape[1] == width else np.full((len(table), width), np.nan) for table in tables]
    )
