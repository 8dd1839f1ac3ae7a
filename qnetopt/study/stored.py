"""A run's folder, read without changing it. The search may still be going on."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError
from qnetopt.study.journal import FORMAT, Journal, Record
from qnetopt.study.ledger import Ledger

RUN, COMPARISON, SWEEP = "journal.jsonl", "compare.json", "sweep.json"


def kind_of(folder: Path) -> str:
    """The name of the file that marks what `folder` holds."""
    for marker in (RUN, COMPARISON, SWEEP):
        if (folder / marker).is_file():
            return marker
    inside = sorted(folder.glob(f"*/{RUN}")) if folder.is_dir() else []
    problem = "is not a run, a comparison or a sweep" if folder.exists() else "does not exist"
    remedy = f"Did you mean {inside[0].parent}?" if inside else "Name a folder that qnetopt wrote."
    raise InputError(f"this folder {problem}. {remedy}", place=str(folder))


def read_summary(path: Path) -> dict[str, Any]:
    try:
        found = json.loads(path.read_text("utf-8"))
        newer = found["format"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        problem = "is missing or damaged. The command that made it writes it anew."
        raise InputError(problem, place=str(path)) from None
    if newer:
        raise InputError("is from a later qnetopt. Upgrade to open it.", place=str(path))
    return found


@dataclass(frozen=True)
class StoredRun:
    """A row per point of the cycles that have ended. Values have their own sign, also when minimizing."""

    folder: Path
    ledger: Ledger
    points: Array
    cycle: Array
    runs: Array
    failed: Array
    objective: Array
    utilities: Array
    closings: list[Record]  # per cycle, with `runs` so far
    failures: list[dict[str, Any]]  # the first for each of the first reasons

    @classmethod
    def read(cls, folder: Path) -> "StoredRun":
        records = Journal(folder).read()
        header = next(records, None)
        parts, closings = [], []
        failures: dict[str, Any] = {}
        if header is not None:
            ledger = Ledger(header)
            for closed, closing in ledger.replay(records):
                cycle, numbers = closed.cycle, np.full(len(closed.cycle.points), closed.number)
                parts.append((cycle.points, numbers, cycle.runs, cycle.failed, cycle.objective, cycle.means))
                closings.append(closing | {"runs": closed.runs_so_far, "cycle": closed.number})
                for failure in closed.outcome.failures:
                    if len(failures) < 10:
                        failures.setdefault(failure["reason"], failure)
        if header is None or not ledger.users:
            raise InputError("this run has no cycle with results yet. Try again later.", place=str(folder))
        *columns, means = zip(*parts, strict=True)
        points, numbers, runs, failed, objective = map(np.concatenate, columns)
        utilities = np.vstack([np.broadcast_to(own, (len(own), len(ledger.users))) for own in means])
        signed = (ledger.sign * objective, ledger.sign * utilities)
        return cls(folder, ledger, points, numbers, runs, failed, *signed, closings, list(failures.values()))
