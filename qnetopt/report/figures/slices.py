"""Figures of the objective along each parameter and over two, from a scan's runs or from models."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.patches import Patch

from qnetopt.analysis.surface import MET, UNCLEAR, Surface
from qnetopt.common.arrays import Array
from qnetopt.common.results import ParameterScan, Row, ScanResult
from qnetopt.report.figures.drawing import (
    BLUE,
    GREY,
    RED,
    Drawing,
    bulk,
    canvas,
    label,
    parameter_axis,
    rows_from,
    some,
    wrapped,
)
from qnetopt.report.text.wording import Wording
from qnetopt.space import Space
from qnetopt.space.moves import fixed_sums
from qnetopt.storage.history import History
from qnetopt.study.scan.findings import rows_of

PANELS = 8  # slices that are shown
CELLS = 40  # along each side of a map
PALE = "#C9E2F2"
FAINT = "#E4E4E4"
VIEW = 2.5  # times the loss, and times a tolerance's larger side: how much of a scan is shown


def _panels(count: int, text: str) -> tuple[Any, list[Any]]:
    """Return a figure and its `count` panels, in two columns that share a y axis titled `text`."""
    columns = min(count, 2)
    rows = -(-count // 2)
    figure, grid = canvas(
        0.4 + (1.45 * rows if count > 1 else 2.2), columns, rows, sharey=True, squeeze=False
    )
    for unused in grid.ravel()[count:]:
        unused.remove()
    figure.supylabel(wrapped(text, 24 if count == 2 else 44), fontsize=9, ma="center")
    panels = list(grid.ravel()[:count])
    for axes in panels:
        axes.locator_params(nbins=3 if count > 1 else 6)
    return figure, panels


def _some_of(shown: int, count: int, which: str) -> str:
    """Return a caption's sentence on which values are shown, or nothing if all are."""
    return f" Of {count} values, these are the {shown} {which}." if shown < count else ""


def _giving_way(run: History) -> str:
    """Return a caption's sentence on fixed sums, or nothing if there is none."""
    return " Under a fixed sum, the other values give way evenly." if fixed_sums(run.ledger.space) else ""


def scanned(run: History, scan: ScanResult, words: Wording) -> Drawing | None:
    """Draw the loss that a scan measured along each parameter, or return None if it varied none."""
    space = run.ledger.space
    loss = scan["loss"]
    found = {
        space.names.index(name): parameter
        for name, parameter in scan["parameters"].items()
        if len(parameter["values"]) > 1
    }

    def ends(j: int) -> list[float]:
        """Return the two ends of a tolerance. Where an edge is unknown, take the end that is sure."""
        pairs = zip(found[j]["tolerance"], found[j]["edges"], (1, 0), strict=True)
        return [space.axis_of[j].number(edge["interval"][i] if at is None else at) for at, edge, i in pairs]

    def width(j: int) -> float:
        """Return a tolerance's width as a share of its parameter's range, or 0.5 if it has no edges."""
        if "edges" not in found[j]:
            return 0.5
        return np.ptp(space.to_unit(np.outer(ends(j), np.ones(space.size)))[:, j])

    if not (shown := sorted(sorted(found, key=width)[:PANELS])):
        return None
    figure, panels = _panels(len(shown), f"loss in {words.objective}")
    for axes, j in zip(panels, shown, strict=True):
        band = ends(j) if "edges" in found[j] else None
        _draw_losses(axes, found[j], space.axis_of[j].number, band, loss)
        parameter_axis(axes.xaxis, space, j, wrapped(words(space.names[j])), 10)
    lowest = min(point["mean"] or 0 for j in shown for point in found[j]["loss"])
    panels[0].set_ylim(max(min(lowest, 0), -VIEW * loss) - 0.3 * loss, (VIEW + 0.2) * loss)
    caption = (
        "Measured: by how much the objective is worse than at the winner (star), on the same fresh seeds, "
        "with standard errors. The band is the tolerance, and the dashed line the loss allowed. Triangles "
        "lie above the axes, and hollow points break a constraint."
    ) + _giving_way(run)
    return Drawing(
        "slices",
        figure,
        caption + _some_of(len(shown), len(found), "with the tightest tolerances"),
        lambda: rows_of(scan),
    )


