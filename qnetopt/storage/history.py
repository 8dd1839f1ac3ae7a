"""A search's points, read from its folder without changing it. The search may still be going on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError
from qnetopt.storage.journal import Journal, Record
from qnetopt.storage.ledger import Ledger


@dataclass(frozen=True)
class History:
    """A row per point of the cycles that have ended. Values have their own sign, also when minimizing."""

    folder: Path
    ledger: Ledger
    points: Array
    cycle: Array
    runs: Array
    failed: Array
    objective: Array
    means: Array  # points × outputs
    closings: list[Record]  # per cycle, with `runs` so far
    failures: list[dict[str, Any]]  # the first for each of the first reasons

    @property
    def utilities(self) -> Array:
        return self.means[:, : len(self.ledger.users)]

    @classmethod
    def read(cls, folder: Path) -> "History":
        records = Journal(folder).read()
        header = next(records, None)
        parts, outputs, closings = [], [], []
        failures: dict[str, Any] = {}
        if header is not None:
            ledger = Ledger(header)
            for closed, closing in ledger.replay(records):
                cycle, numbers = closed.cycle, np.full(len(closed.cycle.points), closed.number)
                parts.append(
                    (cycle.points, numbers, cycle.runs, cycle.failed, ledger.goal.sign * cycle.objective)
                )
                outputs.append(closed.results.outputs.averaged())
                closings.append(closing | {"runs": closed.runs_so_far, "cycle": closed.number})
                for failure in closed.results.failures:
                    if len(failures) < 10:
                        failures.setdefault(failure["reason"], failure)
        if header is None or not ledger.any_sound:
            raise InputError("this run has no cycle with results yet. Try again later.", place=str(folder))
        points, numbers, runs, failed, objective = map(np.concatenate, zip(*parts, strict=True))
        means = np.vstack([own.widened(ledger.users, ledger.metrics) for own in outputs])
        return cls(
            folder, ledger, points, numbers, runs, failed, objective, means, closings, [*failures.values()]
        )
