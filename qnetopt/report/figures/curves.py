"""Figures of a sweep: the best objective against its last key, and the winners below that."""

from typing import Any

import numpy as np

from qnetopt.analysis.curves import (
    Curve,
    are_numbers,
    no_optimum,
    references_for,
    warns_of,
    was_searched,
    winner_of,
)
from qnetopt.common.results import Evaluation, Row, SweepResult, SweepSearch, Values
from qnetopt.common.units import format_value
from qnetopt.report.figures.drawing import (
    GREY,
    Drawing,
    canvas,
    colour,
    label,
    name_ticks,
    set_scale,
    wrapped,
)
from qnetopt.report.figures.sweep_axes import MARKERS, SweepAxes
from qnetopt.report.text.wording import Wording
from qnetopt.study.description import flat_parameters, shows_objective

MOST_PANELS = 6  # parameters below the objective
MOST_IN_LEGEND = 8  # elements of one parameter
DASHES = ["--", ":", "-."]
MAIN = 2.2  # inches of height for the objective
PANEL = 0.95  # inches of height for a parameter
MARKS = 0.2  # inches of height for one reason why there is no optimum
WIDE = 10  # a parameter that spans a larger ratio gets a logarithmic axis


def figures_of(result: SweepResult, words: Wording) -> list[Drawing]:
    """Return a sweep's figures of the objective, with and without the winners' parameters below it."""
    sweep = _Sweep(result, words)
    if not any(np.isfinite(curve.means).any() for curve in sweep.curves):
        return []
    if not any(map(was_searched, result["searches"])):
        if not (shows_objective(winner_of(result["searches"][0])) or result["searches"][0]["references"]):
            return []
        caption = "The objective at each value, with a band of one standard error."
        return [Drawing("objective", sweep.drawn([]), caption, lambda: sweep.numbers([]))]
    caption = _caption(sweep)
    winners = [best for curve in sweep.curves for best in _winners(curve)]
    names = list(dict.fromkeys(name for best in winners for name in best["parameters"]))
    shown = names[:MOST_PANELS]
    below = " Below are the winners' parameters"
    if shown != names:
        below += f", {len(shown)} of {len(names)}"
    below += ". One that hardly matters differs from search to search by chance."
    return [
        Drawing("best_point", sweep.drawn(shown), caption + below, lambda: sweep.numbers(shown)),
        Drawing("objective", sweep.drawn([]), caption, lambda: sweep.numbers([])),
    ]


def _caption(sweep: "_Sweep") -> str:
    """Return the caption of the best objective's curves, which explains only the marks that they have."""
    caption = "The best objective at each value, as the mean of the winner's fresh runs."
    has_gaps = any(np.isfinite(curve.gaps).any() for curve in sweep.curves)
    if has_gaps or any(curve.sems.any() for curve in sweep.curves):
        caption += f" The {'bands' if sweep.numeric else 'bars'} are one standard error"
        if has_gaps:
            caption += ", plus how much better the optimum may be (90%) where that is known"
        caption += ". They may be thinner than the points."
    if sweep.crossings:
        caption += " A ring marks where the lead changes, by interpolation."
    if sweep.reasons:
        caption += " The crosses below the curves mark values without an optimum."
    return caption


def _has_winner(search: SweepSearch) -> bool:
    """Return whether a search found an optimum on an objective that is not flat."""
    return not (no_optimum(search) or warns_of(search, "flat"))


def _winners(curve: Curve) -> list[Evaluation]:
    return [winner_of(search) for search in curve.searches if _has_winner(search)]


def _elements(search: SweepSearch, name: str) -> Values:
    """Return the winner's values of one parameter by element, or nothing if it has none."""
    best = winner_of(search)
    if not (_has_winner(search) and name in best["parameters"]):
        return {}
    return flat_parameters(best | {"parameters": {name: best["parameters"][name]}})


