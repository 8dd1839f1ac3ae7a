"""This module finishes a search without noise by a local method, which gains digits faster than a model.

SciPy's method calls its function and waits, while an optimizer is asked for points. So each cycle replays the
method from its start, on the runs that were made, until it calls for points that have had none.
"""

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.box import Box
from qnetopt.models.observations import Observations, deviations
from qnetopt.models.polishing import movable, polish
from qnetopt.optimizers.auto.known import KnownTerms
from qnetopt.optimizers.auto.schedule import Schedule
from qnetopt.optimizers.auto.state import Finish

# This share of the budget goes to the models first, to find the right peak.
EARLIEST = 0.35
# The rest of the budget must afford this many gradients. With fewer, the models do better.
LEAST_GRADIENTS = 9
# The models take over again after this many gradients, so that a stalled finish does not use up the budget.
MOST_GRADIENTS = 60
# A new finish needs this gain, in the objective's spread over the best points, or it would repeat the last.
RESTART_GAIN = 1e-3
# A finite difference takes at least this share of a range, so that rounding errors do not swamp it.
LEAST_DIFFERENCE_STEP = 1e-6
# Rounded outputs are taken to have at least this many digits, which bounds the finite differences' step.
FEWEST_DIGITS = 4


class _MissingRuns(Exception):
    """The method has called for points that have had no run. They are its argument."""


def next_finish(seen: Observations, last: Finish | None, schedule: Schedule) -> Finish | None:
    """Return the finish that is under way or was made last, or a new one if that is due."""
    best = seen.best()
    if not (best and seen.terms and seen.noiseless) or seen.goal.several or not movable(seen.space).any():
        return None
    if any(seen.term_runs[term].bound for term in seen.terms.in_constraints):
        return None  # the method needs a margin's slope on both sides of its edge
    if last and last.reached is None:
        return last
    runs_left = (1 - schedule.progress.share) * schedule.budget
    gradients_left = runs_left / (movable(seen.space)[seen.space.dimensions_in(0)].sum() + 1)
    if schedule.progress.share < EARLIEST or gradients_left < LEAST_GRADIENTS:
        return last
    leading = seen.ranking()[: max(len(seen.points) // 3, 2)]
    unit = float(deviations(seen.measured.objectives[leading])[0])
    if last and last.reached is not None and _best_objective(seen) <= last.reached + RESTART_GAIN * unit:
        return last
    nudge = max(LEAST_DIFFERENCE_STEP, _resolution(seen.means[leading]) ** 0.5 / 3)
    return Finish(best.point, unit, deviations(seen.measured.margins), nudge)


def _resolution(outputs: Array) -> float:
    """Return the relative size of the outputs' last digit, which is large if the simulator rounds them."""
    outputs = outputs[np.isfinite(outputs)]
    for digits in range(FEWEST_DIGITS, 15):
        if all(float(f"{value:.{digits}g}") == value for value in outputs):
            return float(10.0 ** (1 - digits))
    in_single_precision = (outputs == outputs.clip(-1e38, 1e38).astype(np.float32)).all()
    return float(np.finfo(np.float32 if in_single_precision else float).eps)


def wanted_points(seen: Observations, finish: Finish) -> Array:
    """Return the points that the method needs next, or none if it has ended."""
    assert seen.terms
    goal = seen.terms.goal
    known = KnownTerms(seen)

    def measured(points: Array) -> tuple[Array, Array]:
        if len(unknown := known.missing(points)):
            raise _MissingRuns(unknown)
        values = known.at(points)
        numbers = seen.space.numbers(points)
        objectives = goal.objectives(numbers, values)[:, 0] - seen.space.penalty(points)
        scores = np.where(known.succeeded(points), objectives / finish.objective_unit, np.nan)
        margins = goal.margins(numbers, values) / finish.margin_units
        return np.nan_to_num(scores, nan=-1e100), np.nan_to_num(margins, nan=-1)

    box = Box.whole(seen.space)
    rng = np.random.default_rng(0)
    try:
        polish(
            box.space, box, measured, finish.start, 2 * MOST_GRADIENTS, rng, costly=True, nudge=finish.nudge
        )
    except _MissingRuns as unknown:
        return np.asarray(unknown.args[0])
    return seen.points[:0]


def ended(seen: Observations, finish: Finish) -> Finish:
    """Return the finish marked as ended, with the best objective so far."""
    return finish._replace(reached=_best_objective(seen))


def _best_objective(seen: Observations) -> float:
    """Return the best feasible objective, or a number below all if there is none."""
    best = seen.best()
    return float(np.nan_to_num(best.objective if best else np.nan, nan=-1e300))
