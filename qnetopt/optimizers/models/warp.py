"""Rising maps of the objective, which keep cliffs and wild runs from wrecking a smooth model."""

from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array

STRAIGHT = 1e6
LOCAL_KNEES = (4, 1, 0.3, 0.1)  # in interquartile ranges
LEAST_DISTINCT, DISTINCT_SHARE = 3, 0.25


class Warp(NamedTuple):
    """Straight within `knee` of `middle`, and logarithmic beyond."""

    middle: float
    knee: float

    def __call__(self, values: Array) -> Array:
        return np.arcsinh((values - self.middle) / self.knee)

    def inverse(self, warped: Array) -> Array:
        return self.middle + self.knee * np.sinh(np.clip(warped, -100, 100))

    def slope(self, values: Array) -> Array:
        return 1 / np.hypot(values - self.middle, self.knee)

    def log_slope(self, values: Array) -> float:
        """The term that a likelihood needs, to compare one warp with another."""
        return -float(np.log(np.hypot(values - self.middle, self.knee)).mean())


def warps(near: Array) -> list[Warp]:
    """The ones to choose from, given the values near the centre. The first is straight."""
    low, middle, high, top = np.quantile(near, [0.25, 0.5, 0.75, 0.95]).tolist()
    spread = float(high - low or np.ptp(near) or abs(middle) or 1)
    bent = [Warp(at, knee * spread) for at in (middle, top, 2 * top - high) for knee in LOCAL_KNEES]
    return [Warp(middle, STRAIGHT * spread), *bent]


# From lifting peaks off a floor, over leaving the values straight, to flattening all below the top.
KNEES = [0.1, 0.5, STRAIGHT, 2, 0.5, 0.12, 0.03, 0.007]
RUNGS, STRAIGHT_RUNG = len(KNEES), KNEES.index(STRAIGHT)


def warp_at(values: Array, rung: int) -> Warp:
    low, middle, top = np.quantile(values, [0.1, 0.5, 0.95]).tolist()
    return Warp(
        low if rung < STRAIGHT_RUNG else top, KNEES[rung] * float(top - middle or np.ptp(values) or 1)
    )


def is_diverse(values: Array) -> bool:
    """Where values repeat, as counts do, a rare one is no outlier, and no warp should hide it."""
    return len(np.unique(values)) > max(LEAST_DISTINCT, DISTINCT_SHARE * len(values))
