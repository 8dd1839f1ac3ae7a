"""Figures of comparisons and sweeps."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.report.drawing import (
    BLUE,
    GREY,
    LOG_RATIO,
    Drawing,
    bulk,
    canvas,
    colour,
    label,
    log_scale,
    name_ticks,
    wrapped,
)
from qnetopt.report.study_tables import no_optimum
from qnetopt.report.wording import Wording
from qnetopt.study.evaluation import flat_parameters

Json = dict[str, Any]


def objectives(result: Json, words: Wording) -> Drawing:
    entries = [
        *result["optimizers"].items(),
        *((f"{name} (point)", own) for name, own in result["points"].items()),
    ]
    figure, axes = canvas(0.7 + 0.34 * len(entries))
    for i, (_, own) in enumerate(entries):
        axes.plot(own["objectives"], np.full(len(own["objectives"]), i + 0.22), "|", color=colour(i))
        axes.plot(np.array(own["interval"], float), [i, i], color=colour(i), lw=2)
        axes.plot(own["mean"], i, "o", color=colour(i))
    name_ticks(axes.yaxis, [name for name, _ in entries])
    axes.set(
        xlabel=label(result.get("measure", words.objective)),
        ylim=(len(entries) - 0.4, -0.6),
    )
    axes.grid(axis="x", alpha=0.25)
    return Drawing(
        "objectives",
        figure,
        "The winners on fresh seeds: the mean with its 95% interval, and a tick per repeat.",
    )


def progress(result: Json, folder: Path, words: Wording) -> Drawing:
    figure, axes = canvas(3.2)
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
    axes.set(
        xlabel=column.replace("seconds", "time (s)"), ylabel=wrapped(f"{words.objective}, best so far", 36)
    )
    if seen:
        axes.set_ylim(bulk(np.concatenate(seen), result["direction"] == "maximize"))
        figure.legend(loc="outside upper center", ncols=3)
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


def sweep(result: Json, words: Wording) -> list[Drawing]:
    numeric = all(type(search["value"]) in (int, float) for search in result["searches"])
    searches = sorted(result["searches"], key=lambda search: search["value"] if numeric else 0)
    values, reasons = [search["value"] for search in searches], np.array([*map(no_optimum, searches)])
    x, sound, marks = (
        np.array(values if numeric else range(len(values)), float),
        reasons == "",
        "o-" if numeric else "o",
    )
    if not sound.any():
        return []
    winners = [own["best"] if kept else None for own, kept in zip(searches, sound, strict=True)]

    def finish(axes: Any) -> None:
        axes.set_xlabel(label(words(result["key"])))
        if not numeric:
            name_ticks(axes.xaxis, list(map(str, values)))
        elif 0 < LOG_RATIO * x[0] < x[-1]:
            log_scale(axes.xaxis)
        elif not (x % 1).any():
            axes.xaxis.get_major_locator().set_params(integer=True)

    figure, axes = canvas()
    means, sems = np.array(
        [[own and own["objective"][key] for own in winners] for key in ("mean", "sem")], float
    )
    axes.errorbar(x, means, sems, fmt=marks, ms=4, color=BLUE, capsize=3)
    axes.set_ylabel(label(words.objective))
    for i, reason in enumerate(dict.fromkeys(reasons[~sound])):
        at, across = x[reasons == reason], axes.get_xaxis_transform()
        axes.plot(at, 0 * at + 0.03, "x+*1"[i % 4], color=GREY, transform=across, label=reason)
    if not sound.all():
        figure.legend(loc="outside upper center", ncols=3)
    if 0 < LOG_RATIO * np.nanmin(means) < np.nanmax(means):
        log_scale(axes.yaxis)
    finish(axes)
    caption = "Means of each winner's fresh runs. The bars are standard errors."
    first = Drawing("objective", figure, caption + " Marks on the axis have no optimum." * (not sound.all()))

    names = list(dict.fromkeys(name for best in winners if best for name in best["parameters"]))[:8]
    figure, grid = canvas(0.7 + 1.5 * len(names), rows=len(names), sharex=True, squeeze=False)
    for axes, name in zip(grid[:, 0], names, strict=True):
        rows = [(at, own) for at, own in zip(x, winners, strict=True) if own and name in own["parameters"]]
        points = [flat_parameters(own | {"parameters": {name: own["parameters"][name]}}) for _, own in rows]
        _parameter(axes, np.array([at for at, _ in rows]), points, marks, words)
        axes.set_ylabel(wrapped(words(name), 18))
    finish(grid[-1, 0])
    caption = "The winners. Where the objective is flat, a parameter differs from search to search by chance."
    return [first, Drawing("best_point", figure, caption)]


def _parameter(axes: Any, x: Array, points: list[Json], marks: str, words: Wording) -> None:
    """Elements that are equal throughout, as those of a group are, share a line."""
    numeric = all(type(value) in (int, float) for point in points for value in point.values())
    names: dict[tuple[Any, ...], list[str]] = {}
    for column in dict.fromkeys(column for point in points for column in point):
        y = [point.get(column, np.nan) if numeric else label(point.get(column, "")) for point in points]
        names.setdefault(tuple(y), []).append(column.partition("[")[2][:-1])
    lines = [axes.plot(x, y, marks, ms=3, lw=1, color=colour(i))[0] for i, y in enumerate(names)]
    if numeric and 0 < LOG_RATIO * np.nanmin(list(names)) < np.nanmax(list(names)):
        log_scale(axes.yaxis)
    if 1 < len(lines) <= 8:
        titles = [
            f" {label(words.element(column.partition('[')[0], ','.join(own)), 18)}" for own in names.values()
        ]
        axes.legend(lines, titles, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, labelspacing=0.2)


def time_shares(seconds: dict[str, list[float]]) -> Drawing:
    figure, axes = canvas(1.2 + 0.3 * len(seconds))
    table = np.array(list(seconds.values()))
    shares = 100 * table / np.maximum(table.sum(axis=1, keepdims=True), 1e-12)
    for i, part in enumerate(["simulation", "training", "acquisition", "the rest"]):
        axes.barh(
            range(len(table)), shares[:, i], 0.6, shares[:, :i].sum(axis=1), color=colour(i), label=part
        )
    axes.set_yticks(range(len(table)), [f"{label(name)} ({sum(own):.3g} s)" for name, own in seconds.items()])
    axes.set(xlabel="share of the search's wall time (%)", xlim=(0, 100), ylim=(len(table) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=2)
    return Drawing("time", figure, "Training fits the models, and acquisition chooses the next points.")