class _Sweep(SweepAxes):
    """The figure of a sweep's objective, with optional panels for parameters."""

    def __init__(self, result: SweepResult, words: Wording) -> None:
        super().__init__(result, words)
        self.crossings = [found for found in result.get("crossings", []) if found["at"] is not None]
        self.reasons = [*filter(None, dict.fromkeys(map(no_optimum, result["searches"])))]

    def numbers(self, parameters: list[str]) -> list[Row]:
        """Return a table row for each search, with its objective and these parameters."""
        rows = []
        for curve in self.curves:
            for search, mean, sem in zip(curve.searches, curve.means, curve.sems, strict=True):
                # Adding 0 * mean makes the error NaN wherever the mean is.
                row = {"objective": mean, "objective_sem": sem + 0 * mean, "no_optimum": no_optimum(search)}
                row["gap_bound"] = search.get("gap", {}).get("bound")
                row |= {f"reference.{name}": value for name, value in search["references"].items()}
                for name in parameters:
                    row |= {f"parameter.{column}": value for column, value in _elements(search, name).items()}
                values = search["values"]
                rows.append(
                    {f"varied.{key}" if key in row else key: value for key, value in values.items()} | row
                )
        return rows

    def drawn(self, parameters: list[str]) -> Any:
        """Return a figure of the objective, with a panel for each of these parameters."""
        marks = MARKS * len(self.reasons) * max(len(self.curves) / 2, 1)
        heights = [MAIN]
        if marks:
            heights.append(marks)
        heights += [PANEL] * len(parameters)
        figure, grid = canvas(
            sum(heights) + 0.5 + 0.1 * len(heights),
            rows=len(heights),
            sharex=True,
            squeeze=False,
            height_ratios=heights,
        )
        panels = [*grid[:, 0]]
        self._objective(panels[0])
        if marks:
            self._without_optimum(panels[1])
        for axes, name in zip(panels[len(panels) - len(parameters) :], parameters, strict=True):
            self._parameter(axes, name)
        self.x_axis(panels[-1])
        self.legend(figure, panels[0])
        figure.align_ylabels(panels)
        return figure

    def _objective(self, axes: Any) -> None:
        """Draw the curves with their bands, the reference lines and the crossings."""
        for i, curve in enumerate(self.curves):
            self.line(axes, i, curve.means)
        lines = {line.name: line for lines in references_for(self.curves) for line in lines}
        for i, line in enumerate(lines.values()):
            style = {"ls": DASHES[i % len(DASHES)]} if self.numeric else {"ls": "", "marker": "_", "ms": 18}
            axes.plot(
                self.places(line), line.means, color="#444444", lw=1, label=f" {label(line.name)}", **style
            )
        for found in self.crossings:
            axes.plot(found["at"], found["objective"], "o", ms=9, mfc="none", mec="black", mew=0.8)
        self.y_scale(
            axes, "objective", np.concatenate([one.means for one in [*self.curves, *lines.values()]])
        )
        axes.set_ylabel(wrapped(self.words.objective, 32))
        for i, curve in enumerate(self.curves):
            low = curve.means - curve.sems
            high = curve.means + curve.sems
            if curve.searches[0]["direction"] == "maximize":
                high = high + np.nan_to_num(curve.gaps)
            else:
                low = low - np.nan_to_num(curve.gaps)
            self.band(axes, i, curve.means, low, high)

    def _without_optimum(self, axes: Any) -> None:
        """Draw a cross for each search without an optimum, in the row of its reason."""
        count = len(self.curves)
        for i, curve in enumerate(self.curves):
            rows = [
                self.reasons.index(why) if (why := no_optimum(search)) else np.nan
                for search in curve.searches
            ]
            shift = 0.8 * (i - (count - 1) / 2) / count
            axes.plot(self.places(curve, i), np.add(rows, shift), "x", ms=4, color=colour(i))
        axes.set_yticks(range(len(self.reasons)), [wrapped(why, 11) for why in self.reasons], fontsize=8)
        axes.set_ylim(len(self.reasons) - 0.4, -0.6)
        axes.tick_params(left=False)
        axes.spines["left"].set_visible(False)
        axes.set_facecolor("#F2F2F2")

    def _parameter(self, axes: Any, name: str) -> None:
        """Draw the winners' values of one parameter.

        Elements that are equal throughout, as those of a group are, share a line.
        """
        tables = [[_elements(search, name) for search in curve.searches] for curve in self.curves]
        points = [point for table in tables for point in table]
        values = [value for point in points for value in point.values()]
        choices = [] if are_numbers(values) else sorted({*map(format_value, values)})
        groups: dict[str, list[str]] = {}
        for column in dict.fromkeys(column for point in points for column in point):
            groups.setdefault(repr([point.get(column) for point in points]), []).append(column)
        several = len(self.curves) > 1
        for j, columns in enumerate(groups.values()):
            style = {
                "marker": MARKERS[j % len(MARKERS)],
                "ms": 2.8,
                "lw": 0.8 if self.numeric and not choices else 0.0,
            }
            if j % 2:
                style["mfc"] = "white"
            for i, (curve, table) in enumerate(zip(self.curves, tables, strict=True)):
                y = [point.get(columns[0]) for point in table]
                if choices:
                    y = [None if one is None else choices.index(format_value(one)) + 0.15 * i for one in y]
                axes.plot(
                    self.places(curve, i), np.array(y, float), color=colour(i if several else j), **style
                )
            if 1 < len(groups) <= MOST_IN_LEGEND:
                title = self.words.element(name, ",".join(column[len(name) + 1 : -1] for column in columns))
                axes.plot([], [], color=GREY if several else colour(j), label=f" {label(title, 18)}", **style)
        if choices:
            name_ticks(axes.yaxis, choices, 6)
            axes.set_ylim(-0.5, len(choices) - 0.5 + 0.15 * (len(self.curves) - 1))
        else:
            set_scale(axes.yaxis, self.words.scale_of(name), 0 < WIDE * min(values) < max(values))
        if not choices and axes.get_yscale() == "linear":
            axes.yaxis.get_major_locator().set_params(
                nbins=3, integer=all(type(one) is int for one in values)
            )
        axes.set_ylabel(wrapped(self.words(name), 15))
        if 1 < len(groups) <= MOST_IN_LEGEND:
            axes.legend(
                loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, labelspacing=0.2, handlelength=1
            )
