"""Sentences, tables and alerts are the one description of a result, which every format shows."""

from dataclasses import dataclass

from qnetopt.common.results import Figure
from qnetopt.common.units import format_estimate, format_interval
from qnetopt.goal.estimates import student_interval

FEW_RUNS = 30  # with fewer, a standard error is itself too uncertain to be read as usual


@dataclass(frozen=True)
class Table:
    """A Table has a header and rows of cells that are already formatted as text."""

    header: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Alert:
    """An Alert is a warning, which each format sets off from the other text."""

    kind: str
    message: str


@dataclass(frozen=True)
class Citation:
    """A Citation refers to one or more papers."""

    keys: tuple[str, ...]  # of references.bib


@dataclass(frozen=True)
class Paragraph:
    """A Paragraph is text with citations, kept apart so that no user's name can pass for a citation."""

    pieces: list[str | Citation]


class Advice(str):
    """Advice is text for whoever runs the study. A paper leaves it out."""


Section = str | Table | Alert | list[str]  # a list is lines that keep their layout


def with_error(figure: Figure | None, runs: int | None = None) -> str:
    """Return a figure as `mean ± error`, and with Student's interval if it rests on few runs.

    `runs` counts for a figure that does not say itself how many it rests on.
    """
    if not figure:
        return ""
    interval = interval_if_few(figure, runs)
    return f"{mean_and_error(figure)} (95%: {interval})" if interval else mean_and_error(figure)


def mean_and_error(figure: Figure) -> str:
    """Return a figure as `mean ± error`."""
    if "infinite" in figure:
        return "infinite" if figure["infinite"] > 0 else "minus infinity"
    if figure.get("of_a_tail") and not figure["sem"]:
        return f"{figure['mean']:.6g}"
    return format_estimate(figure["mean"], figure["sem"])


def interval_if_few(figure: Figure, runs: int | None = None) -> str:
    """Return the ends of a figure's 95% interval if it rests on few runs, and otherwise no text."""
    if figure.get("of_a_tail"):  # whose error says little, however many runs there are
        return " to ".join("no limit" if end is None else f"{end:.4g}" for end in figure["interval"])
    runs = figure.get("runs", runs)
    if not (runs and runs < FEW_RUNS and figure["sem"]) or mean_and_error(figure).endswith("± 0"):
        return ""
    return format_interval(*figure.get("interval") or student_interval(figure["mean"], figure["sem"], runs))
