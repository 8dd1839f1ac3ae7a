"""Judges a stored search under another goal, with no new runs."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.analysis.digits import usual_digits
from qnetopt.analysis.smoothing import smoothed
from qnetopt.common.errors import InputError, suggest
from qnetopt.common.files import csv_rows, strict
from qnetopt.common.results import Evaluation, RereadResult
from qnetopt.config.document import Document
from qnetopt.config.run_counts import least_block, least_final_runs
from qnetopt.config.schema import ExperimentFile
from qnetopt.goal import Goal
from qnetopt.goal.fronts import well_spread
from qnetopt.storage.columns import number_lines, parameter_columns, parameter_lines
from qnetopt.storage.history import History
from qnetopt.storage.journal import Journal
from qnetopt.storage.ledger import BEST, Ledger
from qnetopt.storage.summaries import RUN, kind_of, write_files
from qnetopt.study.description import describe
from qnetopt.study.warnings import warning

KEYS = ("objective", "objectives", "direction", "constraints", "quantities", "front_points")
LEAST_POINTS = 5  # with runs enough for a quantile


def reread(folder: Path, keys: dict[str, Any], out: Path | None) -> RereadResult:
    """Return the winner and the best points under a goal with these keys. It writes only reread.csv."""
    if kind_of(folder) != RUN or not (header := Journal(folder).header()):
        raise InputError("is not one search. Name a run's folder.", place=str(folder))
    goal, count = _goal(folder, header, keys)
    run = History.read(folder, goal) if goal.space.size else None
    ledger = run.ledger if run else Ledger.read(folder, goal)
    winner = _winner(ledger, folder)
    targets = goal.targets(ledger.users)
    result = {
        "warnings": [],
        "name": header["name"],
        "objectives": [target.text for target in targets],
        "directions": ["maximize" if target.sign > 0 else "minimize" for target in targets],
        "predicted": [],
        "winner": winner,
    }
    if run is None:
        return strict(result)
    if goal.quantile_levels() and np.count_nonzero(run.runs >= least_block(goal)) < LEAST_POINTS:
        message = (
            f"The quantile needs {least_block(goal):,} runs at a point, and the search's points had fewer. "
            "So only the winner is judged. To compare other points, search with this goal."
        )
        return strict(result | {"warnings": [warning("too_few_runs", message)]})
    return strict(result | _predictions(run, count, out or folder))


def _winner(ledger: Ledger, folder: Path) -> Evaluation | None:
    """Return the figures of the winner's fresh runs, if it has had any."""
    if BEST not in ledger.batches or not ledger.batches[BEST].blocks:
        return None
    results = ledger.batches[BEST].results()
    if len(results.seeds) < (needed := least_final_runs(ledger.goal)):
        problem = (
            f"has {len(results.seeds):,} fresh runs, but the quantile needs {needed:,} for its interval."
        )
        raise InputError(f"{problem} Run it again with --set final_runs={needed}.", place=str(folder))
    return describe(ledger.goal, results, ledger.final_seconds[BEST])


def _predictions(run: History, count: int, out: Path) -> dict[str, Any]:
    """Write every point's predictions, and return the `predicted` best, or a front of at most `count`."""
    ledger = run.ledger
    goal = ledger.goal
    space = goal.space
    bound = goal.bind(ledger.users, ledger.metrics)
    objectives, errors, shortfall = smoothed(run.observations(goal), run.points)
    shortfall[(run.failed > 0) | ~space.allows(run.points)] = np.inf
    kept = np.flatnonzero(shortfall == 0)
    if goal.several:
        rows = kept[well_spread(objectives[kept], bound.references, count)]
    else:
        rows = kept[(objectives[kept, 0] - np.nan_to_num(errors[kept, 0])).argsort()[-1:]]
    predicted = [
        {
            "parameters": space.decode(run.points[row]),
            "labels": space.labels,
            "digits": usual_digits(space, run.points[row]),
            "objectives": [
                {"mean": mean, "sem": sem}
                for mean, sem in zip(bound.signs * objectives[row], errors[row], strict=True)
            ],
        }
        for row in rows
    ]

    titles = ["cycle", *parameter_columns(space), "runs", "failed_runs", *goal.figures(ledger.users)]
    titles += [f"predicted.{label}" for label in goal.labels(ledger.users)] + ["predicted.feasible"]
    table = np.column_stack([run.runs, run.failed, run.figures, bound.signs * objectives, shortfall == 0])
    lines = zip(run.cycle, parameter_lines(space, run.points), number_lines(table), strict=True)
    body = "".join(f"{cycle},{parameters},{numbers}\n" for cycle, parameters, numbers in lines)
    write_files(out, {"reread.csv": csv_rows([titles]) + body})
    message = (
        "By the models, no point that this search tried keeps these constraints. "
        "Loosen one, or search with them."
    )
    warnings = [] if predicted else [warning("infeasible", message)]
    return {"warnings": warnings, "predicted": predicted, "file": str(out / "reread.csv")}


def _goal(folder: Path, header: dict[str, Any], keys: dict[str, Any]) -> tuple[Goal, int]:
    """Return the goal and the size of its front. The simulator's files need not be at hand."""
    for key in keys:
        if key.partition(".")[0].partition("[")[0] not in KEYS:
            raise InputError(f"is no part of a goal, so it needs new runs. {suggest(key, KEYS)}", key)
    old = Goal.from_json(header["space"], header["goal"])
    data = {key: value for key, value in header["goal"].items() if value and key in KEYS}
    names_objective = bool(keys.keys() & {"objective", "objectives"})
    if names_objective:  # a new one replaces either kind
        data = {"direction": old.direction} if not isinstance(keys.get("objectives"), list) else {}
    data |= {"simulator": None, "constraints": header["space"]["constraints"], "quantities": old.quantities}
    with contextlib.suppress(InputError):  # the journal has only the quantities that the search used
        written = Document.read(folder / "experiment.yaml").data.get("quantities", {})
        data["quantities"] = written | old.quantities
    file = ExperimentFile.parse(Document(data).override(keys).data)
    goal = Goal(
        list(old.space.axes.values()),
        file.constraints,
        file.direction,
        file.objective,
        file.objectives,
        old.settings,
        old.effort,
        file.quantities,
        old.scenarios,
        old.only_measures and not names_objective,
    )
    return goal, file.front_points