def _draw_losses(
    axes: Any, entry: ParameterScan, number: Callable[[Any], float], band: list[float] | None, loss: float
) -> None:
    """Draw one parameter's measured losses near the winner, with its tolerance `band` and the allowed `loss`.

    `number` gives a value's position on the x axis.
    """
    x = np.array([*map(number, entry["values"])])
    winner = number(entry["winner"])
    feasible = np.array(entry["feasible"])
    means = np.array([figure["mean"] for figure in entry["loss"]], float)
    sems = np.array([figure["sem"] for figure in entry["loss"]], float)
    near = np.ones(len(x), bool)
    if band is not None:
        axes.axvspan(*band, color=PALE, lw=0)
        reach = max(VIEW * np.abs(np.subtract(band, winner)).max(), np.sort(np.abs(x - winner))[:4][-1])
        near = np.abs(x - winner) <= reach
    axes.axhline(loss, color=GREY, lw=0.8, ls="--")
    above = means > VIEW * loss
    for marked, face in [(feasible, BLUE), (~feasible, "white")]:
        if (kept := marked & near & ~above).any():
            axes.errorbar(x[kept], means[kept], sems[kept], fmt="o", ms=3.5, lw=0.8, color=BLUE, mfc=face)
    axes.plot(x[near & above], np.full(np.count_nonzero(near & above), VIEW * loss), "^", ms=4, color=BLUE)
    axes.plot(winner, 0, "*", color=RED, ms=9, zorder=3)


def _limits(run: History, surface: Surface) -> tuple[float, float]:
    """Return the objective's limits, cut on the bad side to what the search saw.

    A model can be believed only where the search went.
    """
    predicted = np.concatenate([along.objective for along in surface.slices.values()])
    up = run.ledger.goal.sign > 0
    low, high = bulk(predicted, up)
    tried = bulk(run.objective, up) if np.isfinite(run.objective).any() else (low, high)
    if up:
        low = max(low, tried[0])
    else:
        high = min(high, tried[1])
    return (low, high) if low < high else tried


def predicted(run: History, surface: Surface, words: Wording) -> Drawing:
    """Draw the predicted objective along each of the parameters that matter most, through the winner."""
    space = surface.space
    shown = sorted([*surface.slices][:PANELS])
    constraints = run.ledger.goal.constrains_outputs
    figure, panels = _panels(len(shown), f"{words.objective}, predicted")
    for axes, j in zip(panels, shown, strict=True):
        section = surface.slices[j]
        x = section.points[:, j]
        y = section.objective
        reach = 2 * section.error
        if space.categorical[j] or len(x) <= 8:
            axes.errorbar(x, y, reach, fmt="o", ms=3, color=BLUE)
        else:
            axes.fill_between(x, y - reach, y + reach, color=PALE, lw=0)
            axes.plot(x, y, color=BLUE, lw=1.2)
        if constraints:
            across = axes.get_xaxis_transform()
            axes.fill_between(
                x, 0, 1, section.verdict < UNCLEAR, color=FAINT, lw=0, transform=across, zorder=0
            )
        axes.plot(
            surface.through[j], y[x == surface.through[j]][0], "*", color=RED, ms=9, clip_on=False, zorder=3
        )
        parameter_axis(axes.xaxis, space, j, wrapped(words(space.names[j])), 10)
    panels[0].set_ylim(_limits(run, surface))
    caption = "Predictions, not runs: a model of the search's points, through the winner (star). "
    caption += "The band is twice its error, and nothing is drawn where it cannot know."
    if constraints:
        caption += " Grey marks where a constraint is expected to break."
    caption += _giving_way(run)
    caption += _some_of(len(shown), len(surface.slices), "that matter most")

    def numbers() -> list[Row]:
        rows = []
        for j in shown:
            along = surface.slices[j]
            columns = {"parameter": space.names[j], "value": _values(space, j, along.points[:, j])}
            rows += rows_from(columns | {"predicted": along.objective, "error": along.error})
        return rows

    return Drawing("slices", figure, caption, numbers, "To measure these, run qnetopt scan on this folder.")


def _values(space: Space, j: int, numbers: Array) -> list[Any]:
    return [*map(space.axis_of[j].value, numbers.tolist())]


