"""What the figures of a sweep share: the axis of its last key, and a style and a title for each curve."""

from typing import Any

import numpy as np

from qnetopt.analysis.curves import Curve, are_numbers, curves_of
from qnetopt.common.arrays import Array
from qnetopt.common.results import SweepResult
from qnetopt.common.units import format_value
from qnetopt.report.figures.drawing import LOG_RATIO, bars, colour, label, name_ticks, set_scale
from qnetopt.report.text.wording import Wording

MARKERS = "osD^v<>p"
LEGEND_WIDTH = 54  # characters


class SweepAxes:
    """The curves of one sweep, and how to draw them."""

    def __init__(self, result: SweepResult, words: Wording) -> None:
        self.result = result
        self.words = words
        self.curves = curves_of(result)
        self.values = [*{repr(value): value for curve in self.curves for value in curve.x}.values()]
        self.numeric = are_numbers(self.values)

    def places(self, curve: Curve, number: int = 0) -> Array:
        """Return a curve's places on the x axis. Words stand evenly, with their curves side by side."""
        if self.numeric:
            return np.array(curve.x, float)
        order = [*map(repr, self.values)]
        shift = (number - (len(self.curves) - 1) / 2) * 0.4 / len(self.curves)
        return np.array([order.index(repr(value)) for value in curve.x]) + shift

    def line(self, axes: Any, number: int, means: Array) -> None:
        """Draw one curve's figures."""
        curve = self.curves[number]
        style = {"color": colour(number), "ms": 3.2, "marker": MARKERS[number % len(MARKERS)]}
        width = 1.2 if self.numeric else 0
        axes.plot(self.places(curve, number), means, lw=width, label=self._title(curve), **style)

    def band(self, axes: Any, number: int, means: Array, low: Array, high: Array) -> None:
        """Draw one curve's band, or a bar where a point has no neighbours."""
        x = self.places(self.curves[number], number)
        if self.numeric and (high > low).any():
            axes.fill_between(x, low, high, color=colour(number), alpha=0.25, lw=0)
        has_neighbour = np.convolve(np.isfinite(means), [1, 0, 1])[1:-1].astype(bool)
        lone = ~has_neighbour | (not self.numeric)
        if ((high > low) & lone).any():
            reach = [bars(np.where(lone, means - low, 0)), bars(np.where(lone, high - means, 0))]
            axes.errorbar(x, means, np.array(reach), fmt="none", color=colour(number), capsize=2)

    def y_scale(self, axes: Any, name: str, values: Array) -> None:
        """Set the scale for these values. Call it between the lines and their bands."""
        known = values[np.isfinite(values)]
        spans_decades = len(known) > 0 and 0 < LOG_RATIO * known.min() < known.max()
        set_scale(axes.yaxis, self.words.scale_of(name), spans_decades)
        if axes.get_yscale() == "log":  # on which a band that reaches zero has no end
            axes.set_ylim(axes.get_ylim())

    def x_axis(self, axes: Any) -> None:
        """Title and scale the axis of the last key."""
        axes.set_xlabel(label(self.words(self.result["key"])))
        if self.numeric:
            self.numeric_scale(axes.xaxis, self.result["key"], self.values)
        else:
            name_ticks(axes.xaxis, [*map(format_value, self.values)])

    def numeric_scale(self, axis: Any, key: str, values: list[float]) -> None:
        """Scale the axis of a key whose values are numbers."""
        spans_decades = 0 < LOG_RATIO * min(values) < max(values) and not _is_even(sorted(values))
        set_scale(axis, self.words.scale_of(key), spans_decades)
        if axis.get_scale() == "linear" and all(value % 1 == 0 for value in values):
            axis.get_major_locator().set_params(integer=True)

    def legend(self, figure: Any, axes: Any) -> None:
        """Put the titles of the lines in `axes` above the figure."""
        handles, titles = axes.get_legend_handles_labels()
        if titles:
            columns = min(max(LEGEND_WIDTH // (max(map(len, titles)) + 5), 1), 4)
            figure.legend(handles, titles, loc="outside upper center", ncols=columns)
            figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(titles) // columns))

    def _title(self, curve: Curve) -> str:
        """Return a curve's title in the legend, from the values of all keys but the last."""
        *others, _ = curve.searches[0]["values"].items()
        words = [
            self.words.labels.get(value, value.replace("_", " "))
            if isinstance(value, str)
            else f"{self.words(key)}: {format_value(value, 6)}"
            for key, value in others
        ]
        return f" {label(', '.join(words), 60)}" if words else ""  # a legend leaves out what begins with _


def _is_even(values: list[float]) -> bool:
    """Return whether sorted values are about evenly spaced."""
    return len(values) > 3 and np.diff(values).max() < 3 * np.median(np.diff(values))
