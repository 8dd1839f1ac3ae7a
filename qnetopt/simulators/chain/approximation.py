"""The nested protocol as if every segment's wait were geometric.

That is exact for two plain links, and close where success is rare: in the runs that are cut short.
"""

import math
from typing import NamedTuple

from qnetopt.common.arrays import Array

RAREST = 1e-100  # the chance in a slot, so that every figure stays finite


class Segment(NamedTuple):
    chance: float  # of a pair in a slot
    werner: float
    start: int
    end: int


def approximated(
    p_gen: Array, werner: Array, rates: Array, cutoff: Array, turn: Array, distill: Array, p_swap: float
) -> tuple[float, float]:
    """The mean wait and Werner parameter of one point."""

    def joined(left: Segment, right: Segment, limit: float) -> tuple[float, float, float]:
        """An attempt's mean slots, its chance of passing the cut-off, and then its mean decay factor."""
        a, b = left.chance, right.chance
        slots, passing, kept = 1.0, 1.0, 1.0
        for early, late in [(left, right), (right, left)]:
            if late.chance < 1:
                missing = math.log1p(-late.chance)
                slots += early.chance * _series(missing, limit)
                passing += _series(missing, limit)
                kept += _series(missing - rates[early.start] - rates[early.end], limit)
        either = a + b - a * b
        return slots / either, a * b / either * passing, kept / passing

    by_start: dict[int, Segment] = {}
    for link, rounds in enumerate(distill):
        own = Segment(p_gen[link], werner[link], link, link + 1)
        for _ in range(rounds):
            slots, _, kept = joined(own, own, math.inf)
            chance = (1 + (both := own.werner**2 * kept)) / 2
            own = own._replace(
                chance=chance / slots, werner=(own.werner * (1 + kept) + 4 * both) / (6 * chance)
            )
        by_start[link] = own
    by_end = {own.end: own for own in by_start.values()}
    for i in turn.argsort().tolist():
        left, right = by_end[i + 1], by_start[i + 1]
        slots, passing, kept = joined(left, right, cutoff[i])
        own = Segment(
            max(passing * p_swap / slots, RAREST), left.werner * right.werner * kept, left.start, right.end
        )
        by_start[own.start] = by_end[own.end] = own
    return 1 / by_start[0].chance, by_start[0].werner


def _series(logarithm: float, terms: float) -> float:
    """x + x² + ..., from the logarithm of x."""
    return math.exp(logarithm) * math.expm1(logarithm * terms) / math.expm1(logarithm)
