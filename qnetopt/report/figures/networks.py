"""Figures of a built-in network, with the winner's values on it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qnetopt.common.results import Row, Values
from qnetopt.common.units import format_value
from qnetopt.report.figures.drawing import BLUE, GREY, RED, Drawing, canvas, label
from qnetopt.report.text.wording import Wording
from qnetopt.storage.history import History
from qnetopt.study.description import flat_parameters

MOST_NODES = 1500
MOST_IN_LINE = 17  # nodes of a chain


def _numbers(run: History, point: Values) -> Callable[[], list[Row]]:
    """Return the function that lists a point's values as a table's rows."""
    values = flat_parameters({"parameters": point, "labels": run.ledger.space.labels, "digits": {}})
    return lambda: [{"parameter": name, "value": value} for name, value in values.items()]


def _line(run: History, size: int, point: Values, words: Wording) -> list[Drawing]:
    """Draw a chain of `size` nodes, with a row per parameter below it."""
    axes_of = [run.ledger.space.axes[name] for name in point][:8]
    figure, axes = canvas(0.55 + 0.42 * len(axes_of))
    axes.plot(range(size), np.zeros(size), "-o", color=GREY, mfc="white", mec=BLUE, ms=13)
    for node in range(size):
        axes.text(node, 0, str(node), ha="center", va="center_baseline", fontsize=8)
    for row, axis in enumerate(axes_of, 1):
        values = np.atleast_1d(point[axis.name]).tolist()
        title = words(axis.name)
        places = np.arange(len(values)) + (size - len(values)) / 2
        if not axis.labels:
            text = label(f"{title} = {format_value(point[axis.name])}", 60)
            axes.text((size - 1) / 2, row, text, ha="center", va="center")
            continue
        if axis.permutation:
            values = (np.argsort(values) + 1).tolist()
            title = "turn to swap"
        axes.text(-0.3, row - 0.2, label(title), color="#555555", fontsize=8)
        for x, value in zip(places, values, strict=True):
            text = f"{value:.3g}" if isinstance(value, float) else str(value)
            axes.text(x, row + 0.2, label(text), ha="center", fontsize=9 if size < 10 else 7)
    axes.set(xlim=(-0.4, size - 0.6), ylim=(len(axes_of) + 0.4, -0.4))
    axes.set_axis_off()
    return [
        Drawing(
            "network",
            figure,
            "The chain, with the best point's values below its nodes and links.",
            _numbers(run, point),
        )
    ]


def network(run: History, point: Values, words: Wording) -> list[Drawing]:
    """Return a drawing for each of up to three parameters that have a value at every node.

    A chain gets one drawing for all parameters, and so does a network without such a parameter. A network
    that is too large gets none.
    """
    graph = run.ledger.header.get("network")
    if not graph or len(graph["nodes"]) > MOST_NODES:
        return []
    if graph.get("line"):
        return _line(run, len(graph["nodes"]), point, words) if len(graph["nodes"]) <= MOST_IN_LINE else []
    size = len(graph["nodes"])
    places = _places(graph)
    nodes_with_values = size - 1 if graph.get("hub") else size
    fitting = [
        axis
        for axis in run.ledger.space.axes.values()
        if axis.name in point and len(axis.labels or []) == nodes_with_values
    ]
    if not fitting:
        return [_plain_network(run, graph, places, point, words)]
    found = []
    for i, axis in enumerate(fitting[:3]):
        figure, axes = canvas(3.3 if size <= 25 else 4.4)
        lines = _edge_lines(graph, places)
        axes.plot(*lines.T, color="#BBBBBB", lw=1, zorder=1)
        values = np.array(point[axis.name], float)
        area = np.clip(5200 / size, 6, 560)
        axes.scatter(*places[len(values) :].T, area, "white", edgecolors=GREY, zorder=2)
        dots = axes.scatter(*places[: len(values)].T, area, values, cmap="viridis", zorder=2)
        is_user = np.isin(graph["nodes"], run.ledger.users)
        axes.scatter(*places[is_user].T, area, "none", edgecolors=RED, linewidths=1.3, zorder=3)
        figure.colorbar(
            dots,
            label=label(words(axis.name)),
            shrink=0.7,
            location="bottom" if size > 25 else "right",
        )
        _name_nodes(axes, [*map(words.user, graph["nodes"])], places, values)
        axes.margins(0.12 if size <= 25 else 0.04)
        axes.set_axis_off()
        caption = f"The best point's {axis.name} at each node. Users have a red ring."
        found.append(
            Drawing(
                f"network-{i + 1}" if i else "network",
                figure,
                caption,
                _numbers(run, {axis.name: point[axis.name]}),
            )
        )
    return found


def _plain_network(
    run: History, graph: dict[str, Any], places: Any, point: Values, words: Wording
) -> Drawing:
    """Draw the network with no values on its nodes, and the point's first values as the title."""
    size = len(graph["nodes"])
    figure, axes = canvas(3.3)
    lines = _edge_lines(graph, places)
    axes.plot(*lines.T, "-o", color="#BBBBBB", mfc="white", mec=GREY, ms=min(70 / size**0.5, 20))
    _name_nodes(axes, [*map(words.user, graph["nodes"])], places, np.zeros(0))
    titles = [label(f"{words(name)} = {format_value(value)}", 60) for name, value in list(point.items())[:5]]
    axes.set_title("\n".join(titles), fontsize=9)
    axes.margins(0.12)
    axes.set_axis_off()
    return Drawing("network", figure, "The network, with the best point's values.", _numbers(run, point))


def _edge_lines(graph: dict[str, Any], places: Any) -> Any:
    """Return all edges as the points of one line, which a row of NaN breaks after each edge."""
    return np.array([[places[a], places[b], [np.nan] * 2] for a, b in graph["edges"]]).reshape(-1, 2)


def _places(graph: dict[str, Any]) -> Any:
    """Return each node's position, as nodes × 2. A hub lies in the middle of a circle of the others."""
    if graph.get("hub"):
        angles = np.pi - np.linspace(0, 2 * np.pi, len(graph["nodes"]))[:-1]
        return np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), [0, 0]])
    import networkx as nx

    drawn = nx.empty_graph(len(graph["nodes"]))
    drawn.add_edges_from(map(tuple, graph["edges"]))
    if len(drawn) <= 400 and nx.is_connected(drawn):
        places = nx.kamada_kawai_layout(drawn)
    else:
        places = nx.spring_layout(drawn, seed=0, iterations=30)
    return np.array([places[node] for node in range(len(drawn))])


def _name_nodes(axes: Any, names: list[str], places: Any, values: Any) -> None:
    """Write the nodes' names, and in a small network their values too."""
    light = np.r_[
        values > (values.min(initial=np.inf) + values.max(initial=0)) / 2,
        np.ones(len(names) - len(values), bool),
    ]
    for i, name in enumerate(names if len(names) <= 60 else []):
        centred = {"ha": "center", "va": "center", "color": "black" if light[i] else "white"}
        if len(names) > 25:
            axes.text(*places[i], label(name.removeprefix("user "), 3), fontsize=7, **centred)
            continue
        axes.annotate(
            label(name, 18),
            places[i],
            (0, -min(14, 1 + 42 / len(names) ** 0.5)),
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize=8,
        )
        if i < len(values):
            axes.text(*places[i], _short(values[i], values), fontsize=7, **centred)


def _short(value: float, among: Any) -> str:
    """Return a value to about a hundredth of the largest `among` them, so that it fits into a node."""
    largest = np.abs(among).max() or 1
    return f"{round(value, max(1 - int(np.floor(np.log10(largest * 0.999))), 0)):.3g}"
