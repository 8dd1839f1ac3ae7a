"""Finds the dominating set among the points of stored searches."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.analysis.dominating import spread
from qnetopt.analysis.smoothing import Smoothed, smoothed
from qnetopt.common.arrays import Array
from qnetopt.common.digests import short_hash
from qnetopt.common.errors import InputError, shown, suggest
from qnetopt.common.files import cell, csv_rows, strict
from qnetopt.common.results import ParetoResult
from qnetopt.common.seeds import Stream, run_seeds
from qnetopt.config.document import Document
from qnetopt.config.experiment import Experiment
from qnetopt.execution.pools import Workers
from qnetopt.goal import Goal, Objective
from qnetopt.goal.fronts import dominating, well_spread
from qnetopt.released.defaults import as_searched
from qnetopt.released.records import stored_simulator
from qnetopt.storage.columns import number_lines, parameter_columns, parameter_lines
from qnetopt.storage.folders import named, require_as_searched
from qnetopt.storage.history import History
from qnetopt.storage.summaries import RUN, kind_of, own_files, write_files
from qnetopt.study.evaluation import evaluate
from qnetopt.study.status import Watch, titled

NEARLY_ALL = 0.9
JUDGES = ("means", "model", "runs")


def pareto(
    folders: list[Path], out: Path | None, judge: str, jobs: int | None, keys: dict[str, Any], watch: Watch
) -> ParetoResult:
    """Write the dominating set of these folders to pareto.csv, and return its statistics.

    The folder of a comparison or a sweep stands for all its runs.
    """
    if judge not in JUDGES:
        raise InputError(f"--judge is {shown(judge)}. {suggest(judge, JUDGES)}")
    found = [run for folder in folders for run in _runs_in(folder)]
    own_folder = named("pareto", short_hash([str(folder.resolve()) for folder in folders]))
    folder = out or (folders[0] if len(folders) == 1 else own_folder)
    own_files(folder).require_unedited(["pareto.csv"])
    distinct = {path.resolve(): path for path in found}
    runs = [History.read(path) for path in distinct.values()]
    judge_run = _by_means if judge == "means" else _by_model
    judged = [judge_run(run, runs[0]) for run in _alike(runs)]
    if judge == "runs":
        experiments = _experiments_of(runs, keys)
        with Workers(jobs, experiments[0].file.cluster) as workers:
            judged = _by_fresh_runs(runs, experiments, judged, workers, watch)
    kept, result = dominating_set(runs, judged)
    if judge != "means":
        result["judge"] = judge
    for warning in result["warnings"]:
        logging.getLogger("qnetopt").warning("%s", warning)
    write_files(folder, {"pareto.csv": _csv_text(runs, kept, judged, judge)})
    return result | {"file": str(folder / "pareto.csv")}


def _experiments_of(runs: list[History], keys: dict[str, Any]) -> list[Experiment]:
    """Return each run's experiment with these keys overridden. It must still be the one that was searched."""
    documents = [Document.read(run.folder / "experiment.yaml").override(keys, "--cluster") for run in runs]
    experiments = []
    for run, document in zip(runs, documents, strict=True):
        experiment = as_searched(Experiment.of(document), run.ledger.header)
        require_as_searched(experiment, run.folder)
        experiments.append(experiment)
    return experiments


def _csv_text(runs: list[History], kept: list[Array], judged: list[Smoothed], judge: str) -> str:
    """Return the text of pareto.csv, which has a line for each kept row of each run."""
    first = runs[0].ledger
    header = ["run", "cycle", *parameter_columns(first.space), "runs", *first.goal.labels(first.users)]
    header += [f"utility.{user}" for user in first.users]
    names = first.goal.labels(first.users) if first.goal.several else header[-len(first.users) :]
    prefix = {"means": None, "model": "predicted", "runs": "fresh"}[judge]
    if prefix:
        header += [f"{prefix}.{name}" for name in names]
        header += [f"{prefix}.{name}_sem" for name in names]
    text = csv_rows([header])
    for run, rows, judgement in zip(runs, kept, judged, strict=True):
        table = [run.runs, _objectives(run), _utilities(run, runs[0])]
        if prefix:
            table += [_signs(run) * judgement.objectives, judgement.errors]
        numbers = number_lines(np.column_stack(table)[rows])
        parameters = parameter_lines(run.ledger.space, run.points[rows])
        lines = zip(run.cycle[rows], parameters, numbers, strict=True)
        text += "".join(f"{cell(str(run.folder))},{cycle},{values},{rest}\n" for cycle, values, rest in lines)
    return text


