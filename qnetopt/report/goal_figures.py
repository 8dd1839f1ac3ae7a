"""Figures of rules on outputs, and of fronts."""

import itertools
from typing import Any

import numpy as np
from matplotlib.patches import Patch

from qnetopt.analysis.fronts import label_of
from qnetopt.common.arrays import Array
from qnetopt.optimizers.outlook import Outlook
from qnetopt.report.drawing import BLUE, GREY, RED, Drawing, canvas, colour, label, name_ticks, some
from qnetopt.storage.history import History

CELLS = 60  # along each side of the feasible region's map
SHADES = ["#FFFFFF", "#DCEBF5", "#A6CEE6"]  # for broken, unclear and met
Json = dict[str, Any]


def fronts(named: dict[str, list[Json]], run: History | None = None) -> Drawing | None:
    """Each front with its errors. With `run`, over the points of its search."""
    if not (named := {name: front for name, front in named.items() if front}):
        return None
    names = [label_of(own) for own in next(iter(named.values()))[0]["objectives"]]
    tables = {
        name: [
            np.array([[own[key] for own in point["objectives"]] for point in front], float)
            for key in ("mean", "sem")
        ]
        for name, front in named.items()
    }
    if len(names) > 4:
        figure, axes = canvas(3.6)
        for i, (means, sems) in enumerate(tables.values()):
            for mean, sem in zip(means, sems, strict=True):
                axes.errorbar(range(len(names)), mean, sem, color=colour(i), lw=0.8, alpha=0.6)
        name_ticks(axes.xaxis, names)
        axes.set_ylabel("mean of the fresh runs")
        return Drawing("front", figure, "A line per point of the front. The bars are standard errors.")
    pairs = list(itertools.combinations(range(len(names)), 2))
    figure, grid = canvas(
        4 if len(pairs) == 1 else 2.6 * len(pairs) / 3, min(len(pairs), 3), -(-len(pairs) // 3), squeeze=False
    )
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
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    caption = "Means of each point's fresh runs. The bars are standard errors."
    return Drawing(
        "front",
        figure,
        caption + " The search's own points have noise in them, and may lie beyond." * bool(run),
    )


def feasible_region(run: History, point: Json) -> Drawing | None:
    """A slice through `point`, along the two parameters that the rules depend on most."""
    from scipy.special import ndtri

    goal, space = run.ledger.goal, run.ledger.space
    through, sound = space.encode(point["parameters"]), np.flatnonzero(run.failed < run.runs)
    if len(sound) < 8 or not len(movable := np.flatnonzero(space.low < space.high)):
        return None
    outlook = Outlook.of(goal, run.pooled(), sound, through, {})

    def grid_of(dimensions: Any, cells: int) -> Array:
        steps = np.stack(np.meshgrid(*[np.linspace(0, 1, cells)] * len(dimensions), indexing="ij"), axis=-1)
        unit = np.tile(space.to_unit(through), (cells ** len(dimensions), 1))
        unit[:, dimensions] = steps.reshape(len(unit), -1)
        return space.from_unit(unit)

    swings = [
        np.ptp(outlook.shortfall(np.nan_to_num(outlook.expected(grid_of([j], 7))[1][0]))) for j in movable
    ]
    shown = sorted(movable[np.argsort(np.where(space.categorical[movable], -1, swings))[-2:]].tolist())
    points = grid_of(shown, CELLS)
    (objective, _), (margins, errors) = outlook.expected(points)
    reach = ndtri(outlook.bound.confidences) * errors
    level = np.where((margins >= reach).all(axis=1), 2, (margins >= -reach).all(axis=1)) * space.allows(
        points
    )
    figure, axes = canvas(4.4 if len(shown) == 2 else 3.2)
    for j, axis, set_scale in zip(
        shown, (axes.xaxis, axes.yaxis), (axes.set_xscale, axes.set_yscale), strict=False
    ):
        set_scale("log" if space.log[j] else "linear")
        axis.set_label_text(label(space.names[j], 50))
        if choices := space.axis_of[j].choices:
            name_ticks(axis, list(map(str, choices)), 25)
    objective = outlook.bound.signs[0] * objective[:, 0]
    tried: Any
    star: Any
    if len(shown) == 2:
        x, y = (points[:, j].reshape(CELLS, CELLS) for j in shown)
        axes.contourf(x, y, level.reshape(x.shape), [-0.5, 0.5, 1.5, 2.5], colors=SHADES)
        if not goal.several and np.ptp(np.nan_to_num(objective)):
            axes.clabel(
                axes.contour(x, y, objective.reshape(x.shape), 7, colors="#555555", linewidths=0.6),
                fontsize=7,
            )
        tried, star = run.points[some(len(run.points), 1500)][:, shown].T, through[shown]
    else:
        x = points[:, shown[0]]
        for shade in (1, 2):
            axes.fill_between(
                x, 0, 1, level >= shade, color=SHADES[shade], lw=0, transform=axes.get_xaxis_transform()
            )
        axes.plot(x, objective, color=BLUE)
        axes.set_ylabel("objective")
        tried, star = (
            (run.points[:, shown[0]], run.objective),
            (through[shown[0]], np.interp(through[shown[0]], x, objective)),
        )
    axes.plot(*tried, ".", ms=2, color=GREY, rasterized=True, label="points of the search")
    name = (
        "a point of the front"
        if goal.several
        else "winner"
        if point.get("feasible", True)
        else "nearest point"
    )
    axes.plot(*star, "*", color=RED, mec="white", ms=14, clip_on=False, label=name)
    shades = [Patch(color=SHADES[2], label="rules met"), Patch(color=SHADES[1], label="unclear")]
    figure.legend(handles=shades + axes.get_legend_handles_labels()[0], loc="outside upper center", ncols=4)
    caption = "A prediction, by models of the outputs that hold best near the points. "
    caption += "" if goal.several or len(shown) == 1 else "The lines show the objective. "
    others = "The other parameters are as at the star, but vary among the points." if len(movable) > 2 else ""
    return Drawing("feasible_region", figure, caption + others)
