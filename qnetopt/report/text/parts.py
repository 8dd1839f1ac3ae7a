"""Sentences, tables and alerts: the one description of a result, which every format shows."""

from dataclasses import dataclass
from typing import Any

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


@dataclass(frozen=True)
class Citation:
    keys: tuple[str, ...]  # of references.bib


@dataclass(frozen=True)
class Paragraph:
    """Text with citations, which stay apart from it so that no name of a user's can pass for one."""

    pieces: list[str | Citation]


Section = str | Table | Alert | list[str]  # a list is lines that keep their layout


def with_error(figure: Json | None) -> str:
    return format_estimate(figure["mean"], figure["sem"]) if figure else ""
