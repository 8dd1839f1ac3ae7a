"""This module draws values as functions of a number, so that nearby points get common random numbers."""

import math

import numpy as np

from qnetopt.simulators.compiled import GOLDEN, mix, share, step

# The ziggurat of Marsaglia and Tsang (2000): 256 strips of equal area under exp(−x), the lowest with a tail.
TAIL = 7.69711747013104972
AREA = (TAIL + 1) * math.exp(-TAIL)
PATIENCE = 20  # deliveries' worth of draws that a run may use up ahead of its deliveries


def _edges() -> list[float]:
    """Return the widths of the ziggurat's strips from the lowest up, and then 0."""
    edges = [TAIL + 1, TAIL]
    while len(edges) < 256:
        edges.append(-math.log(AREA / edges[-1] + math.exp(-edges[-1])))
    return [*edges, 0.0]


EDGES = np.array(_edges())
HEIGHTS = np.exp(-EDGES)


@step
def exponential(number: np.uint64) -> float:
    """Return the standard exponential variate that belongs to a number."""
    bits = mix(number)
    while True:
        strip = np.uintp(bits & np.uint64(255))
        above = strip + np.uintp(1)
        x = share(bits) * EDGES[strip]
        if x < EDGES[above]:
            return x
        bits = mix(bits + GOLDEN)
        if strip == 0:
            return TAIL - math.log(1 - share(bits))
        if HEIGHTS[strip] + share(bits) * (HEIGHTS[above] - HEIGHTS[strip]) < math.exp(-x):
            return x
        bits = mix(bits + GOLDEN)


@step
def slots(number: np.uint64, scale: float) -> float:
    """Return the slots until a link has a pair, which are geometric from 1. `scale_of` gives the scale."""
    return np.floor(exponential(number) * scale) + 1


@step
def scale_of(p_gen: float) -> float:
    """Return the scale at which `slots` has the chance `p_gen` of success in each slot."""
    return -1 / math.log1p(-p_gen)