def heat_map(run: History, surface: Surface, words: Wording, star: str) -> Drawing | None:
    """Draw the predicted objective over the two parameters that matter most, or return None if it cannot.

    `star` is the legend's title for the point that the map passes through.
    """
    goal = run.ledger.goal
    space = surface.space
    pair = sorted([*surface.slices][:2])
    if len(pair) < 2:
        return None
    x, y = (surface.values(j, CELLS) for j in pair)
    found = surface.at(pair, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
    objective, verdict = (table.reshape(len(y), len(x)) for table in (found.objective, found.verdict))
    if np.isfinite(objective).mean() < 0.1:  # a fixed sum leaves only a line
        return None
    figure, axes = canvas(3.7)
    edges = [_edges(values, space.log[j]) for values, j in zip((x, y), pair, strict=True)]
    handles = []
    low, high = _limits(run, surface)
    if goal.constrains_outputs and np.isfinite(near := found.objective[found.verdict >= UNCLEAR]).any():
        median = np.nanquantile(near, 0.5)
        low, high = (low, median) if goal.sign < 0 else (median, high)
    low, high = np.clip(sorted([low, high]), np.nanmin(objective), np.nanmax(objective))
    if not (goal.several or goal.constrains_outputs):
        reach = 2 * found.error.reshape(objective.shape)
        possible = objective + reach > low if goal.sign > 0 else objective - reach < high
        verdict = np.where(possible & (reach > (high - low) / 2), UNCLEAR, MET)
    if not goal.several:
        shades = "viridis_r" if goal.sign < 0 else "viridis"
        mesh = axes.pcolormesh(*edges, objective, vmin=low, vmax=high, cmap=shades, rasterized=True)
        figure.colorbar(mesh, label=label(f"{words.objective}, predicted"), aspect=28)
    if (verdict < MET).any():
        veil = np.zeros((*verdict.shape, 4)) + (0.8 if goal.several else 1)
        veil[..., 3] = np.array([0.8, 0.4, 0])[verdict]
        axes.pcolormesh(*edges, veil, rasterized=True)
        if goal.constrains_outputs:
            handles.append(Patch(color=FAINT, label="a constraint breaks"))
    applies = space.active(run.points)[:, pair].all(axis=1)
    tried = run.points[applies][some(applies.sum(), 600)][:, pair]
    failing = run.points[applies & (run.failed > 0)][:, pair]
    axes.plot(*tried.T, "o", ms=2, color="white", mec="black", mew=0.3, rasterized=True, label="simulated")
    if len(failing):
        axes.plot(*failing[some(len(failing), 300)].T, "x", color=RED, ms=3, label="runs failed")
    axes.plot(*surface.through[pair], "*", color=RED, mec="white", ms=13, clip_on=False, label=star)
    axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    for j, axis in zip(pair, (axes.xaxis, axes.yaxis), strict=True):
        parameter_axis(axis, space, j, label(words(space.names[j])), 16)
    handles += axes.get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside upper center", ncols=2 if len(handles) > 3 else 3)
    caption = _map_caption(run, space, objective, verdict)

    def numbers() -> list[Row]:
        cells = zip(pair, np.meshgrid(x, y), strict=True)
        columns = {f"parameter.{space.names[j]}": _values(space, j, table.ravel()) for j, table in cells}
        return rows_from(columns | {"predicted": objective.ravel(), "veiled": verdict.ravel() < MET})

    name = "feasible_region" if goal.constrains_outputs else "heat_map"
    return Drawing(name, figure, caption, numbers)


def _map_caption(run: History, space: Space, objective: Array, verdict: Array) -> str:
    """Return a heat map's caption, which explains its blank and its veiled cells."""
    caption = "A prediction, by models that hold best near the simulated points."
    if np.isnan(objective).any():
        caption += " It is blank where they cannot know, or where a constraint on inputs bars the way."
    if run.ledger.goal.constrains_outputs:
        caption += (
            " It is veiled where a constraint on outputs is expected to break, "
            "and half veiled where that is unclear."
        )
    elif (verdict < MET).any():
        caption += " It is veiled where they know little."
    if space.size > 2:
        caption += " These two values matter most. The others are as at the star, but vary among the points."
        caption += _giving_way(run)
    return caption


def _edges(values: Array, log: bool) -> Array:
    """Return the edges of cells that lie around these values."""
    values = np.log(values) if log else values
    middles = (values[1:] + values[:-1]) / 2
    edges = np.r_[2 * values[0] - middles[0], middles, 2 * values[-1] - middles[-1]]
    return np.exp(edges) if log else edges
