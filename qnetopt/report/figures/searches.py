"""Figures of how one search went, and of its winner."""

import numpy as np

from qnetopt.common.results import Evaluation, Row
from qnetopt.report.figures.drawing import (
    BLUE,
    GREY,
    RED,
    Drawing,
    bars,
    bulk,
    canvas,
    colour,
    label,
    log_scale,
    name_ticks,
    rows_from,
    some,
    wrapped,
)
from qnetopt.report.text.runs import metrics_by_user
from qnetopt.report.text.wording import Wording
from qnetopt.storage.history import History

ERRORS = dict.fromkeys(["svr", "tree", "forest"], "per user, from 5-fold cross-validation") | {
    "gaussian_process": "of the objective, with each point left out in turn",
    "outputs": "of the goal's outputs, with each point left out in turn",
    "slopes": "of the next pairs' differences",
}


def _spending(run: History) -> str:
    """Return the title of the axis that shows what a search has spent."""
    return "cost, in runs at full effort" if run.ledger.goal.effort else "runs"


def progress(run: History, best: Evaluation | None, words: Wording) -> Drawing:
    """Draw the objective at each point against the runs spent, with the best so far and the winner."""
    figure, axes = canvas()
    rows = some(len(run.points), 1500)
    spent = run.spent
    if (effort := run.ledger.goal.effort) and len(run.cheap):
        cheap = label(f"{words(effort.setting)} = {effort.value(int(run.cheap[0, 2]))}", 30)
        axes.plot(*run.cheap[:, :2].T, "+", ms=3, mew=0.6, color=colour(2), alpha=0.7, label=cheap)
    style = {"ms": 6, "label": "full effort"} if effort else {"ms": 2, "alpha": 0.5, "label": "points"}
    axes.plot(spent[rows], run.objective[rows], ".", color=GREY, **style)
    so_far = np.array([[closing["runs"], closing["best_so_far"]] for closing in run.closings], float)
    axes.plot(*so_far.T, drawstyle="steps-post", color=BLUE, label="best so far")
    limits = list(bulk(np.r_[run.objective, run.cheap[:, 1]], run.ledger.goal.sign > 0))
    if best:
        mean, sem = best["objective"]["mean"], best["objective"]["sem"]
        axes.errorbar(
            spent[-1], mean, bars([sem]), fmt="D", color=RED, ms=5, capsize=3, label="winner, fresh runs"
        )
        margin = 0.05 * (limits[1] - limits[0]) + (sem or 0)
        limits = [min(limits[0], mean - margin), max(limits[1], mean + margin)]
    axes.set(xlabel=_spending(run), ylabel=label(words.objective), ylim=limits)
    figure.legend(loc="outside upper center", ncols=2 if len(run.cheap) else 3)
    caption = "The search's own figures have luck in them, unlike the winner's from fresh runs. "

    def numbers() -> list[Row]:
        series = {
            "cheap point": run.cheap,
            "point": np.column_stack([spent, run.objective]),
            "best so far": so_far,
        }
        found = [
            row
            for name, table in series.items()
            for row in rows_from({"series": name, "runs": table[:, 0], "objective": table[:, 1]})
        ]
        if best:
            found.append({"series": "winner", "runs": spent[-1], "objective": mean, "sem": sem})
        return found

    return Drawing("progress", figure, caption + "The worst points may lie outside the axes.", numbers)


def users(best: Evaluation, words: Wording) -> Drawing:
    """Draw the winner's utility and up to six of its metrics for each user."""
    names = list(best["utilities"])
    panels = [("utility", best["utilities"]), *list(metrics_by_user(best)[0].items())[:6]]
    figure, grid = canvas(0.6 + 1.1 * len(panels), rows=len(panels), sharex=True, squeeze=False)
    for axes, (title, values) in zip(grid[:, 0], panels, strict=True):
        means = np.array([values[name]["mean"] if name in values else None for name in names], float)
        sems = np.array([values[name]["sem"] if name in values else None for name in names], float)
        axes.errorbar(range(len(names)), means, bars(sems), fmt="o", ms=4, color=BLUE, capsize=2)
        axes.set(ylabel=wrapped(words(title), 16), xlim=(-0.6, len(names) - 0.4))
        axes.grid(alpha=0.25)
    name_ticks(grid[-1, 0].xaxis, [*map(words.user, names)])
    grid[-1, 0].set_xlabel("user")
    return Drawing(
        "users",
        figure,
        "Means of the winner's fresh runs. The bars are standard errors.",
        lambda: [
            {"output": title, "user": user, "mean": found["mean"], "sem": found["sem"]}
            for title, values in panels
            for user, found in values.items()
        ],
    )


def model_errors(run: History) -> Drawing | None:
    """Draw each model's held-out error against the runs spent, or return None if there are too few."""
    models = list(dict.fromkeys(name for closing in run.closings for name in closing["errors"]))
    if not models or len(run.closings) < 3:
        return None
    figure, axes = canvas(2.2)
    runs = [closing["runs"] for closing in run.closings]
    errors = np.array([[closing["errors"].get(name) for closing in run.closings] for name in models], float)
    for i, name in enumerate(models):
        axes.plot(
            runs,
            errors[i],
            ".-",
            ms=3,
            lw=1,
            color=colour(i),
            label=label(name.replace("_", " ").replace("gaussian", "Gaussian")),
        )
    wide = 0 < 20 * np.nanmin(errors) < np.nanmax(errors)
    axes.set(xlabel=_spending(run), ylabel="mean absolute error")
    if wide:
        log_scale(axes.yaxis)
    else:
        axes.set_ylim(0, None)
    axes.legend()
    kinds = dict.fromkeys(ERRORS[name] for name in models if name in ERRORS)
    caption = "Each model's error at points that it was not fitted to, which includes the noise of the runs."
    if kinds:
        caption += f" It is {'; and '.join(kinds)}."
    return Drawing(
        "model", figure, caption, lambda: rows_from({"runs": runs} | dict(zip(models, errors, strict=True)))
    )


def failures(run: History) -> Drawing | None:
    """Draw the share of failed runs in each cycle, or return None if no run failed."""
    if not run.failed.any():
        return None
    figure, axes = canvas(2.4)
    shares = np.bincount(run.cycle, run.failed) / np.maximum(np.bincount(run.cycle, run.runs), 1)
    axes.stairs(100 * shares, np.arange(len(shares) + 1) - 0.5, fill=True, color=RED)
    axes.set(xlabel="cycle", ylabel="failed runs (%)")
    return Drawing(
        "failures",
        figure,
        "The share falls if the search has learned where runs fail.",
        lambda: rows_from({"cycle": np.arange(len(shares)), "failed (%)": 100 * shares}),
    )
