"""Rising maps of a term's values, which keep cliffs and spans of decades from wrecking a smooth model.

This is the warped Gaussian process of Snelson, Rasmussen and Ghahramani (2003), with a ladder of fixed warps.
"""

from dataclasses import dataclass

import numpy as np

from qnetopt.common.arrays import Array

STRAIGHT = 1e6
# From a logarithm of the height above the floor, over leaving the values straight, to one of the distance
# from the values that matter most. Each knee is a share of the values' spread.
KNEES = [5e-5, 0.001, 0.015, 0.1, 0.5, STRAIGHT, 2, 0.5, 0.12, 0.03, 0.007]
RUNGS, STRAIGHT_RUNG = len(KNEES), KNEES.index(STRAIGHT)
LEAST_DISTINCT, DISTINCT_SHARE = 3, 0.25


@dataclass(frozen=True)
class Warp:
    """Per column: straight within `knee` of `middle` and logarithmic beyond, and then standardized."""

    middle: Array
    knee: Array
    offset: Array
    scale: Array

    @classmethod
    def of(
        cls, values: Array, rung: int, focus: Array | None = None, remoteness: Array | float = 0
    ) -> "Warp":
        """The values that matter most are those at `focus`, and by default the highest."""
        low, median, top = np.quantile(values, [0.1, 0.5, 0.95], axis=0)
        spread, middle = top - median, top
        if rung < STRAIGHT_RUNG:
            middle = low if rung >= STRAIGHT_RUNG - 2 else values.min(axis=0)
            # Points crowd along a rule's edge, so their quantiles say nothing of the scale.
            spread = spread if focus is None else np.ptp(values, axis=0)
        elif focus is not None and rung > STRAIGHT_RUNG:
            spread, middle = np.abs(values - focus).mean(axis=0), focus
        # Of values that have never varied, nothing is known but their size.
        size = 1e-12 * np.abs(median) + 1e-290
        spread = np.where(spread > size, spread, np.maximum(np.ptp(values, axis=0), size))
        warped = np.arcsinh((values - middle) / (knee := KNEES[rung] * spread))
        if np.any(remoteness):
            lower, upper = np.quantile(warped, [0.25, 0.75], axis=0)
            reach = np.where(upper > lower, 3 * (upper - lower), np.inf)
            warped = np.clip(warped, lower - reach, upper + reach)
        scale = np.where(np.ptp(values, axis=0) > size, warped.std(axis=0), 1 / KNEES[rung])
        return cls(middle, knee, warped.mean(axis=0), scale)

    @classmethod
    def joined(cls, warps: list["Warp"]) -> "Warp":
        parts = ("middle", "knee", "offset", "scale")
        return cls(
            *(np.concatenate([np.zeros(0), *(getattr(warp, part) for warp in warps)]) for part in parts)
        )

    def __getitem__(self, columns: Array) -> "Warp":
        return Warp(self.middle[columns], self.knee[columns], self.offset[columns], self.scale[columns])

    def __call__(self, values: Array) -> Array:
        return (np.arcsinh((values - self.middle) / self.knee) - self.offset) / self.scale

    def inverse(self, latent: Array) -> Array:
        return self.middle + self.knee * np.sinh(np.clip(self.offset + self.scale * latent, -100, 100))

    def slope(self, values: Array) -> Array:
        return 1 / (self.scale * np.hypot(values - self.middle, self.knee))


def is_diverse(values: Array) -> bool:
    """Where values repeat, as counts do, a rare one is no outlier, and no warp should hide it."""
    counts = np.unique(values, return_counts=True)[1]
    return len(counts) > max(LEAST_DISTINCT, min(DISTINCT_SHARE * values.size, counts.max(initial=0)))


def likeliest_rung(values: Array, rungs: range, focus: Array | None) -> int:
    """Of `rungs` and the straight one, that which makes the values most nearly normal (Box and Cox 1964)."""
    return max(
        [STRAIGHT_RUNG, *rungs], key=lambda rung: np.log(Warp.of(values, rung, focus).slope(values)).sum()
    )
