"""Finds and measures fronts of evaluated points, each in the form of `evaluate --json`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.results import Aim, Evaluation, Json
from qnetopt.goal.fronts import dominating, hypervolume, reference_of

Point = Mapping[str, Any]  # an evaluated one, perhaps read back from JSON


def signs_of(point: Point) -> Array:
    """Return 1 for each objective that is maximized, and -1 for each that is minimized."""
    return np.array([1 if "maximize" in objective else -1 for objective in point["objectives"]])


def label_of(objective: Aim) -> str:
    """Return the expression that an objective maximizes or minimizes."""
    return objective.get("maximize") or objective["minimize"]


def _signed(points: Sequence[Point], key: str) -> Array:
    """Return one field of the objectives as points × objectives, signed so that higher is better."""
    return np.array(
        [
            signs_of(point) * np.array([objective.get(key) for objective in point["objectives"]], float)
            for point in points
        ]
    )


def _of_interest(point: Point) -> bool:
    """Return whether a point is feasible, has finite objectives, and falls short of no reference."""
    if not (point["feasible"] and point.get("objectives")):
        return False
    [means] = _signed([point], "mean")
    [references] = _signed([point], "reference")
    return bool(np.isfinite(means).all() and not (means < references).any())


def front_of(points: list[Evaluation]) -> list[int]:
    """Return the indices of the feasible points that beat the references and are not dominated.

    They are sorted by their first objective.
    """
    if not (rows := [i for i, point in enumerate(points) if _of_interest(point)]):
        return []
    kept = np.array(rows)[dominating(_signed([points[i] for i in rows], "mean"))].tolist()
    return sorted(kept, key=lambda i: points[i]["objectives"][0]["mean"])


def nearest_of(points: list[Evaluation]) -> Evaluation:
    """Return the point nearest to feasible, by its number of broken constraints and then their margins."""

    def missing(point: Point) -> tuple[bool, int, float]:
        broken = [
            constraint["margin"]["mean"] or -np.inf
            for constraint in point["constraints"]
            if constraint["verdict"] == "broken"
        ]
        return "objectives" not in point, len(broken), -sum(broken)

    return min(points, key=missing)


def hypervolumes(fronts: list[list[Json]]) -> tuple[list[float], list[float]]:
    """Return each front's hypervolume, and their common reference with the objectives' own signs."""
    fronts = [list(filter(_of_interest, front)) for front in fronts]
    if not (points := [point for front in fronts for point in front]):
        return [0.0] * len(fronts), []
    reference = reference_of(_signed(points, "mean"), _signed(points, "reference")[0])
    volumes = [hypervolume(_signed(front, "mean"), reference) if front else 0.0 for front in fronts]
    return volumes, (signs_of(points[0]) * reference).tolist()
