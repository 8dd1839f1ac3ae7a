"""This module differentiates known formulas, and keeps a gradient step within the constraints."""

from collections.abc import Callable

import numpy as np

from qnetopt.common.arrays import Array, unit_of
from qnetopt.optimizers.auto.gradients.place import Place

# An input constraint binds within this distance, as a share of the ranges, since iterates seldom lie on it.
TIGHT = 0.05
# A finite difference goes this far to either side, which is wide enough to soften a penalty's edge.
DIFFERENCE_STEP = 0.02
# A projection passes over the constraints this often, which bounds its time.
PROJECTION_SWEEPS = 30
# The points that are made at once hold at most about this many numbers, which bounds the memory.
MOST_CELLS = 4_000_000


def slopes_of(place: Place, function: Callable[[Array], Array]) -> Array:
    """Return the slopes of a function's columns by the features. For a choice it is the gain of taking it."""
    space = place.space
    unit = place.mode()
    ordered = np.flatnonzero(~space.categorical)
    widths = np.maximum(space.discrete / (space.high - space.low + 1), DIFFERENCE_STEP)
    slopes = []
    with np.errstate(all="ignore"):
        for dimensions in np.array_split(ordered, len(ordered) * space.size // MOST_CELLS + 1):
            steps = widths * (dimensions[:, None] == np.arange(space.size))
            ahead = np.clip(unit + steps, 0, 1)
            behind = np.clip(unit - steps, 0, 1)
            changes = function(space.from_unit(ahead)) - function(space.from_unit(behind))
            slopes.append(changes / (ahead - behind).sum(axis=1, keepdims=True))
        here = function(space.from_unit(unit))
        for j in np.flatnonzero(space.categorical):
            points = space.from_unit(unit).repeat(int(space.high[j]) + 1, axis=0)
            points[:, j] = np.arange(len(points))
            slopes.append(function(points) - here)
    return np.nan_to_num(np.vstack(slopes).T, posinf=0, neginf=0)


def along_input_constraints(place: Place, slope: Array) -> Array:
    """Return the slope less what pushes against a constraint. Once scaled, that would push sideways."""
    space = place.space
    ordered = len(place.centre)
    point = space.from_unit(place.mode())[0]
    value_per_unit = space.high - space.low  # a value's change per step in the unit cube
    value_per_unit[space.log] = point[space.log] * np.log(space.high[space.log] / space.low[space.log])
    slope = slope.copy()
    for constraint in space.constraints:
        normal = (constraint.weights * value_per_unit)[~space.categorical]
        free = normal * ((place.centre > 0) & (place.centre < 1))
        if constraint.penalty is not None or not free.any():
            continue
        tight = constraint.weights @ point - constraint.bound > -TIGHT * np.linalg.norm(normal)
        if constraint.equal or (tight and slope[:ordered] @ free > 0):
            slope[:ordered] -= normal * (slope[:ordered] @ free) / (free @ free)
    return slope


def projected(step: Array, normals: Array, wanted: Array, start: Array, longest: float) -> Array:
    """Return the nearest step in the cube with normals · step ≥ wanted (Hildreth 1957), cut to a length."""
    lengths = np.array([np.linalg.norm(normal / unit_of(normal)) * unit_of(normal) for normal in normals])
    rows = np.flatnonzero(lengths > 0)
    normals = normals[rows] / lengths[rows, None]
    wanted = np.minimum(wanted[rows] / lengths[rows], longest)
    free = step.copy()  # before clipping to the cube
    multipliers = np.zeros(len(rows))
    for _ in range(PROJECTION_SWEEPS):
        violated = normals @ np.clip(free, -start, 1 - start) < wanted
        for i in np.flatnonzero((multipliers > 0) | violated):
            change = max(wanted[i] - normals[i] @ np.clip(free, -start, 1 - start), -multipliers[i])
            multipliers[i] += change
            free += change * normals[i]
    step = np.clip(free, -start, 1 - start)
    return np.asarray(step * min(1, longest / (np.linalg.norm(step) + 1e-300)))