def _runs_in(folder: Path) -> list[Path]:
    if kind_of(folder) == RUN:
        return [folder]
    if found := sorted(path.parent for path in folder.rglob(RUN)):
        return found
    raise InputError("this folder holds no run yet.", place=str(folder))


def _alike(runs: list[History]) -> list[History]:
    """Return the runs, or raise InputError if they cannot be analysed together."""

    def shape(run: History) -> Any:
        goal = run.ledger.goal
        return goal.space.columns, set(run.ledger.users), goal.sign, goal.objectives

    for run in runs:
        if shape(run) != shape(runs[0]):
            problem = f"has other parameters, users or direction than {runs[0].folder}. Analyse them apart."
            raise InputError(f"this run {problem}", place=str(run.folder))
        if not len(_signs(run)):
            raise InputError(
                "this run has no utilities and one objective. Try qnetopt reread with objectives.",
                place=str(run.folder),
            )
    return runs


def _signs(run: History) -> Array:
    """Return the signs of what is traded off: the objectives if there are several, or else the utilities."""
    ledger = run.ledger
    if ledger.goal.several:
        return ledger.goal.bind(ledger.users, ledger.metrics).signs
    return np.full(len(ledger.users), ledger.goal.sign)


def _objectives(run: History) -> Array:
    return run.figures[:, : 2 * len(run.ledger.goal.labels(run.ledger.users)) : 2]


def _by_means(run: History, first: History) -> Smoothed:
    """Judge each point by the means of its own runs."""
    values = _objectives(run) if isinstance(run.ledger.goal.objectives, list) else _utilities(run, first)
    return Smoothed(_signs(run) * values, np.full(values.shape, np.nan), run.shortfall)


def _by_model(run: History, first: History) -> Smoothed:
    """Judge each point by the predictions of models that are fitted to the whole search."""
    goal = run.ledger.goal
    if not isinstance(goal.objectives, list):  # the users in the first run's order, and no penalties
        each = [Objective.model_validate({goal.direction: f"utility[{user}]"}) for user in first.ledger.users]
        hard = [constraint for constraint in goal.written_constraints if not constraint.penalty]
        goal = Goal(list(goal.space.axes.values()), hard, objectives=each, settings=goal.settings)
    return smoothed(run.observations(goal), run.points)


