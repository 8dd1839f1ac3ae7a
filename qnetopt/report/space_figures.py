"""Figures of what one search's points say about the parameters."""

import numpy as np

from qnetopt.analysis.importance import Effects
from qnetopt.common.arrays import Array
from qnetopt.report.drawing import BLUE, GREY, RED, Drawing, bulk, canvas, label, name_ticks, some
from qnetopt.storage.history import History

SHOWN = 25  # parameters in the importance figure


def importance(run: History, found: Effects) -> Drawing:
    """The first target of `found` is the objective."""
    size, reach, names = found.size[:, 0], found.reach[:, 0], run.ledger.space.names
    order = np.argsort(-size)[:SHOWN]
    figure, axes = canvas(1.0 + 0.19 * len(order))
    bars = [np.minimum(reach, size)[order], reach[order]]
    colours = [BLUE if clear else "#CCCCCC" for clear in found.clear[order, 0]]
    axes.barh(range(len(order)), size[order], 0.7, xerr=bars, color=colours, error_kw={"lw": 0.8})
    name_ticks(axes.yaxis, [names[j] for j in order])
    axes.set(xlabel="standard deviation of the objective due to the parameter", ylim=(len(order) - 0.4, -0.6))
    caption = (
        "From a regression with one curve (among many, a line) per parameter, "
        "over the points that the search tried. It explains "
        f"{max(found.explained[0], 0):.0%} of their variance within cycles, "
        f"and sees no interactions. The bars are 95% "
        f"intervals; grey effects are within the noise. {found.clear[:, 0].sum()} of {len(size)} are clear"
    )
    return Drawing(
        "importance",
        figure,
        caption + (f", and the largest {SHOWN} are shown." if len(size) > SHOWN else "."),
    )


