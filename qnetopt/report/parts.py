"""Sentences, tables and alerts, and how a terminal shows them."""

import textwrap
from dataclasses import dataclass
from typing import Any

from qnetopt.common.text import printable
from qnetopt.common.units import format_estimate

Json = dict[str, Any]


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Alert:
    kind: str
    message: str


Section = str | Table | Alert | list[str]  # a list is lines that keep their layout


def as_text(parts: list[Section], width: int = 110) -> str:
    import io

    from rich import box
    from rich.console import Console
    from rich.table import Column
    from rich.table import Table as Grid
    from rich.text import Text

    blocks = []
    for part in parts:
        if isinstance(part, Table):
            columns = [Column(Text(printable(title)), overflow="fold") for title in part.header]
            grid = Grid(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
            for row in part.rows:
                grid.add_row(*(Text(printable(cell)) for cell in row))
            Console(file=(drawn := io.StringIO()), width=width, color_system=None, force_jupyter=False).print(
                grid
            )
            blocks.append("\n".join(line.rstrip() for line in drawn.getvalue().splitlines()))
        elif isinstance(part, Alert):
            text, *commands = printable(f"Warning ({part.kind}): {part.message}").split("\n")
            lines = textwrap.wrap(text, width - 2, break_long_words=False, break_on_hyphens=False)
            blocks.append("\n  ".join(lines + commands))  # a command stays on one line, to be copied
        else:
            blocks.append(printable(part if isinstance(part, str) else "\n".join(part)))
    return "\n\n".join(blocks)


def with_error(own: Json | None) -> str:
    return format_estimate(own["mean"], own["sem"]) if own else ""
