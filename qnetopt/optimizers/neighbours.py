"""Truncated-normal moves, which the paper's surrogate search and annealing share."""

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.space import Space


def neighbours(space: Space, point: Array, sigma: float, count: int, rng: np.random.Generator) -> Array:
    """`sigma` is a share of each range. Categoricals are redrawn uniformly."""
    from scipy.special import ndtr, ndtri

    centre, unit = space.to_unit(point), rng.random((count, space.size))
    choices = unit[:, space.categorical]
    below, above = ndtr(-centre / sigma), ndtr((1 - centre) / sigma)
    unit *= above - below
    unit += below
    ndtri(unit, out=unit)
    unit *= sigma
    unit += centre
    unit[:, space.categorical] = choices
    return space.repair(unit, rng)
