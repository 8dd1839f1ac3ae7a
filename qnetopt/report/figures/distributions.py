"""How each output is distributed over the fresh runs of a winner."""

import math
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.results import Evaluation, Row
from qnetopt.goal import Goal, Outputs
from qnetopt.goal.scenarios import own_name
from qnetopt.goal.statistics import is_statistic
from qnetopt.report.figures.drawing import BLUE, RED, Drawing, canvas, wrapped
from qnetopt.report.text.wording import Wording

LEAST_RUNS = 20
MOST_PANELS = 12
MOST_BINS = 40
COLUMNS = 2


def histograms(goal: Goal, outputs: Outputs, best: Evaluation, words: Wording) -> Drawing | None:
    """Return a histogram of each output that varies, or of the worst scenario's. The goal's come first."""
    if np.count_nonzero(~outputs.failed) < LEAST_RUNS:
        return None
    scenario = best.get("worst_scenario", 0) if goal.scenarios else None
    read = set(goal.bind(outputs.users, outputs.metrics).simulated_columns)
    counts = {}
    for column in sorted(range(len(outputs.columns)), key=lambda column: column not in read):
        kind, name = outputs.columns[column]
        own = own_name(name, scenario)
        is_user = kind == "utility" and goal.has_users(outputs.users, outputs.metrics)
        values = outputs.values[~outputs.failed, column]
        values = values[np.isfinite(values)]
        if own and not is_statistic(own) and len(np.unique(values)) > 1:
            title = f"utility of {words.user(own)}" if is_user and len(outputs.users) > 1 else words(own)
            counts["result" if title == "user1" else title] = (values, *np.histogram(values, _edges(values)))
    if not counts:
        return None
    shown = dict(list(counts.items())[:MOST_PANELS])
    caption = "How the outputs vary from run to run"
    caption += "." if scenario is None else f", in scenario {scenario}."
    caption += " The line is the mean, and the counts are on a logarithmic scale so that the tails show."
    if len(shown) < len(counts):
        caption += f" These are {len(shown)} of {len(counts)} outputs."

    def numbers() -> list[Row]:
        return [
            {"output": title, "from": low, "to": high, "runs": count}
            for title, (_, heights, edges) in shown.items()
            for low, high, count in zip(edges[:-1], edges[1:], heights, strict=True)
        ]

    return Drawing("distributions", _drawn(shown), caption, numbers)


def _drawn(panels: dict[str, tuple[Array, Array, Array]]) -> Any:
    """Return a figure with a histogram for each title, from its values, counts and bin edges."""
    columns = min(COLUMNS, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure, grid = canvas(0.3 + 1.3 * rows, columns, rows, sharey=True, squeeze=False)
    for axes, (title, (values, heights, edges)) in zip(grid.flat, panels.items(), strict=False):
        # The heights are drawn as logarithms, since a logarithmic axis takes three times as long to draw.
        axes.stairs(np.log10(np.maximum(heights, 0.5)), edges, baseline=np.log10(0.5), fill=True, color=BLUE)
        axes.axvline(values.mean(), color=RED, lw=1)
        axes.set_xlabel(wrapped(title, 48 // columns))
        axes.locator_params(axis="x", nbins=3)
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    powers = range(int(np.log10(max(heights.max() for _, heights, _ in panels.values()))) + 1)
    grid[0, 0].set_yticks(powers, [f"{10**power:,}" for power in powers])
    grid[0, 0].set_ylim(bottom=np.log10(0.5))
    for axes in grid[:, 0]:
        axes.set_ylabel("runs")
    return figure


def _edges(values: Array) -> Array:
    """Return the bins' edges. Integers get bins of a whole width, which all hold equally many."""
    bins = int(min(MOST_BINS, 2 * len(values) ** 0.5))
    span = np.ptp(values)
    if (values % 1).any() or span > 1e9:
        return np.linspace(values.min(), values.max(), bins + 1)
    width = math.ceil((span + 1) / bins)
    return values.min() - 0.5 + width * np.arange(math.ceil((span + 1) / width) + 1)
