"""Finds the best points of functions that are cheap to evaluate, by a small evolution strategy."""

from collections.abc import Callable

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.space import Space

JUMPS = 0.3  # the share of steps that ignore the shape of the best points
SHORTEST, LONGEST = 0.003, 0.5  # of those, as shares of a range


def climb(
    space: Space,
    score: Callable[[Array], Array],
    points: Array,
    rounds: int,
    size: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """`score` gives points × functions.

    Returns the points that are among the best for any, with their scores.
    """
    values = score(points)
    kept = max(3, size // (8 * values.shape[1]))
    for _ in range(rounds):
        top: Array = np.argsort(-values, axis=0, kind="stable")[:kept]
        rows, positions = np.unique(top, return_inverse=True)
        points, values, top = points[rows], values[rows], positions.reshape(top.shape)
        family = space.to_unit(points)[
            np.take(top, np.arange(size), axis=1, mode="wrap")
        ]  # best first × children × dimensions
        children = family[(len(top) * rng.random(size) ** 2).astype(int), np.arange(size)]
        # Steps with the covariance of a function's best points can follow a ridge or a rule's edge.
        mixes = rng.standard_normal((len(top), size)) * rng.uniform(0.3, 1.5, size) / len(top) ** 0.5
        steps = np.einsum("kc,kcd->cd", mixes, family - family.mean(axis=0))
        lengths = SHORTEST * (LONGEST / SHORTEST) ** rng.random((size, 1))
        moving = rng.random(steps.shape) < np.maximum(rng.random((size, 1)) ** 2, 1.5 / space.size)
        jumps = (
            np.maximum(lengths, space.discrete / (space.high - space.low + 1))
            * rng.standard_normal(steps.shape)
            * moving
        )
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
