"""Decides whether another point should replace an optimizer's winner, once that has had its fresh runs.

A point that does is judged on new seeds, so no figure rests on the runs that chose it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.results import Evaluation
from qnetopt.models.observations import Observations
from qnetopt.storage.batch import Results

MOST_REPLACED = 2  # after which it only goes back to an earlier winner
CHANCE = 0.01  # that luck alone makes some point of the search seem clearly better
CLEAR = 3  # standard errors of fresh runs
CHALLENGERS = 20  # the best points that are tested
NEIGHBOURS = 30  # the points that show each challenger's noise
RELIABLE = 10  # fresh runs, from which they show the noise well enough to judge a single run
ROUNDING = 1e-9
SAFE_DISTANCE = 0.1  # of a range, from a point with an infinite run; it grows with each winner that had one
# From a point, and its margins over so many fresh runs, to one that keeps the constraints.
Safer = Callable[[Array, Array, int], Array | None]


@dataclass(frozen=True)
class Judged:
    """Summarizes a point's fresh runs. The columns are the objectives (higher is better), then margins."""

    point: Array
    means: Array
    deviations: Array  # of one run
    runs: int  # that did not fail
    failed: int
    feasible: bool

    @classmethod
    def of(cls, seen: Observations, results: Results, described: Evaluation) -> "Judged":
        """Return the summary of a point's fresh `results`."""
        fresh = Observations(seen.goal)
        fresh.bind(seen.users, seen.metrics)  # in case every run failed
        fresh.add(results.points, results.outputs, np.zeros(1, int))
        means, deviations = _figures(fresh)
        for i, objective in enumerate(described.get("objectives") or [described["objective"]]):
            if objective and fresh.failed[0] > len(results.failures) and "infinite" in objective:
                means[0, i] = -np.inf
        runs = int(fresh.successes[0])
        return cls(
            results.points[0], means[0], deviations[0], runs, int(fresh.failed[0]), described["feasible"]
        )

    @property
    def errors(self) -> Array:
        return self.deviations / np.sqrt(max(self.runs, 1))

    def fails_more_than(self, other: "Judged") -> bool:
        return self.failed - other.failed > CLEAR * np.sqrt(other.failed)


@dataclass(frozen=True)
class Replacement:
    """Holds the points that become the winner or the front, and the reason for the change."""

    points: Array
    reason: str  # `broke_a_rule` or `clearly_worse`


def replacement(
    seen: Observations,
    winners: list[Judged],
    rivals: list[Judged],
    before: list[Judged],
    comparable: bool,
    safer: Safer,
) -> Replacement | None:
    """Return the points that should replace the winners, or None if those stand.

    `rivals` are the start and the other branches' best, and `before` were replaced already. The search's runs
    are `comparable` if their simulator was the same.
    """
    winner = winners[0]
    several = seen.goal.several
    reason = "clearly_worse" if winner.feasible or several else "broke_a_rule"
    if len(before) > MOST_REPLACED or len(winner.means) != _figures(seen)[0].shape[1]:
        return None
    if not several and (proven := _proven(winner, rivals, before)) is not None:
        return Replacement(proven[None], reason)
    if len(before) == MOST_REPLACED:
        return None
    if not all(judged.runs or judged.means[0] == -np.inf for judged in winners):
        return None
    tried = {judged.point.tobytes() for judged in [*winners, *before, *rivals]}
    if reason == "broke_a_rule":
        point = None
        if np.isfinite(winner.means).all():
            point = safer(winner.point, winner.means[1:], winner.runs)
        if point is None or point.tobytes() in tried:
            point = _measured_safer(seen, winner, tried)
        return None if point is None else Replacement(point[None], reason)
    if not several and winner.means[0] == -np.inf and winner.failed:
        point = _away_from_infinities(seen, [*before, winner])
        return None if point is None else Replacement(point[None], reason)
    better = [_challenger(seen, judged, tried) if comparable else None for judged in winners]
    points = [judged.point if point is None else point for judged, point in zip(winners, better, strict=True)]
    if all(point is None for point in better):
        return None
    distinct = {point.tobytes(): point for point in points}
    return Replacement(np.array(list(distinct.values())), reason)


def _proven(winner: Judged, rivals: list[Judged], before: list[Judged]) -> Array | None:
    """Return the best point whose own fresh runs beat the winner's.

    An earlier winner need not do so clearly.
    """
    found = []
    for i, other in enumerate([*before, *rivals]):
        earlier = i < len(before)
        doubt = 0 if earlier else CLEAR * np.hypot(other.errors[0], winner.errors[0])
        level = np.nan_to_num(winner.means[0], nan=-np.inf)
        ahead = other.means[0] - doubt > level + ROUNDING * abs(other.means[0])
        eligible = other.feasible and (other.means[1:] >= 0).all() and not other.fails_more_than(winner)
        if not eligible or (other.point == winner.point).all():
            continue
        if ahead or (earlier and (not winner.feasible or winner.fails_more_than(other))):
            found.append(other)
    return max(found, key=lambda judged: judged.means[0]).point if found else None


