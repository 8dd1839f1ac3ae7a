"""Points that differ from one in a few values. Under a fixed sum, the others give way evenly."""

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.space.rules import Rule
from qnetopt.space.space import Space

ROUNDS = 12  # of sharing out what is left, as others reach their bounds


def fixed_sums(space: Space) -> list[Rule]:
    return [rule for rule in space.rules if rule.equal and rule.penalty is None]


def moved(space: Space, point: Array, dimensions: list[int], values: Array, rounding: bool = True) -> Array:
    """A point per row of `values`, which may still break other rules.

    Without `rounding`, integers that give way may take fractions, as a model allows.
    """
    points = np.tile(point, (len(values), 1))
    points[:, dimensions] = values
    rules = fixed_sums(space)
    if not any(rule.weights[dimensions].any() for rule in rules):
        return space.canonical(points)
    weights, bounds = np.array([rule.weights for rule in rules]), np.array([rule.bound for rule in rules])
    yielding = np.array([axis.choices is None for axis in space.axis_of]) & weights.any(axis=0)
    yielding[dimensions] = False
    free = np.tile(yielding, (len(points), 1))
    for _ in range(ROUNDS):
        missing = bounds - space.numbers(points) @ weights.T
        wanted = points + (np.linalg.pinv(weights * free[:, None]) @ missing[..., None])[..., 0] * free
        points = np.clip(wanted, space.low, space.high)
        if (points == wanted).all():
            break
        free &= points == wanted
    if rounding and (rounded := yielding & space.discrete).any():  # so that their sum stays
        sums = np.rint(np.cumsum(points[:, rounded], axis=1) + 1e-9)
        points[:, rounded] = np.diff(sums, axis=1, prepend=0)
    return space.canonical(points)


def keeps_rules(space: Space, points: Array) -> Array:
    return space.allows(points) & ((space.low <= points) & (points <= space.high)).all(axis=1)
