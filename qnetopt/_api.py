"""The Python API. docs/reference/python.md describes it."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from qnetopt.common.errors import InputError, shown
from qnetopt.common.seeds import Stream, run_seeds
from qnetopt.config.at import point_at
from qnetopt.config.document import Document, cluster_key, plain
from qnetopt.config.experiment import Experiment
from qnetopt.config.run_counts import require_final_runs
from qnetopt.execution.logs import STANDARD_ERROR
from qnetopt.execution.pools import Workers
from qnetopt.report.result import Result
from qnetopt.report.text.progress import showing
from qnetopt.study import compare as comparing
from qnetopt.study import evaluation
from qnetopt.study import run as running
from qnetopt.study.status import unwatched
from qnetopt.study.sweep import command as sweeping
from qnetopt.study.sweep.grid import Grid

CHECKED_FROM = 20  # from this many runs on, the few extra runs that check the simulator cost little
Place = str | os.PathLike[str]
Cluster = str | Mapping[str, Any] | None  # as the key `cluster` is written
Source = Place | Mapping[str, Any] | Callable[[dict[str, Any], int], Any] | Experiment


def load(source: Source, **keys: Any) -> Experiment:
    """Read and validate an experiment.

    - `source`: an experiment file's path, a dict of its keys, a function `simulate(params, seed)`, or an
      `Experiment`.
    - `**keys`: values that replace the experiment's keys of the same names, which may be dotted.

    Returns an `Experiment`, which can be the `source` of another call. Invalid input raises `InputError`.
    """
    if isinstance(source, Experiment):
        return source.override(keys)
    return Experiment.of(_document(source, keys))


def run(
    source: Source,
    *,
    out: Place | None = None,
    jobs: int | None = None,
    cluster: Cluster = None,
    progress: bool = True,
    **keys: Any,
) -> Result:
    """Search for the best parameters, then re-evaluate the winner on fresh seeds.

    The same call resumes an interrupted search. Without parameters, it only simulates the settings
    `final_runs` times.

    - `source`: an experiment file's path, a dict of its keys, a function, or what `load` returned.
    - `out`: the folder to write to. By default it is named after the experiment and a hash of it.
    - `jobs`: the number of runs at once. By default it is the number of usable cores.
    - `cluster`: where to make the runs, written as the experiment's key `cluster`, which it replaces.
    - `progress`: whether to show the progress.
    - `**keys`: values that replace the experiment's keys of the same names, which may be dotted.

    Returns a `Result` with the contents of result.json. Its `best` is the winner with its estimates, and its
    `directory` is the folder.
    """
    experiment = _load_on_cluster(cluster, source, keys)
    with showing(progress) as watch, Workers(jobs, experiment.file.cluster) as workers:
        return Result.of("run", running.run(experiment, _path(out), workers, watch))


def evaluate(
    source: Source,
    at: Mapping[str, Any] | None = None,
    *,
    from_run: Place | None = None,
    runs: int | None = None,
    final: bool = False,
    run_seed: int | None = None,
    jobs: int | None = None,
    cluster: Cluster = None,
    progress: bool = True,
    **keys: Any,
) -> Result:
    """Simulate one point, and estimate its objective and outputs with standard errors.

    - `source`: an experiment file's path, a dict of its keys, a function, or what `load` returned.
    - `at`: values by name, for parameters, their elements or settings. They take precedence over `from_run`.
    - `from_run`: the folder of a search whose winner supplies the parameters' values.
    - `runs`: the number of runs. By default it is the experiment's `final_runs`.
    - `final`: whether to apply the experiment's `final_simulator`.
    - `run_seed`: the seed of a single run to repeat. What the simulator prints is then shown.
    - `jobs`: the number of runs at once. By default it is the number of usable cores.
    - `cluster`: where to make the runs, written as the experiment's key `cluster`, which it replaces.
    - `progress`: whether to show the progress.
    - `**keys`: values that replace the experiment's keys of the same names, which may be dotted.

    Returns a `Result` with the point's `parameters`, `objective`, `constraints`, `utilities` and `metrics`.
    """
    experiment = _load_on_cluster(cluster, source, keys)
    experiment = experiment.override({} if runs is None else {"final_runs": runs}, "--runs")
    with showing(progress) as watch, Workers(jobs, experiment.file.cluster) as workers:
        experiment, point = point_at(experiment, at or {}, _path(from_run))
        indices = np.arange(experiment.file.final_runs)
        seeds = run_seeds(experiment.file.seed, Stream.FINAL, indices, experiment.max_seed)
        log = None
        if run_seed is None:
            with experiment.document.locating():
                require_final_runs(experiment.goal, len(seeds), "final_runs")
        else:
            _require_run_seed(run_seed, runs, experiment.max_seed)
            # What the simulator prints is shown instead of the progress, which would cut into its lines.
            log = STANDARD_ERROR
            watch = unwatched
            seeds = np.array([run_seed])
        return Result.of(
            "evaluate",
            evaluation.evaluate(
                experiment,
                point,
                seeds,
                workers,
                watch,
                final=final,
                log=log,
                check=len(seeds) >= CHECKED_FROM,
            ),
        )


def compare(
    source: Source,
    optimizers: Iterable[str | Mapping[str, Any]] | None = None,
    *,
    repeats: int | None = None,
    out: Place | None = None,
    jobs: int | None = None,
    cluster: Cluster = None,
    progress: bool = True,
    **keys: Any,
) -> Result:
    """Compare optimizers on one experiment, at the same budget.

    - `source`: an experiment file's path, a dict of its keys, a function, or what `load` returned.
    - `optimizers`: the optimizers, each a name or a mapping like the key `optimizer`. By default they are
      those of `compare.optimizers`, or else a standard selection.
    - `repeats`: the number of searches per optimizer. By default it is `compare.repeats`, or else 10.
    - `out`: the folder to write to. By default it is named after the experiment and a hash of it.
    - `jobs`: the number of runs at once. By default it is the number of usable cores.
    - `cluster`: where to make the runs, written as the experiment's key `cluster`, which it replaces.
    - `progress`: whether to show the progress.
    - `**keys`: values that replace the experiment's keys of the same names, which may be dotted.

    Returns a `Result` whose `optimizers` gives each one's objectives on fresh seeds, with their mean and its
    95% interval.
    """
    experiment = _load_on_cluster(cluster, source, keys)
    if optimizers is not None:
        listed = optimizers.split(",") if isinstance(optimizers, str) else list(optimizers)
        experiment = experiment.override({"compare.optimizers": listed}, "--optimizers")
    if repeats is not None:
        experiment = experiment.override({"compare.repeats": repeats}, "--repeats")
    with showing(progress) as watch, Workers(jobs, experiment.file.cluster) as workers:
        return Result.of("compare", comparing.compare(experiment, _path(out), workers, watch))


def sweep(
    source: Source,
    key: str | Mapping[str, Iterable[Any]],
    values: Iterable[Any] | None = None,
    *,
    warm: bool = False,
    neighbours: bool = True,
    out: Place | None = None,
    jobs: int | None = None,
    cluster: Cluster = None,
    progress: bool = True,
    **keys: Any,
) -> Result:
    """Run one search for each value of a key, or for each combination of the values of several keys.

    - `source`: an experiment file's path, a dict of its keys, a function, or what `load` returned.
    - `key`: a setting or a dotted key, or a mapping from such keys to their values. The last key of a mapping
      is the x axis.
    - `values`: the values of `key`, as a list or as a range such as "50:400:50". Omit it with a mapping.
    - `warm`: whether each search learns from those before it on its curve.
    - `neighbours`: whether each winner is tried at the values beside its own. A search then goes on from it
      wherever it is better.
    - `out`: the folder to write to. By default it is named after the experiment and a hash of it.
    - `jobs`: the number of runs at once. By default it is the number of usable cores.
    - `cluster`: where to make the runs, written as the experiment's key `cluster`, which it replaces.
    - `progress`: whether to show the progress.
    - `**keys`: values that replace the experiment's keys of the same names, which may be dotted.

    Returns a `Result` with the contents of sweep.json. Its `searches` has an entry for each search.
    """
    if isinstance(key, Mapping) == (values is not None):
        raise InputError("Give either a key and its values, or a mapping from keys to their values.")
    with showing(progress) as watch:
        document = _document(source, keys).override(cluster_key(cluster), "--cluster")
        grid = Grid(document, dict(key) if isinstance(key, Mapping) else {key: values}, warm)
        return Result.of("sweep", sweeping.sweep(grid, neighbours, _path(out), jobs, watch))


def scan(
    folder: Place,
    *,
    loss: str | float = "1%",
    settings: bool | str | Iterable[str] = False,
    runs: int | None = None,
    function: Callable[[dict[str, Any], int], Any] | None = None,
    jobs: int | None = None,
    cluster: Cluster = None,
    progress: bool = True,
) -> Result:
    """Measure each parameter's tolerance around a search's winner, and what the binding constraints cost.

    - `folder`: the folder of the search.
    - `loss`: by how much the objective may worsen within the tolerance: a share such as "1%", or an amount.
    - `settings`: the names of fixed settings, or True for all numeric ones. The scan then measures how much
      each of these matters instead.
    - `runs`: the total number of runs. By default it is as many as the search had.
    - `function`: the Python function that the search simulated, if it was given one. It must be passed again.
    - `jobs`: the number of runs at once. By default it is the number of usable cores.
    - `cluster`: where to make the runs, written as the experiment's key `cluster`, which it replaces.
    - `progress`: whether to show the progress.

    Returns a `Result` with the findings for each of the `parameters`, or for each of the `settings`.
    """
    from qnetopt.study.scan import command

    names = _setting_names(settings)
    path = Path(folder).expanduser()
    command.winner_in(path)  # refuses a folder without a winner
    keys = {"simulator.function": function} if function else {}
    experiment = _load_on_cluster(cluster, path / "experiment.yaml", keys)
    with showing(progress) as watch, Workers(jobs, experiment.file.cluster) as workers:
        return Result.of("scan", command.scan(path, experiment, loss, names, runs, workers, watch))


def pareto(
    *folders: Place,
    out: Place | None = None,
    judge: str = "means",
    jobs: int | None = None,
    cluster: Cluster = None,
    progress: bool = True,
) -> Result:
    """Find the dominating set of the points that earlier searches collected, and write it to pareto.csv.

    - `*folders`: the folders of searches. A comparison or a sweep stands for all its searches.
    - `out`: the folder to write to. By default it is the only one of `folders`, or else a new one.
    - `judge`: whether points are judged by their own "means", by a "model" or by fresh "runs". Only "runs"
      simulates anything.
    - `jobs`: the number of runs at once. By default it is the number of usable cores.
    - `cluster`: where to make the runs, written as the experiment's key `cluster`, which it replaces.
    - `progress`: whether to show the progress.

    Returns a `Result` that describes the set. Its `file` is the path of pareto.csv.
    """
    from qnetopt.study import pareto as dominating  # imported late, since it loads the models

    if not folders:
        raise InputError("Name at least one run's folder.")
    with showing(progress and judge == "runs") as watch, threadpool_limits(1):
        paths = [Path(folder).expanduser() for folder in folders]
        return Result.of(
            "pareto", dominating.pareto(paths, _path(out), judge, jobs, cluster_key(cluster), watch)
        )


def reread(folder: Place, *, out: Place | None = None, **keys: Any) -> Result:
    """Judge a search's points under another goal, without simulating anything.

    - `folder`: the folder of the search.
    - `out`: the folder for reread.csv, which lists every point. By default it is `folder`.
    - `**keys`: the new `objective`, `objectives`, `direction`, `constraints`, `quantities` or `front_points`.

    Returns a `Result` with the search's `winner` and the best points under the new goal.
    """
    from qnetopt.study import reread as rereading

    with threadpool_limits(1):
        return Result.of("reread", rereading.reread(Path(folder).expanduser(), keys, _path(out)))


def write_report(folder: Place, *, out: Place | None = None) -> Path:
    """Write report.html and the figures for a run, a comparison or a sweep.

    - `folder`: the folder of the run, comparison or sweep.
    - `out`: the folder to write to. By default it is `folder`.

    Returns the path of report.html.
    """
    from qnetopt.report.page import write_page

    return write_page(Path(folder).expanduser(), _path(out))


def export(folder: Place, to: Place | None = None) -> Result:
    """Write a methods paragraph, tables, figures and references for a run, a comparison or a sweep.

    - `folder`: the folder of the run, comparison or sweep.
    - `to`: the folder to write to. By default it is `export` within `folder`.

    Returns a `Result` that lists the `files` and names their `directory`.
    """
    from qnetopt.report.export import write_export

    path = Path(folder).expanduser()
    return Result.of("export", write_export(path, _path(to) or path / "export"))


def _require_run_seed(run_seed: int, runs: int | None, max_seed: int | None) -> None:
    """Raise InputError unless the seed is in range and no more than one run is asked for."""
    if not 0 <= run_seed < 2**31 or runs not in (None, 1):
        raise InputError(f"The run's seed is {run_seed}. Give one in [0, 2^31), and no number of runs.")
    if max_seed and not 1 <= run_seed <= max_seed:
        raise InputError(f"The run's seed is {run_seed}. Give one from 1 to max_seed, {max_seed}.")


def _setting_names(settings: bool | str | Iterable[str]) -> list[str] | None:
    """Return the settings to scan. An empty list means all numeric ones, and None means the parameters."""
    listed = settings.strip("[] ").split(",") if isinstance(settings, str) else settings
    if isinstance(listed, Iterable):
        return [name.strip() for name in listed if name]
    return [] if listed else None


def _load_on_cluster(cluster: Cluster, source: Source, keys: dict[str, Any]) -> Experiment:
    """Load an experiment, with `cluster` in place of its own if one is given."""
    if not cluster:
        return load(source, **keys)
    return Experiment.of(_document(source, keys).override(cluster_key(cluster), "--cluster"))


def _path(place: Place | None) -> Path | None:
    return None if place is None else Path(place).expanduser()


def _document(source: Source | Document, keys: dict[str, Any]) -> Document:
    """Return the unvalidated document of any kind of source, with `keys` replaced."""
    if isinstance(source, Experiment | Document):
        document = source.document if isinstance(source, Experiment) else source
    elif isinstance(source, str | os.PathLike):
        document = Document.read(Path(source).expanduser())
    elif isinstance(source, Mapping):
        document = Document(plain(source))
    elif callable(source):
        name = getattr(source, "__name__", "experiment").strip("<>")
        document = Document({"name": name, "simulator": {"kind": "python", "function": source}})
        keys = {"simulator.settings" if key == "settings" else key: value for key, value in keys.items()}
    else:
        raise InputError(f"The experiment is {shown(source)}. Give a path, a dict or a function.")
    return document.override(keys)
