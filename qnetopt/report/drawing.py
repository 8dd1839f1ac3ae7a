"""What all figures share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qnetopt.common.arrays import Array
from qnetopt.common.text import printable

WIDTH = 7.0  # inches: two columns of a journal
# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C8C"]
BLUE, RED, GREY = COLOURS[0], COLOURS[1], COLOURS[-1]
STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "text.usetex": False,
}


@dataclass(frozen=True)
class Drawing:
    name: str  # of its files
    figure: Figure
    caption: str


def canvas(height: float = 3.2, columns: int = 1, rows: int = 1, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((WIDTH, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def label(name: object, longest: int = 28) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    text = " ".join(printable(name).split())
    return (text if len(text) <= longest else f"{text[: longest - 1]}…").replace("$", r"\$")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def name_ticks(axis: Any, names: list[str], most: int = 50) -> None:
    """Every name, or every few where they would overlap."""
    at = range(0, len(names), -(-len(names) // most))
    texts = [label(names[i]) for i in at]
    upright = axis.axis_name == "x" and len(texts) * max(map(len, texts)) > 1.4 * most
    axis.set_ticks(at, texts, rotation=90 * upright, fontsize=7 if len(texts) > 20 else 9)
    if upright:
        axis.figure.set_figheight(axis.figure.get_figheight() + 0.06 * max(map(len, texts)))


def bulk(values: Array, higher_is_better: bool) -> tuple[float, float]:
    """Limits that show the best values, and leave out far outliers on the bad side."""
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.05, 1] if higher_is_better else [0, 0.95])
    margin = 0.08 * (high - low) or 0.05 * abs(high) or 1
    return low - margin, high + margin


def some(count: int, most: int) -> Array:
    """Evenly spaced rows."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def time_shares(seconds: dict[str, list[float]]) -> Drawing:
    figure, axes = canvas(1.1 + 0.3 * len(seconds))
    table = np.array(list(seconds.values()))
    shares = 100 * table / np.maximum(table.sum(axis=1, keepdims=True), 1e-12)
    for i, part in enumerate(["simulation", "training", "acquisition", "the rest"]):
        axes.barh(
            range(len(table)), shares[:, i], 0.6, shares[:, :i].sum(axis=1), color=colour(i), label=part
        )
    axes.set_yticks(range(len(table)), [f"{label(name)} ({sum(own):.3g} s)" for name, own in seconds.items()])
    axes.set(xlabel="share of the search's wall time (%)", xlim=(0, 100), ylim=(len(table) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=4)
    return Drawing("time", figure, "Training fits the models, and acquisition chooses the next points.")
