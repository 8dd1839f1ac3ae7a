"""The size, colours, labels and axes that all figures share."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, MaxNLocator, NullFormatter

from qnetopt.common.arrays import Array
from qnetopt.common.results import Row
from qnetopt.common.text import printable
from qnetopt.common.units import format_value
from qnetopt.space import Space

WIDTH = 4.25  # inches: at the 3.4 of a journal's column, its letters still have 7 points
LOG_RATIO = 30  # values that span more get a logarithmic axis
PLAIN = (5e-5, 1e6)  # ticks between these are written out
# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C8C"]
BLUE = COLOURS[0]
RED = COLOURS[1]
GREY = COLOURS[-1]


@dataclass(frozen=True)
class Drawing:
    """A figure with its caption and the numbers that it shows."""

    name: str  # of its files
    figure: Figure
    caption: str
    numbers: Callable[[], list[Row]]  # what it shows, as a table's rows
    advice: str = ""  # follows the caption, but not in a paper


def rows_from(columns: dict[str, Any]) -> list[Row]:
    """Turn a table's columns into rows. A column that is no list or array is repeated in every row."""
    many = {name: column for name, column in columns.items() if isinstance(column, list | np.ndarray)}
    return [columns | dict(zip(many, row, strict=True)) for row in zip(*many.values(), strict=True)]


def bars(sems: Any) -> Array:
    """Return the lengths of error bars, with NaN for an exact value so that it gets no bar."""
    sems = np.array(sems, float)
    return np.where(sems > 0, sems, np.nan)


def canvas(
    height: float = 2.8, columns: int = 1, rows: int = 1, width: float = WIDTH, **options: Any
) -> tuple[Figure, Any]:
    """Return a new figure and its axes. Sizes are in inches, and `options` go to `Figure.subplots`."""
    figure = Figure((width, height), layout="constrained")
    grid = figure.subplots(rows, columns, **options)
    for axes in figure.axes:
        axes.locator_params(nbins=5)
    return figure, grid


def label(name: object, longest: int = 44) -> str:
    """Return a user's text on one line, cut short, and escaped so that it is not read as mathematics."""
    text = " ".join(printable(name).split())
    return (text if len(text) <= longest else f"{text[: longest - 1]}…").replace("$", r"\$")


def colour(index: int) -> str:
    """Return the colour of the series with this index. The colours repeat."""
    return COLOURS[index % len(COLOURS)]


def name_ticks(axis: Any, names: list[str], most: int = 26) -> None:
    """Label an axis with every name, or with every few where there are more than `most`."""
    at = range(0, len(names), -(-len(names) // most))
    texts = [label(names[i], 22) for i in at]
    upright = axis.axis_name == "x" and len(texts) * max(map(len, texts)) > 1.7 * most
    axis.set_ticks(at, texts, rotation=90 if upright else 0, fontsize=8 if len(texts) > 12 else 9)
    if upright:
        axis.figure.set_figheight(axis.figure.get_figheight() + 0.06 * max(map(len, texts)))


def set_scale(axis: Any, asked: str | None, spans_decades: bool) -> None:
    """Give an axis the scale that was `asked` for, or else a logarithmic one if it `spans_decades`."""
    if asked == "log" and max(axis.get_data_interval()) > 0:
        log_scale(axis, always=True)
    elif asked is None and spans_decades:
        log_scale(axis)


def log_scale(axis: Any, always: bool = False) -> None:
    """Make an axis logarithmic, with plain numbers if those are short, and also between its decades."""
    low, high = sorted(axis.get_view_interval())
    if high < 3 * low and not always:  # it would look the same
        return
    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    low, high = sorted(axis.get_view_interval())
    if high < 3 * low:
        axis.set_major_locator(MaxNLocator(5))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
        return
    multiples: tuple[int, ...]  # of each power of ten, which get a tick
    if high < 30 * low:
        multiples = (1, 2, 5)
    elif high < 150 * low:
        multiples = (1, 3)
    else:
        multiples = (1,)
    axis.set_major_locator(LogLocator(subs=multiples, numticks=6))
    powers = LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
    axis.set_major_formatter("{x:g}" if PLAIN[0] < low and high < PLAIN[1] else powers)
    axis.set_minor_formatter(NullFormatter())


def parameter_axis(axis: Any, space: Space, j: int, text: str, most: int = 26) -> None:
    """Give an axis the title `text`, and the scale and ticks of parameter `j`. Call it after drawing."""
    axis.set_label_text(text)
    if choices := space.axis_of[j].choices:
        name_ticks(axis, list(map(format_value, choices)), most)
        return
    if space.discrete[j]:
        axis.get_major_locator().set_params(integer=True)
    if space.log[j]:
        log_scale(axis)


def wrapped(text: str, width: int = 24) -> str:
    """Return a label that is broken into lines of `width` characters, and cut short at twice that."""
    return textwrap.fill(label(text, 2 * width), width)


def bulk(values: Array, higher_is_better: bool) -> tuple[float, float]:
    """Return axis limits that show the best values, and leave out far outliers on the bad side."""
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.05, 1] if higher_is_better else [0, 0.95])
    margin = 0.08 * (high - low) or 0.05 * abs(high) or 1
    return low - margin, high + margin


def some(count: int, most: int) -> Array:
    """Return the indices of at most `most` evenly spaced rows among `count`."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))
