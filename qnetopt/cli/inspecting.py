"""The commands that look at experiments and results."""

import json
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import qnetopt
from qnetopt.cli.shared import Cluster, Config, Jobs, Json, Out, Sets, ending, read, say, show
from qnetopt.common.errors import InputError, MissingExtra, shown, suggest
from qnetopt.common.text import counted, listing
from qnetopt.common.units import format_time

if TYPE_CHECKING:
    from qnetopt.config.experiment import Experiment


def pareto(
    folders: Annotated[list[Path], typer.Argument(metavar="RUN_DIR...")],
    judge: Annotated[
        str,
        typer.Option(
            metavar="BY", help="Each point's own means, a model, or fresh runs: means, model or runs."
        ),
    ] = "means",
    jobs: Jobs = None,
    cluster: Cluster = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the dominating set of the collected points."""
    from qnetopt.report.text.progress import showing

    with ending(), showing():
        result = qnetopt.pareto(*folders, out=out, judge=judge.lower(), jobs=jobs, cluster=cluster)
        show("pareto", result, as_json, f"The set: {result['file']}")


def reread(
    folder: Annotated[Path, typer.Argument(metavar="RUN_DIR")],
    sets: Sets = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Read a search under another goal, with no new runs."""
    from qnetopt.config.document import assignment

    with ending():
        result = qnetopt.reread(folder, out=out, **dict(assignment(text, "--set") for text in sets or []))
        closing = f"Every point: {result['file']}" if "file" in result else ""
        show("reread", result, as_json, closing)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR")], out: Out = None, as_json: Json = False
) -> None:
    """Write the report of a run, comparison or sweep."""
    with ending():
        page = qnetopt.write_report(folder, out=out)
        print(json.dumps({"report": str(page), "warnings": []}) if as_json else f"Report: {page}")


def export(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A run's, a sweep's or a comparison's.")],
    to: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default `export` in that folder.", readable=False)
    ] = None,
    as_json: Json = False,
) -> None:
    """Write the methods, tables, figures and references for a paper."""
    with ending():
        result = qnetopt.export(folder, to=to)
        closing = f"Wrote {counted(len(result['files']), 'file')} to {result['directory']}."
        show("export", result, as_json, closing)


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="An example that `qnetopt list` shows.")],
    path: Annotated[Path, typer.Argument(metavar="[PATH]", help="A folder or a .yaml file.")] = Path(),
    as_json: Json = False,
) -> None:
    """Copy an example, to run or to edit."""
    from qnetopt.config.catalogue import copy_example

    with ending():
        files = [str(file) for file in copy_example(name, path)]
        text = f"Wrote {' and '.join(files)}. Next: qnetopt run {shlex.quote(files[0])}"
        print(json.dumps({"files": files, "warnings": []}) if as_json else text)


