"""Finds the best points of functions that are cheap to evaluate, by a small evolution strategy."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from qnetopt.common.arrays import Array
from qnetopt.space import Space

JUMPS = 0.3  # the share of steps that ignore the shape of the best points
SHORTEST, LONGEST = 0.003, 0.5  # of those, as shares of a range
MOVING = 1.5  # values that such a step changes, at least and on average
# Per point that is kept; and their steps' lengths, in the parents' spread.
CHILDREN_EACH, MIXING = 8, (0.3, 1.5)
NUDGE = 1e-4  # to either side, for a slope
DRAWN_IN, WAY_LEFT = 0.5, (0.15, 0.6)  # the share of the points; and of their distance
WALL = 1.0  # the most that a point counts below the start, for scores that range over about 1


def climb(
    space: Space,
    score: Callable[[Array], Array],
    points: Array,
    rounds: int,
    size: int,
    rng: np.random.Generator,
    edges: Array | None = None,
) -> tuple[Array, Array]:
    """`score` gives points × functions.

    Returns the points that are among the best for any, with their scores.
    """
    values = score(points)
    kept = max(3, size // (CHILDREN_EACH * values.shape[1]))
    for _ in range(rounds):
        top: Array = np.argsort(-values, axis=0, kind="stable")[:kept]
        rows, positions = np.unique(top, return_inverse=True)
        points, values, top = points[rows], values[rows], positions.reshape(top.shape)
        # Best first × children × dimensions.
        family = space.to_unit(points)[np.take(top, np.arange(size), axis=1, mode="wrap")]
        children = family[(len(top) * rng.random(size) ** 2).astype(int), np.arange(size)]
        # Steps with the covariance of a function's best points can follow a ridge or a rule's edge.
        mixes = rng.standard_normal((len(top), size)) * rng.uniform(*MIXING, size) / len(top) ** 0.5
        steps = np.einsum("kc,kcd->cd", mixes, family - family.mean(axis=0))
        lengths = SHORTEST * (LONGEST / SHORTEST) ** rng.random((size, 1))
        moving = rng.random(steps.shape) < np.maximum(rng.random((size, 1)) ** 2, MOVING / space.size)
        jumps = _jumps(space, lengths, rng.standard_normal(steps.shape) * moving, edges)
        jumping = (rng.random(size) < JUMPS) | ~steps.any(axis=1)
        children = children + np.where(jumping[:, None], jumps, steps)
        redrawn = space.categorical & moving & jumping[:, None]
        children = space.repair(np.where(redrawn, rng.random(steps.shape), children), rng)
        seen = {point.tobytes() for point in points}
        children = np.array(
            [own for key, own in {own.tobytes(): own for own in children}.items() if key not in seen]
        )
        if len(children):
            points, values = np.vstack([points, children]), np.vstack([values, score(children)])
    return points, values


def _jumps(space: Space, lengths: Array, normal: Array, edges: Array | None) -> Array:
    """Long enough to reach the next whole number."""
    edges = np.eye(space.size) if edges is None else edges
    level = space.discrete / (space.high - space.low + 1) / np.linalg.norm(edges, axis=1)
    return (np.maximum(lengths, level) * normal) @ edges


def nearby(space: Space, centres: Array, count: int, edges: Array, rng: np.random.Generator) -> Array:
    """Steps of many lengths in some of the values, most often from the first of `centres`."""
    unit = space.to_unit(centres)[(len(centres) * rng.random(count) ** 2).astype(int)]
    moving = rng.random(unit.shape) < np.maximum(rng.random((count, 1)), MOVING / space.size)
    lengths = SHORTEST * (LONGEST / SHORTEST) ** np.sqrt(rng.random((count, 1)))
    return space.repair(unit + _jumps(space, lengths, moving * rng.standard_normal(unit.shape), edges), rng)


def drawn_in(space: Space, points: Array, peak: Array, rng: np.random.Generator) -> Array:
    """Some of `points` moved most of the way to `peak`, with its choices.

    A model measures its peak's slopes from afar. That misleads where the top is sharper than it thinks.
    """
    unit, centre = space.to_unit(points), space.to_unit(peak)
    left = np.where(space.categorical, 0, rng.uniform(*WAY_LEFT, (len(points), 1)))
    moved = space.repair(centre + left * (unit - centre), rng)
    return np.where(rng.random((len(points), 1)) < DRAWN_IN, moved, points)


def polish(
    space: Space,
    score: Callable[[Array], Array],
    point: Array,
    steps: int,
    rng: np.random.Generator,
    edges: Array,
) -> Array:
    """Follows the slope of the first function, in the values that are not whole numbers."""
    free, start, best = np.flatnonzero(~space.discrete), space.to_unit(point), [(-np.inf, point)]
    axes, (low, high) = edges[free], np.outer([-1, 1], np.ones(len(free)))
    if np.count_nonzero(axes) == len(free):  # along the axes, the bounds are those of each step
        low, high = np.array([-start[free], 1 - start[free]]) / axes.sum(axis=1)

    def loss(step: Array) -> tuple[float, Array]:
        unit = start + step @ axes + NUDGE * np.vstack([np.zeros(space.size), axes, -axes])
        points = space.repair(unit, rng)
        scores = score(points)[:, 0]
        best.append((scores[0], points[0]))
        scores = np.maximum(scores, best[1][0] - WALL) if best[1][0] > -1e50 else np.zeros(len(scores))
        ahead, behind = scores[1:].reshape(2, -1)
        return -scores[0], (behind - ahead) / (np.minimum(step + NUDGE, high) - np.maximum(step - NUDGE, low))

    if len(free):
        options = {"maxiter": steps, "maxfun": steps, "maxls": 8, "ftol": 1e-12, "gtol": 1e-12}
        bounds = np.column_stack([low, high])
        minimize(loss, np.zeros(len(free)), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return max(best, key=lambda own: own[0])[1]