def dependence(run: History, found: Effects | None) -> Drawing | None:
    users, names, learned = run.ledger.users, run.ledger.space.names, run.ledger.dependence
    if learned is not None:
        table, scale = learned, "chance of dependence"
        caption = "The map that the optimizer learned from the runs, and steered by."
    elif found is not None:
        shares = found.size[:, 1:] / np.maximum(found.size[:, 1:].max(axis=0), 1e-300)
        table, scale = (shares * found.clear[:, 1:]).T, "effect, over the user's largest"
        caption = "From the same regression, user by user. Effects within the noise are left white."
    else:
        return None
    figure, axes = canvas(min(2 + 0.14 * len(users), 7.5))
    image = axes.imshow(table, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    name_ticks(axes.xaxis, names, 50 if len(names) > 12 else 40)
    name_ticks(axes.yaxis, users)
    axes.set(xlabel="parameter", ylabel="user")
    figure.colorbar(image, label=scale, aspect=30)
    return Drawing("dependence", figure, caption)


def heat_map(run: History, found: Effects | None) -> Drawing:
    space, sound = run.ledger.space, np.isfinite(run.objective)
    pair = sorted(np.argsort(-found.size[:, 0])[:2]) if found else [0, 1]
    cells = int(np.clip(np.sqrt(sound.sum() / 2), 6, 30 if space.size == 2 else 15))
    edges = [_edges(run, j, cells) for j in pair]
    x, y = run.points[sound][:, pair].T
    totals, counts = (np.histogram2d(x, y, edges, weights=w)[0] for w in (run.objective[sound], None))
    means = totals / np.where(counts > 0, counts, np.nan)
    figure, axes = canvas(4.4)
    low, high = np.clip(bulk(means.ravel(), run.ledger.goal.sign > 0), np.nanmin(means), np.nanmax(means))
    mesh = axes.pcolormesh(
        *edges, means.T, vmin=low, vmax=high, cmap="viridis" + "_r" * (run.ledger.goal.sign < 0)
    )
    figure.colorbar(mesh, label="objective")
    failing = run.points[run.failed > 0][:, pair]
    if len(failing):
        axes.plot(*failing[some(len(failing), 300)].T, "x", color=RED, ms=3, label="runs failed")
    if best := run.ledger.batches.get("best"):
        axes.plot(
            *best.points[0, pair], "*", color="white", mec="black", ms=13, clip_on=False, label="winner"
        )
    if len(failing) or best:
        figure.legend(loc="outside upper center", ncols=2)
    for j, axis, set_scale in zip(
        pair, (axes.xaxis, axes.yaxis), (axes.set_xscale, axes.set_yscale), strict=True
    ):
        set_scale("log" if space.log[j] else "linear")
        axis.set_label_text(label(space.names[j], 50))
        if choices := space.axis_of[j].choices:
            name_ticks(axis, list(map(str, choices)), 25)
        elif space.discrete[j] and not space.log[j]:
            axis.get_major_locator().set_params(integer=True)
    others = " These two matter most, and the others vary within a cell." if space.size > 2 else ""
    return Drawing(
        "heat_map", figure, f"The mean objective of the points in each cell. White cells have none.{others}"
    )


def _edges(run: History, j: int, cells: int) -> Array:
    """A grid's own values, and few whole numbers or choices, get a cell each."""
    space = run.ledger.space
    there, back = (np.log, np.exp) if space.log[j] else (np.asarray, np.asarray)
    values = there(np.unique(run.points[:, j]))
    if len(values) == 1:
        return back(values[0] + np.array([-0.5, 0.5]) * max(1, abs(values[0])))
    if len(values) > 60 or (len(values) > cells and 2 * len(values) > len(run.points)):
        return back(np.linspace(values[0], values[-1], cells + 1))
    middles = (values[1:] + values[:-1]) / 2
    return back(np.r_[2 * values[0] - middles[0], middles, 2 * values[-1] - middles[-1]])


def curve(run: History) -> Drawing:
    """The heat map of a search with one dimension."""
    figure, axes = canvas()
    space, rows = run.ledger.space, some(len(run.points), 4000)
    axes.plot(run.points[rows, 0], run.objective[rows], ".", ms=3, color=BLUE, alpha=0.5, rasterized=True)
    axes.set(xlabel=label(space.names[0], 50), ylabel="objective", xscale="log" if space.log[0] else "linear")
    axes.set_ylim(bulk(run.objective, run.ledger.goal.sign > 0))
    if choices := space.axis_of[0].choices:
        name_ticks(axes.xaxis, list(map(str, choices)))
    return Drawing("curve", figure, "Each point's mean objective.")


def front(run: History, kept: Array) -> Drawing:
    users, others = run.ledger.users, run.utilities[some(len(run.points), 3000)]
    figure, axes = canvas(3.6)
    best, up = run.utilities[kept], run.ledger.goal.sign > 0
    if len(users) == 2:
        axes.plot(*others.T, ".", ms=3, color=GREY, alpha=0.5, rasterized=True, label="points")
        axes.plot(*best.T, "o", ms=4, color=RED, label="dominating")
        limits = [bulk(np.r_[own, np.repeat(top, 20)], up) for own, top in zip(others.T, best.T, strict=True)]
        axes.set(
            xlabel=f"utility of {label(users[0])}",
            ylabel=f"utility of {label(users[1])}",
            xlim=limits[0],
            ylim=limits[1],
        )
        caption = "No other point is better for one user without being worse for the other."
    else:
        for table, shade, name in [(others, GREY, "points"), (best, RED, "dominating")]:
            lines = axes.plot(
                table[some(len(table), 150)].T, color=shade, lw=0.6, alpha=0.35, rasterized=True
            )
            lines[0].set_label(name)
        name_ticks(axes.xaxis, users)
        axes.set(
            xlabel="user",
            ylabel="utility",
            ylim=bulk(np.r_[others[some(len(others), 150)], best].ravel(), up),
        )
        caption = "A line per point, and at most 150 of each kind."
    figure.legend(loc="outside upper center", ncols=2)
    return Drawing("pareto_front", figure, caption)


def spread(run: History, kept: Array) -> Drawing:
    space = run.ledger.space
    same = (
        len({(axis.low, axis.high) for axis in space.axis_of}) == 1
        and not (space.log | space.categorical).any()
    )
    same &= all(axis.choices is None for axis in space.axis_of)
    values = run.points[kept] if same else space.to_unit(run.points[kept])
    figure, axes = canvas(3.4)
    low, lower, median, upper, high = np.percentile(values, [2.5, 25, 50, 75, 97.5], axis=0)
    at, width = np.arange(space.size), float(np.clip(250 / space.size, 1, 12))
    axes.vlines(at, low, high, color=BLUE, lw=min(1, width / 2))
    axes.vlines(at, lower, upper, color=BLUE, lw=width)
    axes.plot(at, median, "_", color=RED, ms=width + 3, mew=1.5)
    name_ticks(axes.xaxis, space.names)
    bottom, top = (space.low[0], space.high[0]) if same and space.low[0] < space.high[0] else (0, 1)
    limits = (bottom - 0.03 * (top - bottom), top + 0.03 * (top - bottom))
    axes.set(ylabel="value" if same else "position in the range", xlim=(-0.7, space.size - 0.3), ylim=limits)
    caption = "The parameters of the dominating points: the median, the middle half, and the middle 95%."
    return Drawing("pareto_spread", figure, caption)
