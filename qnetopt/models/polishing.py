"""Climbs a smooth function to its top, by sequential quadratic programming (Kraft 1988)."""

import contextlib
import functools
import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from qnetopt.common.arrays import Array
from qnetopt.models.box import Box
from qnetopt.space import Space

Function = Callable[[Array], tuple[Array, Array]]  # from points to their scores and margins, all of size 1

NUDGE = 1e-5  # the finite-difference step: small for the curvature, but large against rounding
GAIN_TOLERANCE = 1e-7  # a gain below this ends the search, as scores have a size of about 1
TARGET_MARGIN = 1e-7  # the margin that is aimed at, so that rounding leaves the result feasible
# A dimension's unit over its distance from the nearer bound, where small steps matter.
UNIT_PER_BOUND_DISTANCE = 5
SHORTEST_AXIS = 0.03  # the least such unit, as a share of the box, so that a point can leave a bound
MANY_LEVELS = 30  # an integer with a wider range is smooth enough to be treated as continuous
MOST_DIMENSIONS = 300  # more are not polished, since SLSQP's cost is cubic in them
WORST_LOSS = 1e4  # caps the loss, so that a point without a value only shortens a step
MAX_MARGIN = 1e3  # caps the size of a margin, for the same reason


def movable(space: Space) -> Array:
    """Mark the dimensions that can be climbed."""
    ordered = ~space.categorical & [not axis.moves_as_one for axis in space.axis_of]
    return np.asarray(ordered & (space.high - space.low > np.where(space.discrete, MANY_LEVELS, 0)))


def polish(
    space: Space,
    box: Box,
    function: Function,
    point: Array,
    steps: int,
    rng: np.random.Generator,
    costly: bool = False,
    nudge: float = NUDGE,
) -> Array:
    """Return the points on a way uphill from `point`, towards one whose margins are not negative.

    If `function` is `costly`, slopes are measured only where they are needed, and else with each value.
    """
    free = np.flatnonzero(movable(space) & space.active(point[None])[0])
    [first_score], margins = function(point[None])
    if not 0 < len(free) <= MOST_DIMENSIONS or first_score < -1e50:
        return point[None]
    start = space.to_unit(point)
    low, high = box.corners[:, free]
    bound_distance = np.minimum(start[free] - low, high - start[free]) / (high - low)
    lengths = (high - low) * np.clip(UNIT_PER_BOUND_DISTANCE * bound_distance, SHORTEST_AXIS, 1)
    axes = np.eye(space.size)[free] * lengths[:, None]
    ends = np.array([np.minimum(low, start[free]), np.maximum(high, start[free])])
    limits = (ends - start[free]) / lengths
    integers = space.discrete[free]
    path = [point]
    jacobian = np.zeros((1 + margins.size, len(free)))  # of the loss and the margins, as last measured

    def measured(points: Array) -> Array:
        """Return a row per point, with its loss against the start and then its margins."""
        scores, margins = function(points)
        losses = np.minimum(first_score - scores, WORST_LOSS)
        return np.column_stack([losses, np.clip(margins - TARGET_MARGIN, -MAX_MARGIN, MAX_MARGIN)])

    @functools.lru_cache(maxsize=2)
    def evaluate(packed: bytes, with_slopes: bool) -> tuple[Array, Array]:
        """Return the loss and the margins after a step, and their slopes."""
        nonlocal jacobian
        if len(path) > steps:
            raise StopIteration
        step = np.clip(np.frombuffer(packed), *limits)
        unit = start + step @ axes
        here = space.repair(unit[None], rng)[0] if step.any() else point
        path.append(here)
        # An integer is rounded, and the slope makes up for that.
        rounding = (unit - space.to_unit(here))[free] / lengths * integers
        if not with_slopes:
            return measured(here[None])[0] + jacobian @ rounding, jacobian
        signs = np.where(step + nudge <= limits[1], 1, -1)
        signs = np.where(integers, np.where(here < space.high, 1, -1)[free], signs)
        neighbours = np.clip(here + np.eye(space.size)[free] * signs[:, None], space.low, space.high)
        level_steps = (space.to_unit(neighbours) - space.to_unit(here))[:, free].diagonal() / lengths
        differences = np.where(integers, level_steps, signs * nudge)
        probes = space.repair(unit - rounding @ axes + differences[:, None] * axes, rng)
        table = measured(np.vstack([here, probes]))
        values = table[0] + jacobian @ rounding
        jacobian = ((table[1:] - table[0]) / differences[:, None]).T
        return values, jacobian

    constraint = {
        "type": "ineq",
        "fun": lambda step: evaluate(step.tobytes(), not costly)[0][1:],
        "jac": lambda step: evaluate(step.tobytes(), True)[1][1:],
    }
    # SLSQP may step just out of its bounds, and would warn of that.
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(StopIteration):
        minimize(
            lambda step: evaluate(step.tobytes(), not costly)[0][0],
            np.zeros(len(free)),
            jac=lambda step: evaluate(step.tobytes(), True)[1][0].copy(),
            method="SLSQP",
            bounds=limits.T,
            constraints=[constraint] if margins.size else [],
            options={"maxiter": steps, "ftol": GAIN_TOLERANCE},
        )
    return np.array(path)
