"""The options that commands share, and how a command prints and ends."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qnetopt.common.errors import InputError, Interrupted, QnetoptError
from qnetopt.common.text import printable

if TYPE_CHECKING:
    from qnetopt.common.results import Command
    from qnetopt.config.document import Document

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The experiment file.", readable=False)]
Sets = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Replace a dotted key. The value is YAML."),
]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Runs at once. By default the usable cores.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder to write to.", readable=False)]
Cluster = Annotated[
    str | None,
    typer.Option(
        metavar="WHERE",
        help="Jobs, as in {kind: slurm, jobs: 8}; allocation; or a Dask scheduler's address or file.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Report = Annotated[bool, typer.Option("--report/--no-report", help="End by writing report.html.")]


def read(config: Path, sets: list[str] | None) -> "Document":
    """Read an experiment file, and apply each --set to it."""
    from qnetopt.config.document import Document, assignment

    document = Document.read(config)
    for text in sets or []:
        document = document.override(dict([assignment(text, "--set")]), "--set")
    return document


def show(command: "Command", result: dict[str, Any], as_json: bool, *closing: str) -> None:
    """Print a command's result as JSON, or else as a summary followed by the `closing` lines."""
    from qnetopt.common.files import to_json
    from qnetopt.report.text.summary import sections

    if as_json:
        sys.stdout.write(to_json(result))
    else:
        say([*sections(command, result), *filter(None, closing)])


def say(parts: list[Any]) -> None:
    """Print paragraphs and tables at the terminal's width."""
    from qnetopt.report.text.terminal import as_text

    print(as_text(parts, shutil.get_terminal_size((110, 24)).columns))


@contextmanager
def ending(command: "Command | None" = None, as_json: bool = False) -> Iterator[None]:
    """Turn our errors into a message and an exit status. An interrupted `command` shows how far it got."""
    try:
        yield
    except QnetoptError as error:
        print(printable(error), file=sys.stderr)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    except MemoryError:
        print("Out of memory. Lower the runs per cycle, or the size of the network.", file=sys.stderr)
        raise typer.Exit(1) from None
    except KeyboardInterrupt as stop:
        if command and isinstance(stop, Interrupted):
            show(command, stop.result, as_json, f"Files: {stop.result['directory']}")
        going_on = " The same command continues." if isinstance(stop, Interrupted) else ""
        print(f"Interrupted.{going_on}", file=sys.stderr)
        raise typer.Exit(130) from None
