"""Figures of a sweep's outputs and quantities: curves against its last key, and maps over two keys."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from qnetopt.analysis.curves import are_numbers, no_optimum, was_searched, winner_of
from qnetopt.common.arrays import Array
from qnetopt.common.results import Figure, Row, SweepResult, SweepSearch
from qnetopt.report.figures.drawing import LOG_RATIO, WIDTH, Drawing, canvas, label, wrapped
from qnetopt.report.figures.sweep_axes import SweepAxes
from qnetopt.report.text.wording import Wording
from qnetopt.study.description import measured_figures, name_of_objective, shows_objective

PANELS = 6  # in one figure
MOST_FIGURES = 8
MOST_MAPS = 4
PANEL_HEIGHT = 1.5  # inches
UNKNOWN = Figure(mean=None, sem=None)


def curves(result: SweepResult, words: Wording) -> list[Drawing]:
    """Return figures with a panel for each quantity and each output that changes."""
    sweep = _Outputs(result, words)
    names = sweep.names()
    runs = "runs"
    if any(map(was_searched, result["searches"])):
        runs = "winner's fresh runs"
        objective = name_of_objective(winner_of(result["searches"][0]))  # a search's curves show it already
        names = [name for name in names if name != objective]
    marks = "bands" if sweep.numeric else "bars"
    caption = f"The quantities and outputs of the {runs} at each value. The {marks} are one standard error."
    if any(figure.get("of_a_tail") for figures in sweep.figures.values() for figure in figures.values()):
        caption += " For chances and quantiles they are the 95% interval."
    if len(names) > PANELS * MOST_FIGURES:
        caption += f" These are the first {PANELS * MOST_FIGURES} of {len(names)}."
    groups = [names[first : first + PANELS] for first in range(0, len(names), PANELS)][:MOST_FIGURES]
    return [
        Drawing(f"outputs_{i + 1}" if i else "outputs", sweep.drawn(group), caption, sweep.numbers_of(group))
        for i, group in enumerate(groups)
    ]


def maps(result: SweepResult, words: Wording) -> list[Drawing]:
    """Return a map for each of the first figures, if the sweep has two keys and both are numbers."""
    keys = result["keys"]
    values = [[search["values"][key] for search in result["searches"]] for key in keys]
    if len(keys) != 2 or not all(are_numbers(own) and len(set(own)) > 1 for own in values):
        return []
    sweep = _Outputs(result, words)
    names = sweep.names()
    if shows_objective(winner_of(result["searches"][0])):
        names.insert(0, "objective")
    names = names[:MOST_MAPS]
    caption = "The means at each pair of values. The curves show their errors, and a blank has no value."
    return [Drawing("map", sweep.mapped(names), caption, sweep.numbers_of(names))] if names else []


class _Outputs(SweepAxes):
    """The figures of a sweep's outputs and quantities."""

    def __init__(self, result: SweepResult, words: Wording) -> None:
        super().__init__(result, words)
        self.figures: dict[int, dict[str, Figure]] = {}  # by each search's identity, and then by name
        for search in result["searches"]:
            best = winner_of(search)
            figures = {"objective": best["objective"]} | measured_figures(best)
            self.figures[id(search)] = {} if no_optimum(search) else figures

    def names(self) -> list[str]:
        """Return the quantities and the outputs, less those that are the same in every run."""
        searches = self.result["searches"]
        names = dict.fromkeys(name for search in searches for name in measured_figures(winner_of(search)))
        tables = {name: self._table(searches, name) for name in names}
        return [name for name, table in tables.items() if len(np.unique(table[np.isfinite(table)])) > 1]

    def numbers_of(self, names: list[str]) -> Any:
        """Return the function that gives the numbers of a figure with these panels."""

        def numbers() -> list[Row]:
            rows = []
            for search in self.result["searches"]:
                row = dict(search["values"])
                for name in names:
                    figure = self.figures[id(search)].get(name, UNKNOWN)
                    title = f"result.{name}" if name in row else name
                    row |= {title: figure["mean"], f"{title}_sem": figure["sem"]}
                    if figure.get("of_a_tail"):
                        row[f"{title}_low"], row[f"{title}_high"] = figure["interval"]
                rows.append(row)
            return rows

        return numbers

    def drawn(self, names: list[str]) -> Any:
        """Return a figure with a panel of curves for each name."""
        figure, grid = canvas(0.6 + PANEL_HEIGHT * len(names), rows=len(names), sharex=True, squeeze=False)
        for axes, name in zip(grid[:, 0], names, strict=True):
            tables = [self._table(curve.searches, name) for curve in self.curves]
            for i, (means, _, _) in enumerate(tables):
                self.line(axes, i, means)
            self.y_scale(axes, name, np.concatenate([table[0] for table in tables]))
            for i, table in enumerate(tables):
                self.band(axes, i, *table)
            axes.set_ylabel(wrapped(self._title_of(name), 20))
        self.x_axis(grid[-1, 0])
        self.legend(figure, grid[0, 0])
        figure.align_ylabels(grid[:, 0])
        return figure

    def mapped(self, names: list[str]) -> Any:
        """Return a figure with a map for each name."""
        searches = self.result["searches"]
        y_key, x_key = self.result["keys"]
        ys, rows = np.unique([search["values"][y_key] for search in searches], return_inverse=True)
        xs, columns = np.unique([search["values"][x_key] for search in searches], return_inverse=True)
        figure, grid = canvas(
            0.4 + 2.1 * len(names), rows=len(names), width=WIDTH, sharex=True, squeeze=False
        )
        for axes, name in zip(grid[:, 0], names, strict=True):
            means = np.full((len(ys), len(xs)), np.nan)
            means[rows, columns] = self._table(searches, name)[0]
            axes.plot(xs[[0, -1]], ys[[0, -1]], alpha=0)  # so that the scales know the values
            self.numeric_scale(axes.xaxis, x_key, xs.tolist())
            self.numeric_scale(axes.yaxis, y_key, ys.tolist())
            norm = LogNorm() if self._is_logarithmic(name, means) else None
            x_edges = _edges(xs, axes.get_xscale())
            y_edges = _edges(ys, axes.get_yscale())
            mesh = axes.pcolormesh(x_edges, y_edges, means, norm=norm)
            axes.set(xlim=x_edges[[0, -1]], ylim=y_edges[[0, -1]], ylabel=wrapped(self.words(y_key), 28))
            figure.colorbar(mesh, ax=axes, label=wrapped(self._title_of(name), 28))
        grid[-1, 0].set_xlabel(label(self.words(x_key)))
        return figure

    def _title_of(self, name: str) -> str:
        if name == "objective":
            return self.words.objective
        is_the_result = name == "user1" and "user2" not in winner_of(self.result["searches"][0])["utilities"]
        return self.words.labels.get(name, "result") if is_the_result else self.words(name)

    def _is_logarithmic(self, name: str, means: Array) -> bool:
        """Return whether a map of these means gets a logarithmic colour scale."""
        known = means[np.isfinite(means)]
        if not (known > 0).any():
            return False
        asked = self.words.scale_of(name)
        return asked == "log" if asked else bool(0 < LOG_RATIO * known.min() < known.max())

    def _table(self, searches: list[SweepSearch], name: str) -> Array:
        """Return three rows: the means, and the low and the high ends of their band."""
        columns = []
        for search in searches:
            figure = self.figures[id(search)].get(name, UNKNOWN)
            mean, sem = np.array([figure["mean"], figure["sem"] or 0], float)
            band = figure["interval"] if figure.get("of_a_tail") else [mean - sem, mean + sem]
            columns.append([mean, *band])
        return np.array(columns, float).T


def _edges(centres: Array, scale: str) -> Array:
    """Return the edges of cells that lie around these values."""
    if scale == "log" and centres[0] > 0:
        return np.exp(_edges(np.log(centres), "linear"))
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]
