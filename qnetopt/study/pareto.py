"""The dominating set of stored runs."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.analysis.dominating import dominating, spread
from qnetopt.common.arrays import Array
from qnetopt.common.digests import short_hash
from qnetopt.common.errors import InputError
from qnetopt.common.files import cell, csv_rows, strict, write_atomically, writing
from qnetopt.storage.columns import number_lines, parameter_columns, parameter_lines
from qnetopt.storage.folders import named
from qnetopt.storage.history import History
from qnetopt.storage.summaries import RUN, kind_of

NEARLY_ALL = 0.9


def pareto(folders: list[Path], out: Path | None) -> dict[str, Any]:
    """A comparison or a sweep stands for all its runs. Writes pareto.csv."""
    found = [run for folder in folders for run in _runs_in(folder)]
    runs = [History.read(folder) for folder in {folder.resolve(): folder for folder in found}.values()]
    kept, result = dominating_set(runs)
    for warning in result["warnings"]:
        logging.getLogger("qnetopt").warning("%s", warning)
    own_folder = named("pareto", short_hash([str(folder.resolve()) for folder in folders]))
    folder = out or (folders[0] if len(folders) == 1 else own_folder)
    first = runs[0].ledger
    header = ["run", "cycle", *parameter_columns(first.space), "runs", "objective"]
    text = csv_rows([header + [f"utility.{user}" for user in first.users]])
    for run, rows in zip(runs, kept, strict=True):
        numbers = number_lines(np.column_stack([run.runs, run.objective, _utilities(run, runs[0])])[rows])
        lines = zip(
            run.cycle[rows], parameter_lines(run.ledger.space, run.points[rows]), numbers, strict=True
        )
        text += "".join(f"{cell(str(run.folder))},{cycle},{values},{rest}\n" for cycle, values, rest in lines)
    with writing(folder):
        write_atomically(folder / "pareto.csv", text)
    return result | {"file": str(folder / "pareto.csv")}


def _runs_in(folder: Path) -> list[Path]:
    if kind_of(folder) == RUN:
        return [folder]
    if found := sorted(path.parent for path in folder.rglob(RUN)):
        return found
    raise InputError("this folder holds no run yet.", place=str(folder))


def dominating_set(runs: list[History]) -> tuple[list[Array], dict[str, Any]]:
    """Per run, the rows that are in the set; and its statistics. A point with a failed run is left out."""
    first = runs[0].ledger
    for run in runs[1:]:
        own = run.ledger
        if (own.space.columns, set(own.users), own.goal.sign) != (
            first.space.columns,
            set(first.users),
            first.goal.sign,
        ):
            problem = f"has other parameters, users or direction than {runs[0].folder}. Analyse them apart."
            raise InputError(f"this run {problem}", place=str(run.folder))
    sound = [np.flatnonzero(run.failed == 0) for run in runs]
    utilities = np.vstack([_utilities(run, runs[0])[rows] for run, rows in zip(runs, sound, strict=True)])
    if not len(utilities):
        raise InputError("every point has a failed run, so none can dominate.", place=str(runs[0].folder))
    flags = dominating(first.goal.sign * utilities)
    parts = np.split(flags, np.cumsum([len(rows) for rows in sound])[:-1])
    kept = [rows[own] for rows, own in zip(sound, parts, strict=True)]
    parameters = {name: _spread(runs, kept, i) for i, name in enumerate(first.space.columns)}
    result = {"points": len(flags), "dominating": flags.sum(), "parameters": parameters}
    return kept, strict(result | {"warnings": _warnings(runs, flags)})


def _utilities(run: History, first: History) -> Array:
    return run.utilities[:, [run.ledger.users.index(user) for user in first.ledger.users]]


def _spread(runs: list[History], kept: list[Array], column: int) -> dict[str, Any]:
    axes = []
    values: list[Any] = []
    for run, rows in zip(runs, kept, strict=True):
        j = run.ledger.space.column_dimensions[column]
        axes.append(axis := run.ledger.space.axis_of[j])
        values += map(axis.value, run.points[rows, j].tolist())
    if any(axis.choices for axis in axes):
        everything = [choice for axis in axes for choice in axis.choices or []] + values
        return spread(replace(axes[0], choices=list({repr(c): c for c in everything}.values())), values)
    low, high = min(axis.low for axis in axes), max(axis.high for axis in axes)
    return spread(replace(axes[0], low=low, high=high, log=all(axis.log for axis in axes)), values)


def _warnings(runs: list[History], flags: Array) -> list[str]:
    found, users = [], len(runs[0].ledger.users)
    if flags.mean() >= NEARLY_ALL and len(flags) > 1:
        found.append(
            f"Nearly every point ({flags.mean():.0%}) is in the dominating set, so it says little: "
            f"with {users} users, hardly any point beats another for all of them."
        )
    if np.median(np.concatenate([run.runs for run in runs])) < 5:
        found.append(
            "Most points had fewer than 5 runs. If the simulator is noisy, luck decides which dominate: "
            "collect points with surrogate, random or grid and a higher runs_per_point."
        )
    headers = [run.ledger.header for run in runs]
    simulators = [(own["identity"]["outputs"] if "identity" in own else own["experiment"]) for own in headers]
    if len({short_hash(own["simulator"]) for own in simulators}) > 1:
        found.append("These runs have different simulators or settings.")
    if any(not run.ledger.batches.get("best") for run in runs):
        found.append("A search has not finished. Only its ended cycles count.")
    return found
