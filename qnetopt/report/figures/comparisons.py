"""Figures of comparisons."""

import csv
from pathlib import Path

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.results import ComparisonResult, Row, Standing
from qnetopt.report.figures.drawing import (
    Drawing,
    bulk,
    canvas,
    colour,
    label,
    name_ticks,
    rows_from,
    wrapped,
)
from qnetopt.report.text.wording import Wording

PARTS = ["simulation", "training", "acquisition", "the rest"]


def objectives(result: ComparisonResult, words: Wording) -> Drawing:
    """Draw each optimizer's objective on fresh seeds, with its 95% interval and a tick per repeat."""
    entries: list[tuple[str, Standing]] = [
        *result["optimizers"].items(),
        *((f"{name} (point)", point) for name, point in result["points"].items()),
    ]
    figure, axes = canvas(0.7 + 0.34 * len(entries))
    for i, (_, standing) in enumerate(entries):
        axes.plot(
            standing["objectives"], np.full(len(standing["objectives"]), i + 0.22), "|", color=colour(i)
        )
        axes.plot(np.array(standing["interval"], float), [i, i], color=colour(i), lw=2)
        axes.plot(standing["mean"], i, "o", color=colour(i))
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
        lambda: [
            {"method": name, "mean": entry["mean"], "low": entry["interval"][0], "high": entry["interval"][1]}
            | {f"repeat {i}": value for i, value in enumerate(entry["objectives"], 1)}
            for name, entry in entries
        ],
    )


def progress(result: ComparisonResult, folder: Path, words: Wording) -> Drawing:
    """Draw each optimizer's best objective so far, as the mean and the range of its repeats."""
    figure, axes = canvas(3.2)
    column = "runs" if result["budget"]["runs"] else "seconds"
    seen = []  # the values that set the limits of the y axis
    numbers: list[Row] = []
    for i, (name, entry) in enumerate(result["optimizers"].items()):
        curves = [_best_so_far(folder / name / str(r + 1), column) for r in range(len(entry["objectives"]))]
        if not (curves := [curve for curve in curves if len(curve)]):
            continue
        x = np.linspace(max(curve[0, 0] for curve in curves), max(curve[-1, 0] for curve in curves), 200)
        table = np.array([curve[np.searchsorted(curve[:, 0], x, "right") - 1, 1] for curve in curves])
        mean = table.mean(axis=0)
        axes.plot(x, mean, color=colour(i), label=label(name))
        axes.fill_between(x, table.min(axis=0), table.max(axis=0), color=colour(i), alpha=0.18, lw=0)
        axes.plot(x[-1], entry["mean"], "D", color=colour(i), mec="white", ms=6)
        numbers += rows_from(
            {
                "method": name,
                column: x,
                "mean": mean,
                "lowest": table.min(axis=0),
                "highest": table.max(axis=0),
            }
        )
        seen += [mean, np.full(30, entry["mean"])]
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
    return Drawing("progress", figure, caption, lambda: numbers)


def _best_so_far(folder: Path, column: str) -> Array:
    """Return one search's rows of (`column`, best objective so far) from its cycles.csv."""
    if not (folder / "cycles.csv").is_file():
        return np.zeros((0, 2))
    with (folder / "cycles.csv").open(encoding="utf-8") as file:
        return np.array(
            [[row[column], row["best_so_far"]] for row in csv.DictReader(file) if row["best_so_far"]], float
        )


def time_shares(seconds: dict[str, list[float]]) -> Drawing:
    """Draw how each method's wall time divides into `PARTS`, from the seconds of each part."""
    figure, axes = canvas(1.2 + 0.3 * len(seconds))
    table = np.array(list(seconds.values()))
    shares = 100 * table / np.maximum(table.sum(axis=1, keepdims=True), 1e-12)
    for i, part in enumerate(PARTS):
        axes.barh(
            range(len(table)), shares[:, i], 0.6, shares[:, :i].sum(axis=1), color=colour(i), label=part
        )
    axes.set_yticks(
        range(len(table)), [f"{label(name)} ({sum(value):.3g} s)" for name, value in seconds.items()]
    )
    axes.set(xlabel="share of the search's wall time (%)", xlim=(0, 100), ylim=(len(table) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=2)
    return Drawing(
        "time",
        figure,
        "Training fits the models, and acquisition chooses the next points.",
        lambda: rows_from(
            {"method": [*seconds]} | {f"{part} (s)": table[:, i] for i, part in enumerate(PARTS)}
        ),
    )