def _by_fresh_runs(
    runs: list[History], experiments: list[Experiment], judged: list[Smoothed], workers: Workers, watch: Watch
) -> list[Smoothed]:
    """Judge the `front_points` that the models choose by new runs, on seeds that nothing has used.

    The points share `final_runs` between them. All other points get an infinite shortfall.
    """
    file = experiments[0].file
    places: list[tuple[int, int]] = []  # each candidate's run, and its row there
    for i, (run, judgement) in enumerate(zip(runs, judged, strict=True)):
        places += [(i, row) for row in _eligible_rows(run, judgement)]
    values = np.array([judged[i].objectives[row] for i, row in places])
    values = values.reshape(len(places), len(_signs(runs[0])))
    chosen = well_spread(values, np.full(values.shape[1], np.nan), file.front_points)
    indices = np.arange(max(file.final_runs // max(len(chosen), 1), 2))
    max_seed = min((experiment.max_seed for experiment in experiments if experiment.max_seed), default=None)
    seeds = run_seeds(file.seed, Stream.CONFIRM, indices, max_seed)
    found = [
        Smoothed(
            smoothed.objectives * np.nan, smoothed.errors * np.nan, np.full(len(smoothed.shortfall), np.inf)
        )
        for smoothed in judged
    ]
    for count, (i, row) in enumerate(places[place] for place in chosen):
        fresh = evaluate(
            experiments[i],
            runs[i].points[row],
            seeds,
            workers,
            titled(watch, f"point {count + 1} of {len(chosen)}"),
            final=True,
        )
        if isinstance(file.objectives, list):
            figures: list[Any] = fresh["objectives"]
        else:
            figures = [fresh["utilities"][user] for user in runs[0].ledger.users]
        means = np.array([figure["mean"] for figure in figures], float)
        found[i].errors[row] = np.array([figure["sem"] for figure in figures], float)
        found[i].objectives[row] = _signs(runs[i]) * means
        found[i].shortfall[row] = not fresh["feasible"] or fresh["failed_runs"]
    return found


def _eligible_rows(run: History, judged: Smoothed) -> Array:
    """Return the rows of the points that had no failed run, are feasible and have finite objectives."""
    return np.flatnonzero(
        (run.failed == 0) & (judged.shortfall == 0) & np.isfinite(judged.objectives).all(axis=1)
    )


def dominating_set(
    runs: list[History], judged: list[Smoothed] | None = None
) -> tuple[list[Array], ParetoResult]:
    """Return each run's rows that are in the dominating set, and the set's statistics.

    By default each point's own means judge it.
    """
    first = runs[0].ledger
    judged = judged or [_by_means(run, runs[0]) for run in runs]
    eligible = [_eligible_rows(run, judgement) for run, judgement in zip(runs, judged, strict=True)]
    by_means = bool(np.isnan(judged[0].errors).all())
    values = np.vstack([judgement.objectives[rows] for judgement, rows in zip(judged, eligible, strict=True)])
    if not len(values):
        raise InputError(
            "every point has a failed run or breaks a constraint, so none can dominate.",
            place=str(runs[0].folder),
        )
    flags = dominating(values)
    parts = np.split(flags, np.cumsum([len(rows) for rows in eligible])[:-1])
    kept = [rows[part] for rows, part in zip(eligible, parts, strict=True)]
    parameters = {name: _spread(runs, kept, i) for i, name in enumerate(first.space.columns)}
    result = {"points": len(flags), "dominating": flags.sum(), "parameters": parameters}
    return kept, strict(result | {"warnings": _warnings(runs, flags, by_means)})


def _utilities(run: History, first: History) -> Array:
    """Return a run's mean utilities, with the users in the order of the `first` run."""
    return run.utilities[:, [run.ledger.users.index(user) for user in first.ledger.users]]


def _spread(runs: list[History], kept: list[Array], column: int) -> dict[str, Any]:
    """Return how one parameter column is spread over the kept points, within all runs' bounds."""
    axes = []
    values: list[Any] = []
    for run, rows in zip(runs, kept, strict=True):
        j = run.ledger.space.column_dimensions[column]
        axis = run.ledger.space.axis_of[j]
        axes.append(axis)
        points = run.points[rows]
        is_active = run.ledger.space.active(points)[:, j]
        values += map(axis.value, points[is_active, j].tolist())
    if not values:  # it is inactive at all of them
        return {}
    if any(axis.choices for axis in axes):
        everything = [choice for axis in axes for choice in axis.choices or []] + values
        return spread(replace(axes[0], choices=list({repr(c): c for c in everything}.values())), values)
    low = min(axis.low for axis in axes)
    high = max(axis.high for axis in axes)
    return spread(replace(axes[0], low=low, high=high, log=all(axis.log for axis in axes)), values)


def _warnings(runs: list[History], flags: Array, by_means: bool) -> list[str]:
    found = []
    users = len(_signs(runs[0]))
    if flags.mean() >= NEARLY_ALL and len(flags) > 1:
        found.append(
            f"Nearly every point ({flags.mean():.0%}) is in the dominating set, so it says little: "
            f"with {users} users, hardly any point beats another for all of them."
        )
    if by_means and np.median(np.concatenate([run.runs for run in runs])) < 5:
        found.append(
            "Most points had fewer than 5 runs. If the simulator is noisy, luck decides which dominate: "
            "use --judge model or --judge runs."
        )
    if len({short_hash(stored_simulator(run.ledger.header)) for run in runs}) > 1:
        found.append("These runs have different simulators or settings.")
    if any(not run.ledger.finished for run in runs):
        found.append("A search has not finished. Only its ended cycles count.")
    return found
