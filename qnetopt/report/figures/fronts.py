"""Figures of the Pareto fronts of searches with several objectives."""

import itertools
from typing import Literal

import numpy as np
from matplotlib.figure import Figure

from qnetopt.analysis.fronts import label_of
from qnetopt.common.arrays import Array
from qnetopt.common.results import Evaluation, Row
from qnetopt.report.figures.drawing import (
    GREY,
    LOG_RATIO,
    Drawing,
    canvas,
    colour,
    label,
    log_scale,
    name_ticks,
    some,
)
from qnetopt.report.text.wording import Wording
from qnetopt.storage.history import History
from qnetopt.study.description import flat_figures


def _table(front: list[Evaluation], key: Literal["mean", "sem"]) -> Array:
    """Return the "mean" or the "sem" of each objective, as points × objectives."""
    return np.array([[objective[key] for objective in point["objectives"]] for point in front], float)


def fronts(named: dict[str, list[Evaluation]], words: Wording, run: History | None = None) -> Drawing | None:
    """Draw each front with its errors, over the points of the search `run` if that is given.

    Up to four objectives get a panel for each pair, and more get parallel coordinates. Return None if all
    fronts are empty.
    """
    if not (named := {name: front for name, front in named.items() if front}):
        return None
    names = [words(label_of(objective)) for objective in next(iter(named.values()))[0]["objectives"]]
    tables = {name: (_table(front, "mean"), _table(front, "sem")) for name, front in named.items()}

    def numbers() -> list[Row]:
        return [{"front": name} | flat_figures(point) for name, front in named.items() for point in front]

    if len(names) > 4:
        figure = _parallel_coordinates(tables, names)
        return Drawing(
            "front", figure, "A line per point of the front. The bars are standard errors.", numbers
        )
    figure = _pairwise(tables, names, run)
    caption = "Means of each point's fresh runs. The bars are standard errors."
    if run:
        caption += " The search's own points have noise in them, and may lie beyond."
    return Drawing("front", figure, caption, numbers)


def _parallel_coordinates(tables: dict[str, tuple[Array, Array]], names: list[str]) -> Figure:
    """Return a figure with a line across all objectives for each point of each front."""
    figure, axes = canvas()
    for i, (means, sems) in enumerate(tables.values()):
        for mean, sem in zip(means, sems, strict=True):
            axes.errorbar(range(len(names)), mean, sem, color=colour(i), lw=0.8, alpha=0.6)
    name_ticks(axes.xaxis, names)
    axes.set_ylabel("mean of the fresh runs")
    return figure


def _pairwise(tables: dict[str, tuple[Array, Array]], names: list[str], run: History | None) -> Figure:
    """Return a figure with a panel of the fronts for each pair of objectives."""
    pairs = list(itertools.combinations(range(len(names)), 2))
    figure, grid = canvas(3.2 if len(pairs) == 1 else 2.1 * len(pairs), rows=len(pairs), squeeze=False)
    for axes, (a, b) in zip(grid.ravel(), pairs, strict=True):
        for i, (name, (means, sems)) in enumerate(tables.items()):
            axes.errorbar(
                means[:, a],
                means[:, b],
                sems[:, b],
                sems[:, a],
                "o",
                ms=3.5,
                lw=1,
                color=colour(i),
                label=label(name),
            )
        axes.margins(0.1)
        axes.set(
            xlabel=label(names[a], 40), ylabel=label(names[b], 40), xlim=axes.get_xlim(), ylim=axes.get_ylim()
        )
        for axis, column in [(axes.xaxis, a), (axes.yaxis, b)]:
            values = np.concatenate([means[:, column] for means, _ in tables.values()])
            if values.min() > 0 and LOG_RATIO * np.quantile(values, 0.15) < values.max():
                axis.set_view_interval(values.min() / 1.5, values.max() * 1.5, ignore=True)
                log_scale(axis)
        if run:
            tried = run.figures[some(len(run.points), 3000)]
            axes.plot(
                tried[:, 2 * a],
                tried[:, 2 * b],
                ".",
                ms=2,
                color=GREY,
                alpha=0.5,
                zorder=0,
                rasterized=True,
                label="points of the search",
            )
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
