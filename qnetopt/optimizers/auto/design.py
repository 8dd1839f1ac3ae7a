"""This module chooses the points of a search that has no model yet."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from qnetopt.common.arrays import Array
from qnetopt.models.box import Box
from qnetopt.models.kernel import unwarped
from qnetopt.models.observations import Observations
from qnetopt.space import Space

# The most even of this many Latin hypercubes is taken, since a single one may cluster.
TRIES = 12
# Beyond this many points any design is even enough, and the pairwise distances are not worth their cost.
MOST_COMPARED = 200
# The design goes on for this share of the budget while the objective's terms have not varied.
PATIENCE = 0.5
# The failure rate is taken over this many of the latest points, so that it follows the search.
FAILURE_WINDOW = 16
# Above this failure rate, points are drawn around the best success, where runs are likelier to work.
HIGH_FAILURE_RATE = 0.6
# Those points go this share of the way to the nearest failure, so that most stay short of it.
SURVIVOR_STEP = 0.5


def is_flat(seen: Observations, share: float) -> bool:
    """Return whether no model could say where to look, as a term that counts has had at most one value."""
    terms = seen.terms
    merit = seen.merit[np.isfinite(seen.merit)]
    if terms is None or not len(merit):
        return True
    constant = ~(np.fmax.reduce(seen.values) > np.fmin.reduce(seen.values))
    margins = seen.measured.margins
    never_met = ~(margins >= 0).any(axis=0) & ~(np.fmax.reduce(margins) > np.fmin.reduce(margins))
    flat_objective = bool(terms.in_objectives) and constant[terms.in_objectives].all() and share < PATIENCE
    return bool(never_met.any() or flat_objective or (constant.all() and not np.ptp(merit)))


def middle_of(space: Space, rng: np.random.Generator) -> Array:
    """Return a table with the middle of the space as its one row."""
    return space.repair(np.full((1, space.size), 0.5), rng)


def design(space: Space, count: int, tried: Array, rng: np.random.Generator) -> Array:
    """Return the middle if nothing was tried, and a Latin hypercube that keeps away from what was."""
    middle_count = 0 if len(tried) else 1
    first = middle_of(space, rng)[: min(count, middle_count)]
    others = space.to_unit(np.vstack([tried[-MOST_COMPARED:], first]))
    count -= len(first)
    tries = [_hypercube(space, count, rng) for _ in range(TRIES if count <= MOST_COMPARED else 1)]
    most_even = min(tries, key=lambda unit: _crowding(unit, others))
    points = space.canonical(space.from_unit(most_even))
    points = points[space.allows(points)]
    if len(points) < count:
        points = np.vstack([points, space.sample(count - len(points), rng)])
    return np.vstack([first, points])


def _hypercube(space: Space, count: int, rng: np.random.Generator) -> Array:
    """Return rows of the unit cube, which are even on the scale on which each range is expected to act."""
    strata = rng.permuted(np.tile(np.arange(count)[:, None], space.size), axis=0)
    unit = (strata + rng.random(strata.shape)) / max(count, 1)
    unit[:, ~space.categorical] = unwarped(unit[:, ~space.categorical], Box.whole(space).warps)
    return np.asarray(unit)


def _crowding(unit: Array, others: Array) -> float:
    """Return the criterion of Morris and Mitchell (1995), which is lower for a more even design."""
    if len(unit) > MOST_COMPARED:
        return 0.0
    squares = cdist(unit, np.vstack([unit, others]), "sqeuclidean")
    np.fill_diagonal(squares, np.inf)
    return float(np.sum((squares + 1e-9) ** -3))


def around_survivor(seen: Observations, count: int, rng: np.random.Generator) -> Array:
    """Return points near the best one that succeeded, for a share of a cycle, while most runs fail."""
    latest = np.argsort(seen.visited)[-FAILURE_WINDOW:]
    failure_rate = (seen.failed / seen.runs)[latest].sum() / FAILURE_WINDOW
    if failure_rate <= HIGH_FAILURE_RATE or not len(seen.succeeded_rows):
        return seen.points[:0]
    space = seen.space
    best = seen.ranking()[0]
    failures = seen.features[seen.successes == 0]
    failure_distance = np.linalg.norm(failures - seen.features[best], axis=1).min(initial=1)
    steps = rng.standard_normal((math.ceil(failure_rate * count), space.size)) / space.size**0.5
    return space.repair(space.to_unit(seen.points[best]) + SURVIVOR_STEP * failure_distance * steps, rng)
