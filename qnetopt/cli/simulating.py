"""The commands that simulate."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

import qnetopt
from qnetopt.cli.shared import Cluster, Config, Jobs, Json, Out, Report, Sets, ending, read, show
from qnetopt.common.text import printable

if TYPE_CHECKING:
    from qnetopt.common.results import Command


def _finish(command: "Command", work: Callable[[], dict[str, Any]], as_json: bool, report: bool) -> None:
    """Do the work and print its summary, and only then write the report, which takes a few seconds."""
    result = work()
    show(command, result, as_json, f"Files: {result['directory']}")
    if not report:
        return
    sys.stdout.flush()
    try:
        page = qnetopt.write_report(Path(result["directory"]))
    except qnetopt.InputError as error:  # the work itself is done
        print(printable(f"No report was written. {error}"), file=sys.stderr)
        return
    print(f"Report: {page}", file=sys.stderr if as_json else sys.stdout)


def run(
    config: Config,
    sets: Sets = None,
    jobs: Jobs = None,
    out: Out = None,
    cluster: Cluster = None,
    as_json: Json = False,
    report: Report = True,
) -> None:
    """Search, then re-evaluate the winner. Run again, it resumes."""
    with ending("run", as_json):
        document: Any = read(config, sets)
        _finish("run", lambda: qnetopt.run(document, out=out, jobs=jobs, cluster=cluster), as_json, report)


def evaluate(
    config: Config,
    at: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A parameter's value, as YAML.")
    ] = None,
    from_run: Annotated[
        Path | None, typer.Option("--from", metavar="RUN_DIR", help="Take that run's winner.")
    ] = None,
    runs: Annotated[int | None, typer.Option(metavar="N", help="By default final_runs.")] = None,
    final: Annotated[bool, typer.Option("--final", help="Apply final_simulator.")] = False,
    run_seed: Annotated[
        int | None, typer.Option(metavar="SEED", help="Make one run, with this seed.")
    ] = None,
    sets: Sets = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Simulate one point, with standard errors."""
    from qnetopt.config.document import assignment

    with ending("evaluate", as_json):
        document: Any = read(config, sets)
        values = dict(assignment(text, "--at") for text in at or [])
        which: dict[str, Any] = {"from_run": from_run, "runs": runs, "final": final, "run_seed": run_seed}
        show("evaluate", qnetopt.evaluate(document, values, **which, jobs=jobs, cluster=cluster), as_json)


class ScanCommand(TyperCommand):
    """A command whose --settings may be given without a value, which Typer does not support."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Give --settings an empty value if it is last, or if an option or a run's folder follows it."""
        for i, following in enumerate([*args[1:], "-"]):
            alone = following.startswith("-") or Path(following, "result.json").exists()
            if args[i : i + 1] == ["--settings"] and alone:
                args = [*args[:i], "--settings=", *args[i + 1 :]]
        return super().parse_args(ctx, args)


def scan(
    folder: Annotated[Path, typer.Argument(metavar="RUN_DIR")],
    loss: Annotated[
        str,
        typer.Option(metavar="SHARE", help="By how much the objective may worsen: a share, or an amount."),
    ] = "1%",
    settings: Annotated[
        str | None,
        typer.Option(metavar="[A,B]", help="Rank these fixed settings instead, by default all numeric ones."),
    ] = None,
    runs: Annotated[
        int | None, typer.Option(metavar="N", help="In all. By default as the search had.")
    ] = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: Json = False,
    report: Report = True,
) -> None:
    """Find how exactly each parameter must be set and what constraints cost, or which setting matters."""
    options: dict[str, Any] = {
        "loss": loss,
        "settings": False if settings is None else settings,
        "runs": runs,
    }
    with ending("scan", as_json):
        _finish("scan", lambda: qnetopt.scan(folder, **options, jobs=jobs, cluster=cluster), as_json, report)


def compare(
    config: Config,
    optimizers: Annotated[
        str | None, typer.Option(metavar="A,B", help="By default the built-in ones but grid.")
    ] = None,
    repeats: Annotated[
        int | None, typer.Option(metavar="N", help="Searches per optimizer. By default 10.")
    ] = None,
    sets: Sets = None,
    jobs: Jobs = None,
    out: Out = None,
    cluster: Cluster = None,
    as_json: Json = False,
    report: Report = True,
) -> None:
    """Set optimizers side by side at one budget."""
    from qnetopt.config.document import listed

    with ending("compare", as_json):
        document: Any = read(config, sets)
        methods = None if optimizers is None else listed(optimizers, "--optimizers")
        _finish(
            "compare",
            lambda: qnetopt.compare(document, methods, repeats=repeats, out=out, jobs=jobs, cluster=cluster),
            as_json,
            report,
        )


def sweep(
    config: Config,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=VALUES",
            help="A setting or a dotted key, with values (a,b), a range (50:400:50) or factors (1:1000:x10). "
            "Of several, the last is the x axis.",
        ),
    ],
    warm: Annotated[bool, typer.Option("--warm", help="Let each search learn from those before it.")] = False,
    neighbours: Annotated[
        bool,
        typer.Option(
            "--neighbours/--no-neighbours",
            help="Search on where the gap is wide, or a neighbour's winner is better.",
        ),
    ] = True,
    sets: Sets = None,
    jobs: Jobs = None,
    out: Out = None,
    cluster: Cluster = None,
    as_json: Json = False,
    report: Report = True,
) -> None:
    """Make curves: one search for each value of a key, or each combination of several."""
    with ending("sweep", as_json):
        document: Any = read(config, sets)
        varied = {}
        for text in vary:
            key, _, values = text.partition("=")
            varied[key.strip()] = values
        if not all(varied.values()) or len(varied) < len(vary):
            raise qnetopt.InputError(
                "Each --vary takes another key and its values, as in --vary server_km=2,50,100"
            )
        options: dict[str, Any] = {"warm": warm, "neighbours": neighbours, "out": out, "jobs": jobs}
        _finish("sweep", lambda: qnetopt.sweep(document, varied, **options, cluster=cluster), as_json, report)