def _challenger(seen: Observations, winner: Judged, tried: set[bytes]) -> Array | None:
    """Return a point of the search that clearly dominates the winner and keeps the constraints, or None.

    Each candidate is judged by lower bounds on its objectives and margins. Of those that pass, the one with
    the highest bound on the first objective is returned. Points in `tried` have had their fresh runs.
    """
    from scipy.special import ndtri

    from qnetopt.models.failures import FailingRegions

    means, deviations = _figures(seen)
    runs = seen.successes
    objective_count = seen.measured.objectives.shape[1]
    to_beat = np.nan_to_num(winner.means[:objective_count], nan=-np.inf)
    candidates = _seemingly_better(seen, means, to_beat, winner)
    if not len(candidates):
        return None
    features = seen.space.features(seen.points)
    in_failing_region = FailingRegions.of(seen).beyond(features)
    standard_errors = -ndtri(CHANCE / len(runs))  # Bonferroni's correction, over all points of the search
    bounds = {}
    for row in candidates:
        nearest = np.argsort(((features - features[row]) ** 2).sum(axis=1), kind="stable")
        # Where runs mostly fail, one that survives may be wild.
        among_failures = seen.failed[nearest[:3]].any() or in_failing_region[row]
        if among_failures or seen.points[row].tobytes() in tried:
            continue
        repeated = nearest[runs[nearest] > 1]
        noise = _worst_noise(deviations[repeated], winner)
        lowest = means[row] - standard_errors * noise / np.sqrt(runs[row])
        if _clearly_beats(lowest, noise, to_beat, winner):
            bounds[row] = lowest[0]
    if not bounds:
        return None
    return seen.points[max(bounds, key=lambda row: bounds[row])]


def _seemingly_better(seen: Observations, means: Array, to_beat: Array, winner: Judged) -> Array:
    """Return the rows whose means exceed the objectives `to_beat` and keep the constraints.

    There are at most `CHALLENGERS`, and those with the largest lead for their number of runs come first.
    """
    runs = seen.successes
    objectives = means[:, : len(to_beat)]
    margins = means[:, len(to_beat) :]
    rows = np.flatnonzero((objectives > to_beat).all(axis=1) & (margins >= 0).all(axis=1))
    if seen.noisy and winner.runs < RELIABLE:
        rows = rows[runs[rows] > 1]
    lead = (means[rows, 0] - max(to_beat[0], -1e300)) * runs[rows] ** 0.5
    return rows[np.argsort(-lead, kind="stable")[:CHALLENGERS]]


def _worst_noise(deviations: Array, winner: Judged) -> Array:
    """Return the standard deviation of one run that a challenger is assumed to have, in each column.

    A point's own few runs may agree by chance, so this is the largest among its neighbours and the winner.
    `deviations` has a row for each point with several runs, the nearest first. Too few fresh runs could not
    undo a mistake, so then the worst noise anywhere counts.
    """
    if winner.runs >= RELIABLE:
        deviations = deviations[:NEIGHBOURS]
    return np.fmax(np.fmax.reduce(deviations, axis=0, initial=np.nan), winner.deviations)


def _clearly_beats(lowest: Array, noise: Array, to_beat: Array, winner: Judged) -> bool:
    """Return whether lower bounds keep the constraints, and exceed `to_beat` beyond the winner's errors."""
    count = len(to_beat)
    objectives = lowest[:count]
    margins = lowest[count:]
    errors = noise / np.sqrt(winner.runs) if winner.runs < RELIABLE else np.nan_to_num(winner.errors)
    gains = objectives - CLEAR * errors[:count] - to_beat
    return bool((gains > ROUNDING * np.abs(objectives)).all() and (margins >= 0).all())


def _away_from_infinities(seen: Observations, ruled_out: list[Judged]) -> Array | None:
    """Return the best point that keeps its distance from all whose runs failed or were infinite.

    Such runs grow rare towards the edge of their region, so the search's few runs there may all be finite.
    """
    bad = np.vstack([seen.points[seen.failed > 0], *(judged.point for judged in ruled_out)])
    bad_features = seen.space.features(bad)
    for row in seen.ranking():
        distances = np.linalg.norm(bad_features - seen.space.features(seen.points[[row]]), axis=1)
        if distances.min() >= SAFE_DISTANCE * len(ruled_out):
            return seen.points[row]
    return None


def _measured_safer(seen: Observations, winner: Judged, tried: set[bytes]) -> Array | None:
    """Return the best point whose margins would hold even if overestimated as much as the winner's were.

    Each must also bear its own standard error, or a single lucky run anywhere would pass.
    """
    margins = seen.measured.margins
    winner_row = seen.row_of(winner.point)
    needed: Array | int = 0
    if winner_row is not None:
        overestimate = np.nan_to_num(np.maximum(margins[winner_row] - winner.means[1:], 0))
        needed = overestimate * (winner.means[1:] < 0)
    margins = margins - np.nan_to_num(winner.deviations[1:]) / np.maximum(seen.successes, 1)[:, None] ** 0.5
    rows = [
        row for row in seen.ranking() if seen.shortfall[row] == 0 and seen.points[row].tobytes() not in tried
    ]
    if not rows:
        return None
    safe = [row for row in rows if (margins[row] >= needed).all()]
    if safe:
        return seen.points[safe[0]]
    least_violating = max(rows, key=lambda row: -seen.violation(margins[[row]] - needed)[0])
    return seen.points[least_violating]


def _figures(seen: Observations) -> tuple[Array, Array]:
    """Return each point's objectives and margins, and one run's standard deviation of each."""
    found = seen.measured
    means = np.hstack([found.objectives, found.margins])
    errors = np.hstack([found.errors, found.margin_errors])
    return means, errors * np.sqrt(seen.successes)[:, None]
