"""Finds the best points of functions that are cheap to evaluate, by a small evolution strategy."""

import functools
import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from qnetopt.common.arrays import Array
from qnetopt.space import Space

JUMPS = 0.3  # the share of steps that ignore the shape of the best points
SHORTEST, LONGEST = 0.003, 0.5  # of those, as shares of a range
MOVING = 1.5  # dimensions that such a step changes, at least and on average
# Per point that is kept; and their steps' lengths, in the parents' spread.
CHILDREN_EACH, MIXING = 8, (0.3, 1.5)
NUDGE = 1e-4  # to either side, for a slope
INSIDE, MOST_POLISHED = 1e-7, 300  # the slack that polishing aims at; and its dimensions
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
            [row for key, row in {child.tobytes(): child for child in children}.items() if key not in seen]
        )
        if len(children):
            points, values = np.vstack([points, children]), np.vstack([values, score(children)])
    return points, values


def _jumps(space: Space, lengths: Array, normal: Array, edges: Array | None) -> Array:
    """Long enough to reach the next integer."""
    edges = np.eye(space.size) if edges is None else edges
    level = space.discrete / (space.high - space.low + 1) / np.linalg.norm(edges, axis=1)
    return (np.maximum(lengths, level) * normal) @ edges


def nearby(space: Space, centres: Array, count: int, edges: Array, rng: np.random.Generator) -> Array:
    """Steps of many lengths in some of the dimensions, most often from the first of `centres`."""
    unit = space.to_unit(centres)[(len(centres) * rng.random(count) ** 2).astype(int)]
    moving = rng.random(unit.shape) < np.maximum(rng.random((count, 1)), MOVING / space.size)
    lengths = SHORTEST * (LONGEST / SHORTEST) ** np.sqrt(rng.random((count, 1)))
    return space.repair(unit + _jumps(space, lengths, moving * rng.standard_normal(unit.shape), edges), rng)


def polish(
    space: Space,
    function: Callable[[Array], tuple[Array, Array]],
    point: Array,
    steps: int,
    rng: np.random.Generator,
    edges: Array,
) -> Array:
    """Follows the slope in the dimensions that are not integers, by sequential quadratic programming.

    `function` gives each point's score, and its slacks, none of which may be negative. Returns every point on
    the way.
    """
    free, start, path = np.flatnonzero(~space.discrete), space.to_unit(point), [point]
    axes, (low, high) = edges[free], np.outer([-1, 1], np.ones(len(free)))
    if np.count_nonzero(axes) == len(free):  # along the axes, the bounds are those of each step
        low, high = np.array([-start[free], 1 - start[free]]) / axes.sum(axis=1)
    first, slacks = function(point[None])

    @functools.lru_cache(maxsize=2)
    def at(packed: bytes) -> tuple[Array, Array]:
        """The loss and the slacks, and their slopes."""
        step = np.clip(np.frombuffer(packed), low, high)
        points = space.repair(
            start + step @ axes + NUDGE * np.vstack([np.zeros(space.size), axes, -axes]), rng
        )
        scores, slacks = function(points)
        path.append(points[0])
        table = np.column_stack([np.minimum(first - scores, WALL), slacks - INSIDE])
        ahead, behind = table[1:].reshape(2, len(free), -1)
        return table[0], (ahead - behind).T / (np.minimum(step + NUDGE, high) - np.maximum(step - NUDGE, low))

    rule = {"type": "ineq", "fun": lambda x: at(x.tobytes())[0][1:], "jac": lambda x: at(x.tobytes())[1][1:]}
    if 0 < len(free) <= MOST_POLISHED and first[0] > -1e50:
        with warnings.catch_warnings(action="ignore"):  # it may step just out of its bounds
            minimize(
                lambda x: at(x.tobytes())[0][0],
                np.zeros(len(free)),
                jac=lambda x: at(x.tobytes())[1][0].copy(),
                method="SLSQP",
                bounds=np.column_stack([low, high]),
                constraints=[rule] * bool(slacks.size),
                options={"maxiter": steps, "ftol": 1e-11},
            )
    return np.array(path)
