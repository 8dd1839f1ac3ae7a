"""Describes one point's runs by figures, as `evaluate --json` prints them and as a table's row."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qnetopt.analysis.digits import digits_to_quote
from qnetopt.common.arrays import Array
from qnetopt.common.files import strict
from qnetopt.common.results import Evaluation, Figure, GoalSummary, Measurements, Point, Row, Values
from qnetopt.goal import Goal, Outputs
from qnetopt.goal.assessment import assess, figure_for
from qnetopt.goal.estimates import estimates, figure_of
from qnetopt.goal.formula import Formula
from qnetopt.goal.goal import DEFAULT
from qnetopt.goal.scenarios import own_name
from qnetopt.storage.batch import Results

Figures = dict[str, dict[str, Figure]]  # by kind, such as `metrics`, and then by name


def describe(
    goal: Goal, results: Results, seconds: float, risk_share: float = 1, tried: Array | None = None
) -> Evaluation:
    """Return the object that `evaluate --json` prints, from the runs of one point.

    `verdict_on_outputs` explains `risk_share`. `tried` are the points of the search that chose this one.
    """
    point = results.points[0]
    outputs = results.outputs
    assessment = assess(goal, point, outputs, risk_share)
    found = {
        "parameters": goal.space.decode(point),
        "labels": goal.space.labels,
        "digits": digits_to_quote(goal, point, outputs, assessment, tried),
        "runs": len(results.seeds),
        "failed_runs": len(results.failures),
        "seconds": seconds,
        "goal": _about(goal, outputs),
        **assessment,
    }
    if goal.scenarios:
        return strict(found | _over_scenarios(goal, point, outputs, risk_share))
    return strict(found | _figures(goal, point, outputs, None))


def _about(goal: Goal, outputs: Outputs) -> GoalSummary:
    """Return what a reader of the figures must know about the goal."""
    about: GoalSummary = {
        "direction": None if isinstance(goal.objectives, list) else goal.direction,
        "objective": None if goal.several else goal.objective or DEFAULT,
        "has_users": goal.has_users(outputs.users, outputs.metrics),
    }
    if goal.only_measures and not goal.bind(outputs.users, outputs.metrics).has_objective:
        about |= {"objective": None, "has_objective": False}
    if goal.unit:
        about["unit"] = goal.unit
    if goal.assumptions.deterministic:
        about["deterministic"] = True
    if goal.scenarios:
        about["over_scenarios"] = goal.scenarios.objective
    return about


def _figures(goal: Goal, point: Array, outputs: Outputs, scenario: int | None) -> Figures:
    """Return the figures of the outputs and the quantities, in one scenario if there are any."""
    succeeded = outputs.values[~outputs.failed]
    found = {
        "utilities": estimates(outputs.users, succeeded[:, : len(outputs.users)]),
        "metrics": estimates(outputs.metrics, succeeded[:, len(outputs.users) :]),
    }
    if len(succeeded):
        numbers = goal.space.numbers(point[None])
        bound = goal.bind(outputs.users, outputs.metrics)
        for column in bound.statistics:
            alone = Formula("output", np.array([column]))
            found["metrics"][bound.output_names[column]] = figure_for(
                bound, alone, [column], numbers, outputs
            )
    for kind, figures in found.items():
        named = ((own_name(name, scenario), figure) for name, figure in figures.items())
        found[kind] = {name: figure for name, figure in named if name is not None}
    if goal.quantities and len(succeeded):
        found["quantities"] = _quantities(goal, numbers, outputs)
    return found


def _quantities(goal: Goal, numbers: Array, outputs: Outputs) -> dict[str, Figure]:
    bound = goal.bind(outputs.users, outputs.metrics, with_quantities=True)
    outputs = bound.with_statistics(numbers, outputs)
    succeeded = np.count_nonzero(~outputs.failed)
    found = {}
    for name, formula in bound.quantities.items():
        found[name] = figure_for(bound, formula, formula.reads("output"), numbers, outputs)
        if found[name].get("runs") == succeeded:  # as with a metric, it stands only if some runs lack it
            del found[name]["runs"]
    return found


def _over_scenarios(goal: Goal, point: Array, outputs: Outputs, risk_share: float) -> dict[str, Any]:
    """Return each scenario's figures, which of them is the worst, and the outputs' means over all."""
    assert goal.scenarios
    entries: list[dict[str, Any]] = []
    for number, settings in enumerate(goal.scenarios.given):
        own = goal.in_scenario(number)
        entries.append(
            {
                "settings": settings,
                "weight": goal.scenarios.weights[number],
                "parameters": goal.space.decode(point, number),
                **assess(own, point, outputs, risk_share),
                **_figures(own, point, outputs, number),
            }
        )
    kinds = [kind for kind in ("utilities", "metrics", "quantities") if kind in entries[0]]
    found: dict[str, Any] = {
        kind: _weighted([entry[kind] for entry in entries], goal.scenarios.weights) for kind in kinds
    }
    found["scenarios"] = entries
    if not goal.several:
        objectives = np.array([goal.sign * entry["objective"]["mean"] for entry in entries])
        if not np.isnan(objectives).all():
            found["worst_scenario"] = int(np.nan_to_num(objectives, nan=-np.inf, neginf=-np.inf).argmin())
    return found


def _weighted(figures: list[dict[str, Figure]], weights: Sequence[float]) -> dict[str, Figure]:
    """Return the weighted means of the figures that every scenario has. Their runs are independent."""
    found = {}
    for name in figures[0]:
        if all(name in own for own in figures):
            pairs = [(weight, own[name]) for weight, own in zip(weights, figures, strict=True)]
            mean = sum(weight * figure["mean"] for weight, figure in pairs)
            sem = math.hypot(*(weight * figure["sem"] for weight, figure in pairs))
            found[name] = figure_of(mean, sem)
            fewer = [
                figure["runs"] for _, figure in pairs if "runs" in figure and not figure.get("of_a_tail")
            ]
            if fewer:
                found[name]["runs"] = min(fewer)
    return found


def measured_figures(described: Measurements) -> dict[str, Figure]:
    """Return the quantities and the outputs by name. A name that two have gets a prefix."""
    found = dict(described.get("quantities", {}))
    for prefix, figures in [("utility", described["utilities"]), ("metric", described["metrics"])]:
        for name, figure in figures.items():
            found[f"{prefix}.{name}" if name in found else name] = figure
    return found


def name_of_objective(described: Evaluation) -> str | None:
    """Return the name of the one of the `measured_figures` that is the objective itself, if any is."""
    objective = described.get("goal", {}).get("objective")
    if objective in measured_figures(described):
        return str(objective)
    if objective == DEFAULT and len(described["utilities"]) == 1:
        return str(next(iter(described["utilities"])))
    return None


def shows_objective(described: Evaluation) -> bool:
    """Return whether the objective is a figure of its own, and not just one of the `measured_figures`."""
    return described.get("goal", {}).get("has_objective", True) and name_of_objective(described) is None


def flat_parameters(described: Point) -> Values:
    """Return the parameters with one value per column, such as `alpha[0]`."""
    found: dict[str, Any] = {}
    for name, value in described["parameters"].items():
        labels = described.get("labels", {}).get(name)
        if labels:
            found |= {f"{name}[{label}]": element for label, element in zip(labels, value, strict=True)}
        else:
            found[name] = value
    return found


def flat_figures(described: Evaluation) -> Row:
    """Return an evaluated point as a table's row."""
    row = flat_parameters(described)
    several = described.get("objectives")
    measured: dict[str, Figure]
    if several:
        measured = {f"objective[{i}]": figure for i, figure in enumerate(several)}
    else:
        measured = {"objective": described["objective"]}
    if not described.get("goal", {}).get("has_objective", True):
        measured = {}
    measured |= {
        f"margin[{constraint['index']}]": constraint["margin"]
        for constraint in described.get("constraints", [])
        if constraint["on"] == "outputs"
    }
    if any(name.startswith("margin") for name in measured):
        row["feasible"] = described["feasible"]
    measured |= {f"utility.{user}": utility for user, utility in described["utilities"].items()}
    outputs = [*measured.items(), *described["metrics"].items(), *described.get("quantities", {}).items()]
    for name, output in outputs:
        name = f"result.{name}" if name in row else name
        infinite = {1: "inf", -1: "-inf"}.get(output.get("infinite", 0))
        row |= {name: infinite or output["mean"], f"{name}_sem": output["sem"]}
    return row
