"""Figures of comparisons and sweeps."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.report.drawing import BLUE, Drawing, bulk, canvas, colour, label, name_ticks
from qnetopt.study.evaluation import flat_parameters

Json = dict[str, Any]


def objectives(result: Json) -> Drawing:
    entries = [
        *result["optimizers"].items(),
        *((f"{name} (point)", own) for name, own in result["points"].items()),
    ]
    figure, axes = canvas(1.2 + 0.38 * len(entries))
    for i, (_, own) in enumerate(entries):
        axes.plot(own["objectives"], np.full(len(own["objectives"]), i + 0.22), "|", color=colour(i))
        axes.plot(np.array(own["interval"], float), [i, i], color=colour(i), lw=2)
        axes.plot(own["mean"], i, "o", color=colour(i))
    name_ticks(axes.yaxis, [name for name, _ in entries])
    axes.set(
        xlabel=f"{result.get('measure', 'objective')} of the winner, on fresh seeds",
        ylim=(len(entries) - 0.4, -0.6),
    )
    axes.grid(axis="x", alpha=0.25)
    return Drawing("objectives", figure, "The mean with its 95% interval, and a tick per repeat.")


def progress(result: Json, folder: Path) -> Drawing:
    figure, axes = canvas(3.6)
    column, seen = "runs" if result["budget"]["runs"] else "seconds", []
    for i, (name, own) in enumerate(result["optimizers"].items()):
        curves = [_best_so_far(folder / name / str(r + 1), column) for r in range(len(own["objectives"]))]
        if not (curves := [curve for curve in curves if len(curve)]):
            continue
        x = np.linspace(max(curve[0, 0] for curve in curves), max(curve[-1, 0] for curve in curves), 200)
        table = np.array([curve[np.searchsorted(curve[:, 0], x, "right") - 1, 1] for curve in curves])
        mean = table.mean(axis=0)
        axes.plot(x, mean, color=colour(i), label=label(name))
        axes.fill_between(x, table.min(axis=0), table.max(axis=0), color=colour(i), alpha=0.18, lw=0)
        axes.plot(x[-1], own["mean"], "D", color=colour(i), mec="white", ms=6)
        seen += [mean, np.full(30, own["mean"])]
    axes.set(xlabel=column, ylabel="best so far")
    if seen:
        axes.set_ylim(bulk(np.concatenate(seen), result["direction"] == "maximize"))
        figure.legend(loc="outside upper center", ncols=6)
    caption = (
        "Each search's own estimate, as the mean and the range of the repeats. A best mean "
        "is too good by luck: the diamonds are the winners on fresh seeds."
    )
    return Drawing("progress", figure, caption)


def _best_so_far(folder: Path, column: str) -> Array:
    if not (folder / "cycles.csv").is_file():
        return np.zeros((0, 2))
    with (folder / "cycles.csv").open(encoding="utf-8") as file:
        return np.array(
            [[row[column], row["best_so_far"]] for row in csv.DictReader(file) if row["best_so_far"]], float
        )


def sweep(result: Json) -> list[Drawing]:
    if not (searches := [own for own in result["searches"] if own["best"].get("feasible", True)]):
        return []
    numeric = all(type(search["value"]) in (int, float) for search in searches)
    searches = sorted(searches, key=lambda search: search["value"]) if numeric else searches
    values, winners = [search["value"] for search in searches], [search["best"] for search in searches]
    x = np.array(values if numeric else range(len(values)), float)

    def finish(axes: Any) -> None:
        axes.set(
            xlabel=label(result["key"], 60), xscale="log" if x[0] > 0 and x[-1] > 200 * x[0] else "linear"
        )
        if not numeric:
            name_ticks(axes.xaxis, list(map(str, values)))

    figure, axes = canvas()
    means, sems = np.array([[best["objective"][key] for best in winners] for key in ("mean", "sem")], float)
    axes.errorbar(x, means, sems, fmt="o-" if numeric else "o", ms=4, color=BLUE, capsize=3)
    axes.set_ylabel("objective of the winner")
    finish(axes)
    left_out = " Values with no feasible point are left out." * (len(searches) < len(result["searches"]))
    first = Drawing(
        "objective", figure, "Means of each winner's fresh runs. The bars are standard errors." + left_out
    )

    names = list(dict.fromkeys(name for best in winners for name in best["parameters"]))[:8]
    figure, grid = canvas(0.8 + 2 * len(names), rows=len(names), sharex=True, squeeze=False)
    for axes, name in zip(grid[:, 0], names, strict=True):
        own = [
            best | {"parameters": {name: best["parameters"][name]}}
            for best in winners
            if name in best["parameters"]
        ]
        at = x[[name in best["parameters"] for best in winners]]
        _parameter(axes, at, [flat_parameters(best) for best in own], "o-" if numeric else "o")
        axes.set_ylabel(label(name))
    finish(grid[-1, 0])
    caption = "The winners. Where the objective is flat, a parameter differs from search to search by chance."
    return [first, Drawing("best_point", figure, caption)]


def _parameter(axes: Any, x: Array, points: list[Json], marks: str) -> None:
    """Elements that are equal throughout, as those of a group are, share a line."""
    numeric = all(type(value) in (int, float) for point in points for value in point.values())
    names: dict[tuple[Any, ...], list[str]] = {}
    for column in dict.fromkeys(column for point in points for column in point):
        y = [point.get(column, np.nan) if numeric else label(point.get(column, "")) for point in points]
        names.setdefault(tuple(y), []).append(column)
    lines = [axes.plot(x, y, marks, ms=3, lw=1, color=colour(i))[0] for i, y in enumerate(names)]
    if 1 < len(lines) <= 8:
        titles = [f" {label(', '.join(own))}" for own in names.values()]
        axes.legend(lines, titles, loc="center left", bbox_to_anchor=(1, 0.5))
