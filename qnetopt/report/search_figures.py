"""Figures of how one search went, and of its winner."""

from typing import Any

import numpy as np

from qnetopt.report.drawing import BLUE, GREY, RED, Drawing, bulk, canvas, colour, label, name_ticks, some
from qnetopt.report.tables import metrics_by_user
from qnetopt.storage.history import History

MOST_NODES = 1500


def progress(run: History, best: dict[str, Any] | None) -> Drawing:
    figure, axes = canvas()
    rows, spent = some(len(run.points), 4000), np.cumsum(run.runs)
    axes.plot(
        spent[rows], run.objective[rows], ".", ms=2, color=GREY, alpha=0.5, rasterized=True, label="points"
    )
    so_far = np.array([[closing["runs"], closing["best_so_far"]] for closing in run.closings], float)
    axes.plot(*so_far.T, drawstyle="steps-post", color=BLUE, label="best so far, as the search saw it")
    limits = list(bulk(run.objective, run.ledger.goal.sign > 0))
    if best:
        mean, sem = best["objective"]["mean"], best["objective"]["sem"]
        axes.errorbar(
            spent[-1], mean, sem, fmt="D", color=RED, ms=5, capsize=3, label="winner, on fresh seeds"
        )
        margin = 0.05 * (limits[1] - limits[0]) + (sem or 0)
        limits = [min(limits[0], mean - margin), max(limits[1], mean + margin)]
    axes.set(xlabel="runs", ylabel="objective", ylim=limits)
    figure.legend(loc="outside upper center", ncols=3)
    caption = "The search's own figures have luck in them. Quote the winner's, which has its standard error. "
    return Drawing("progress", figure, caption + "The worst points may lie outside the axes.")


def users(best: dict[str, Any]) -> Drawing:
    names = list(best["utilities"])
    panels = [("utility", best["utilities"]), *list(metrics_by_user(best)[0].items())[:6]]
    figure, grid = canvas(1 + 1.4 * len(panels), rows=len(panels), sharex=True, squeeze=False)
    for axes, (title, values) in zip(grid[:, 0], panels, strict=True):
        means, sems = np.array(
            [[values.get(name, {}).get(k) for name in names] for k in ("mean", "sem")], float
        )
        axes.errorbar(range(len(names)), means, sems, fmt="o", ms=4, color=BLUE, capsize=2)
        axes.set(ylabel=label(title), xlim=(-0.6, len(names) - 0.4))
        axes.grid(alpha=0.25)
    name_ticks(grid[-1, 0].xaxis, names)
    grid[-1, 0].set_xlabel("user")
    return Drawing("users", figure, "Means of the winner's fresh runs. The bars are standard errors.")


def model_errors(run: History) -> Drawing | None:
    models = list(dict.fromkeys(name for closing in run.closings for name in closing["errors"]))
    if not models:
        return None
    figure, axes = canvas(2.6)
    runs = [closing["runs"] for closing in run.closings]
    errors = np.array([[closing["errors"].get(name) for closing in run.closings] for name in models], float)
    for i, name in enumerate(models):
        axes.plot(runs, errors[i], ".-", ms=3, lw=1, color=colour(i), label=label(name))
    wide = 0 < 20 * np.nanmin(errors) < np.nanmax(errors)
    axes.set(
        xlabel="runs", ylabel="mean absolute error", **{"yscale": "log"} if wide else {"ylim": (0, None)}
    )
    axes.legend()
    caption = (
        "Each model's error at points that it was not fitted to, which includes the noise of the runs. For "
        "surrogate it is per user, from 5-fold cross-validation. For auto it is of the objective, at each "
        "nearby point left out in turn (gaussian_process), likewise of the goal's outputs (outputs), or "
        "for the next pairs' differences (slopes)."
    )
    return Drawing("model", figure, caption)


def failures(run: History) -> Drawing | None:
    if not run.failed.any():
        return None
    figure, axes = canvas(2.4)
    shares = np.bincount(run.cycle, run.failed) / np.maximum(np.bincount(run.cycle, run.runs), 1)
    axes.stairs(100 * shares, np.arange(len(shares) + 1) - 0.5, fill=True, color=RED)
    axes.set(xlabel="cycle", ylabel="failed runs (%)")
    return Drawing("failures", figure, "The share falls if the search has learned where runs fail.")


def network(run: History, point: dict[str, Any]) -> list[Drawing]:
    """One drawing per parameter that has a value for every node or link."""
    graph, found = run.ledger.header.get("network"), []
    if not graph or len(graph["nodes"]) > MOST_NODES:
        return []
    size, places = len(graph["nodes"]), _places(graph)
    fitting = [
        axis
        for axis in run.ledger.space.axes.values()
        if len(axis.labels or []) == size - bool(graph.get("hub"))
    ]
    for i, axis in enumerate(fitting[:3]):
        figure, axes = canvas(4.2 if size <= 25 else 6.4)
        lines = np.array([[places[a], places[b], [np.nan] * 2] for a, b in graph["edges"]]).reshape(-1, 2)
        axes.plot(*lines.T, color="#BBBBBB", lw=1, zorder=1)
        values, area = np.array(point[axis.name], float), np.clip(9000 / size, 8, 620)
        axes.scatter(*places[len(values) :].T, area, "white", edgecolors=GREY, zorder=2)
        dots = axes.scatter(*places[: len(values)].T, area, values, cmap="viridis", zorder=2)
        is_user = np.isin(graph["nodes"], run.ledger.users)
        axes.scatter(*places[is_user].T, area, "none", edgecolors=RED, linewidths=1.3, zorder=3)
        figure.colorbar(dots, label=label(axis.name), shrink=0.7)
        _name_nodes(axes, graph["nodes"], places, values)
        axes.margins(0.12 if size <= 25 else 0.04)
        axes.set_axis_off()
        caption = f"The best point's {axis.name} at each node. Users have a red ring."
        found.append(Drawing("network" + f"-{i + 1}" * (i > 0), figure, caption))
    return found


def _places(graph: dict[str, Any]) -> Any:
    import networkx as nx

    drawn = nx.empty_graph(len(graph["nodes"]))
    drawn.add_edges_from(map(tuple, graph["edges"]))
    if len(drawn) <= 400 and nx.is_connected(drawn):
        places = nx.kamada_kawai_layout(drawn)
    else:
        places = nx.spring_layout(drawn, seed=0, iterations=30)
    return np.array([places[node] for node in range(len(drawn))])


def _name_nodes(axes: Any, names: list[str], places: Any, values: Any) -> None:
    light = np.r_[values > (values.min() + values.max()) / 2, np.ones(len(names) - len(values), bool)]
    for i, name in enumerate(names if len(names) <= 120 else []):
        centred = {"ha": "center", "va": "center", "color": "black" if light[i] else "white"}
        if len(names) > 25:
            axes.text(*places[i], label(name, 7), fontsize=5, **centred)
            continue
        axes.annotate(
            label(name, 18),
            places[i],
            (0, -14),
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize=8,
        )
        if i < len(values):
            axes.text(*places[i], f"{values[i]:.{3 if abs(values[i]) >= 10 else 2}g}", fontsize=7, **centred)
