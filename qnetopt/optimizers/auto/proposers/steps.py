"""The geometry of a step along a gradient: exact slopes, and keeping to the rules."""

from collections.abc import Callable

import numpy as np

from qnetopt.common.arrays import Array, unit_of
from qnetopt.optimizers.auto.distribution import SearchDistribution

TIGHT = 0.05  # the distance from a rule on inputs, as a share of the ranges, within which it binds
NUDGE = 0.02  # to either side, for a slope; this softens the edge of a penalty
SWEEPS = 30  # over the rules, in projecting a step
CELLS = 4_000_000


def slopes_of(place: SearchDistribution, function: Callable[[Array], Array]) -> Array:
    """Columns × features, of a function of points. For a choice, it is the gain of taking it."""
    space, unit = place.space, place.mode()
    ordered, here = np.flatnonzero(~space.categorical), function(space.from_unit(unit))
    widths = np.maximum(space.discrete / (space.high - space.low + 1), NUDGE)
    found = []
    with np.errstate(all="ignore"):
        for part in np.array_split(ordered, len(ordered) * space.size // CELLS + 1):
            steps = widths * (part[:, None] == np.arange(space.size))
            ahead, behind = np.clip(unit + steps, 0, 1), np.clip(unit - steps, 0, 1)
            changes = function(space.from_unit(ahead)) - function(space.from_unit(behind))
            found.append(changes / (ahead - behind).sum(axis=1, keepdims=True))
        for j in np.flatnonzero(space.categorical):
            points = space.from_unit(unit).repeat(int(space.high[j]) + 1, axis=0)
            points[:, j] = np.arange(len(points))
            found.append(function(points) - here)
    return np.nan_to_num(np.vstack(found).T, posinf=0, neginf=0)


def along_input_rules(place: SearchDistribution, slope: Array) -> Array:
    """Less the part that pushes against a rule. Scaled dimension by dimension, it would push sideways."""
    space, centre, slope = place.space, place.centre, slope.copy()
    point, count = space.from_unit(place.mode())[0], len(centre)
    stretch, log = space.high - space.low, space.log  # of the values, per step in the unit cube
    stretch[log] = point[log] * np.log(space.high[log] / space.low[log])
    for rule in space.rules:
        normal = (rule.weights * stretch)[~space.categorical]
        free = normal * ((centre > 0) & (centre < 1))
        tight = rule.equal or rule.weights @ point - rule.bound > -TIGHT * np.linalg.norm(normal)
        if rule.penalty is None and tight and free.any() and (rule.equal or slope[:count] @ free > 0):
            slope[:count] -= normal * (slope[:count] @ free) / (free @ free)
    return slope


def projected(step: Array, normals: Array, wanted: Array, place: Array, longest: float) -> Array:
    """The nearest step in the cube with normals · step ≥ wanted (Hildreth 1957), cut to a length."""
    lengths = np.array([np.linalg.norm(normal / unit_of(normal)) * unit_of(normal) for normal in normals])
    rows = np.flatnonzero(lengths > 0)
    normals, wanted = normals[rows] / lengths[rows, None], np.minimum(wanted[rows] / lengths[rows], longest)
    free, multipliers = step.copy(), np.zeros(len(rows))
    for _ in range(SWEEPS):
        for i in np.flatnonzero((multipliers > 0) | (normals @ np.clip(free, -place, 1 - place) < wanted)):
            change = max(wanted[i] - normals[i] @ np.clip(free, -place, 1 - place), -multipliers[i])
            multipliers[i] += change
            free += change * normals[i]
    step = np.clip(free, -place, 1 - place)
    return step * min(1, longest / (np.linalg.norm(step) + 1e-300))