def list_all(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Explain one simulator or optimizer.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show the simulators, optimizers, published hardware and examples."""
    from qnetopt.config.catalogue import about_example, described, examples, presets
    from qnetopt.report.text.parts import Table

    with ending():
        found = described()
        if name is not None:
            known = found["simulators"] | found["optimizers"]
            if (entry := known.get(name.lower())) is None:
                raise InputError(f"There is no simulator or optimizer {shown(name)}. {suggest(name, known)}")
            if as_json:
                print(json.dumps(entry | {"warnings": []}, indent=2))
            else:
                rows = [[key, *about.values()] for key, about in entry["settings"].items()]
                say([entry["about"], Table(["key", "default", "meaning", "tunable"], rows)])
            return
        shipped = {name: about_example(path) for name, path in examples().items()}
        if as_json:
            print(json.dumps(found | presets() | {"examples": shipped, "warnings": []}, indent=2))
            return
        tables = [
            Table([group, "what it is", "settings and defaults"], list(map(_catalogue_row, value.items())))
            for group, value in found.items()
        ]
        tables += [
            Table([setting, "settings", "source", "leaves out"], list(map(_preset_row, named.items())))
            for setting, named in presets().items()
        ]
        closing = "`qnetopt list NAME` explains the settings. `qnetopt init NAME` copies an example."
        say([*tables, Table(["examples", "what it is"], list(map(list, shipped.items()))), closing])


def _preset_row(entry: tuple[str, dict[str, Any]]) -> list[str]:
    """Return the table row of one published hardware preset."""
    from qnetopt.common.units import format_value

    name, about = entry
    settings = ", ".join(f"{key}={format_value(value)}" for key, value in about["settings"].items())
    return [f"{name} ({about['simulator']})", settings, about["source"], about["leaves_out"]]


def _catalogue_row(entry: tuple[str, dict[str, Any]]) -> list[str]:
    """Return the table row of one simulator or optimizer, with its settings and their defaults."""
    kind, described = entry
    defaults = {
        key: about["default"].removeprefix("required") for key, about in described["settings"].items()
    }
    return [
        kind,
        described["about"],
        ", ".join(f"{key}={value}" if value else key for key, value in defaults.items()),
    ]


def validate(
    config: Config,
    trial: Annotated[
        bool, typer.Option("--trial", help="Check the simulator with a few runs, and estimate the time.")
    ] = False,
    sets: Sets = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Check an experiment file, and show the job script of its cluster."""
    from qnetopt.config.document import cluster_key
    from qnetopt.config.identity import Identity
    from qnetopt.report.text.progress import showing
    from qnetopt.report.text.summary import alerts
    from qnetopt.storage.folders import default_folder
    from qnetopt.study.trial import trial as try_out

    with ending(), showing():
        document: Any = read(config, sets)
        experiment = qnetopt.load(document.override(cluster_key(cluster), "--cluster"))
        experiment = _checked_for_running(experiment)
        folder = default_folder(experiment, Identity.of(experiment))
        result: dict[str, Any] = {
            "valid": True,
            "warnings": [],
            "name": experiment.name,
            "values": experiment.space.size,
            "directory": str(folder),
        }
        lines = [f"{config} is valid: {_plan(experiment, folder)}."]
        names = experiment.goal.output_names
        if names and not (trial or experiment.simulator.outputs()):
            lines.append(
                f"Its goal takes {listing(names)} from the simulator's outputs, which --trial checks."
            )
        _add_job_script(experiment, result, lines)
        if trial:
            found = try_out(experiment, jobs)
            result["warnings"] = found.pop("warnings")
            result["trial"] = found
            lines += _trial_lines(experiment, found)
        if as_json:
            print(json.dumps(result, indent=2))
        else:
            say([*alerts(result["warnings"]), "\n".join(lines)])


def _checked_for_running(experiment: "Experiment") -> "Experiment":
    """Return the experiment as it would run, after the checks that loading leaves to `run` and `compare`."""
    from qnetopt.study.compare import fixed_points
    from qnetopt.study.earlier.gather import gathered

    # Without parameters, `run` would refuse these keys. The file is still good for `evaluate`.
    has_keys_of_a_search = experiment.has_search or experiment.goal.several or experiment.final
    if experiment.space.size or not has_keys_of_a_search:
        experiment = experiment.for_running()
    fixed_points(experiment)
    if experiment.learn_from:
        with experiment.document.locating():
            gathered(experiment, [])
    return experiment


def _plan(experiment: "Experiment", folder: Path) -> str:
    """Return a clause that says what running the experiment will do."""
    size = experiment.space.size
    if not size:
        return f"it has no parameters, so its settings get {counted(experiment.file.final_runs, 'run')}"
    return f"{experiment.method.kind} will tune {counted(size, 'number')}, and write to {folder}"


def _add_job_script(experiment: "Experiment", result: dict[str, Any], lines: list[str]) -> None:
    """Add the cluster's job script to the JSON `result` and the printed `lines`, if it submits jobs."""
    from qnetopt.config.allocation import Allocation

    cluster = experiment.file.cluster
    if not isinstance(cluster, Allocation) or cluster.kind == "allocation":
        return
    from qnetopt.execution.jobs.script import Template

    try:
        with experiment.document.locating():
            script = Template(cluster).script
    except MissingExtra as error:
        lines.append(str(error))
        return
    result["job_script"] = script
    lines.append(f"It will submit {counted(cluster.jobs, 'job')} like this:\n\n{script}")


def _trial_lines(experiment: "Experiment", trial: dict[str, Any]) -> list[str]:
    """Return sentences on what a trial gave, which runs failed, and how long the work will take."""
    run = trial["run"]
    objectives = run.get("objectives") or [run["objective"]]
    gave = listing(["no value" if one["mean"] is None else f"{one['mean']:.6g}" for one in objectives])
    if experiment.goal.only_measures or experiment.goal.quantile_levels():
        gave = listing([*run["utilities"], *run["metrics"]])
    lines = [f"A trial run gave {gave} and a run takes {format_time(trial['run_s'])}."]
    if failed := trial["failures"]:
        lines.append(f"{counted(len(failed), 'run')} failed, which a search bears. The first: {failed[0]}")
    jobs = counted(trial["jobs"], "job")
    for key, what in [("search_s", "the search's runs"), ("final_runs_s", "the final runs")]:
        if trial[key] is not None:
            lines.append(f"On {jobs}, {what} will take about {format_time(trial[key])}.")
    return lines


def schema(as_json: Annotated[bool, typer.Option("--json", hidden=True)] = True) -> None:
    """Print the JSON Schema of experiment files, for editors."""
    from qnetopt.config.catalogue import json_schema

    with ending():
        print(json.dumps(json_schema(), indent=2))
