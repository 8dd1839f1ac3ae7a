"""Finds the best points of functions that are cheap to evaluate, such as a posterior's."""

from collections.abc import Callable

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.box import Box
from qnetopt.models.kernel import unwarped
from qnetopt.space import Space

SHORTEST_STEP = 0.005  # as a share of a box's edge; such steps refine a point
LONGEST_STEP = 0.5  # as a share of a box's edge; such steps reach another basin
# The least mean number of dimensions that a step changes, so that few steps are empty.
MIN_MUTATED_DIMENSIONS = 1.5
SCALING_SHARE = 0.3  # the share of steps that multiply the distance from a bound, for optima very near one
SCALING_REACH = 5  # such a step's length in the logarithm over an ordinary one's, so that it can span decades
CORNER_SHARE = 0.15  # the share of scattered values that crowd towards a bound, which uniform ones would miss
CORNER_WARP = 6  # the warp of those values, which spreads them over a ratio of exp(6), or about 400
# The share of children that ignore the best points' covariance, in case it has collapsed.
MUTATION_SHARE = 0.3
CHILDREN_PER_PARENT = 8  # children per point that is kept, which sets the selection pressure
SHORTEST_MIX = 0.3  # the other steps' least length, in the best points' spread; below 1, to converge
LONGEST_MIX = 1.5  # and their greatest; above 1, so that the population can also expand


def scattered(space: Space, box: Box, count: int, rng: np.random.Generator) -> Array:
    """Return points all over the box, on scales from linear to logarithmic."""
    unit = rng.random((count, space.size))
    warps = box.warps * rng.uniform(0, 2, (count, 1))
    crowding = rng.random(warps.shape) < CORNER_SHARE
    warps = np.where(crowding, rng.choice([-CORNER_WARP, CORNER_WARP], warps.shape), warps)
    ordered = ~space.categorical
    unit[:, ordered] = box.low + (box.high - box.low) * unwarped(unit[:, ordered], warps)
    return space.repair(unit, rng)


def nearby(space: Space, box: Box, centres: Array, count: int, rng: np.random.Generator) -> Array:
    """Return points that are steps of many lengths from `centres`, most often from the first."""
    chosen = (len(centres) * rng.random(count) ** 2).astype(int)
    return space.repair(_stepped(box, space.to_unit(centres)[chosen], rng), rng)


def _stepped(box: Box, unit: Array, rng: np.random.Generator) -> Array:
    """Return rows of the unit cube after a random step in some of their dimensions."""
    space = box.space
    low, high = box.corners
    lengths = SHORTEST_STEP * (LONGEST_STEP / SHORTEST_STEP) ** np.sqrt(rng.random((len(unit), 1)))
    moving = rng.random(unit.shape) < np.maximum(
        rng.random((len(unit), 1)), MIN_MUTATED_DIMENSIONS / space.size
    )
    normals = moving * rng.standard_normal(unit.shape)
    next_level = space.discrete / (space.high - space.low + 1)
    added = unit + np.maximum(lengths * (high - low), next_level) * normals
    bounds = np.where(rng.random(unit.shape) < 2 * unit - 1, high, low)
    scaled = bounds + (unit - bounds) * np.exp(SCALING_REACH * lengths * normals)
    stepped = np.where(rng.random((len(unit), 1)) < SCALING_SHARE, scaled, added)
    return np.where(space.categorical & moving, rng.random(unit.shape), np.clip(stepped, low, high))


def climb(
    space: Space,
    box: Box,
    score: Callable[[Array], Array],
    points: Array,
    rounds: int,
    size: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return good points and their scores, after some rounds of a small evolution strategy.

    `score` returns a table of points × functions. A point is kept if it is among the best for any function.
    """
    scores = score(points)
    kept = max(3, size // (CHILDREN_PER_PARENT * scores.shape[1]))
    for _ in range(rounds):
        top: Array = np.argsort(-scores, axis=0, kind="stable")[:kept]
        rows, positions = np.unique(top, return_inverse=True)
        points = points[rows]
        scores = scores[rows]
        elites = np.take(positions.reshape(top.shape), np.arange(size), axis=1, mode="wrap")
        children = space.repair(_children(box, space.to_unit(points)[elites], rng), rng)
        known = {point.tobytes() for point in points}
        distinct = {child.tobytes(): child for child in children}
        children = np.array([child for key, child in distinct.items() if key not in known])
        if len(children):
            points = np.vstack([points, children])
            scores = np.vstack([scores, score(children)])
    return points, scores


def _children(box: Box, elites: Array, rng: np.random.Generator) -> Array:
    """Return a child of each elite set. `elites` is an array of members × sets × dimensions."""
    members, size, _ = elites.shape
    parents = elites[(members * rng.random(size) ** 2).astype(int), np.arange(size)]
    # Steps with the covariance of the best points can follow a ridge or the edge of a constraint.
    mixes = rng.standard_normal((members, size)) * rng.uniform(SHORTEST_MIX, LONGEST_MIX, size) / members**0.5
    steps = np.einsum("mf,mfd->fd", mixes, elites - elites.mean(axis=0))
    is_mutated = (rng.random(size) < MUTATION_SHARE) | ~steps.any(axis=1)
    mutated = _stepped(box, parents, rng)
    recombined = np.clip(parents + steps, *box.corners)
    return np.where(is_mutated[:, None], mutated, recombined)
