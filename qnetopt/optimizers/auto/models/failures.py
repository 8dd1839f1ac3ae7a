"""Half-spaces in which runs fail more often than elsewhere. Stray crashes make none."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from qnetopt.common.arrays import Array
from qnetopt.optimizers.observations import Observations

MOST = 20
UNDEFINED = 0.95  # the share of a side's points without a value, from which it counts as failing
LUCKY = 10  # failures' worth of runs below a cut, which may only have been lucky
SURE = 11.0  # twice the logarithm of the likelihood ratio that a half-space needs, with one feature


@dataclass(frozen=True)
class HalfSpaces:
    normals: Array  # half-spaces × features
    limits: Array

    @classmethod
    def around(cls, features: Array, runs: Array, failed: Array, least: float = 0) -> "HalfSpaces":
        """Peel off the side that most surely fails more, until no side does. `failed` counts runs.

        The `least` share of a side's runs must fail.
        """
        normals: list[Array] = []
        limits: list[float] = []
        count = features.shape[1]
        while failed.any() and (failed < runs).any() and len(limits) < MOST:
            varying = np.flatnonzero(np.ptp(features, axis=0))  # few, of a categorical's many choices
            columns = features[:, varying]
            slanted = np.linalg.lstsq(columns - columns.mean(axis=0), failed / runs, rcond=1e-6)[0]
            slanted /= np.linalg.norm(slanted) or 1
            places = [*columns.T, *-columns.T, columns @ slanted]
            evidence, limit = np.array([_best_cut(place, runs, failed, least) for place in places]).T
            evidence[-1] -= 2 * len(varying)  # this direction was fitted to the same failures
            if evidence.max() < SURE + 2 * np.log(max(len(varying), 1)):
                break
            side, axis = divmod(int(evidence.argmax()), len(varying))
            normals.append(np.zeros(count))
            normals[-1][varying] = slanted if side == 2 else (-1) ** side * (np.arange(len(varying)) == axis)
            limits.append(limit[evidence.argmax()] + 1e-12)  # against rounding
            kept = features @ normals[-1] <= limits[-1]
            features, runs, failed = features[kept], runs[kept], failed[kept]
        return cls(np.reshape(normals, (len(limits), count)), np.array(limits))

    def __add__(self, other: "HalfSpaces") -> "HalfSpaces":
        return HalfSpaces(np.vstack([self.normals, other.normals]), np.r_[self.limits, other.limits])

    def beyond(self, features: Array) -> Array:
        """Per point, how far it lies inside the half-spaces."""
        return np.maximum(features @ self.normals.T - self.limits, 0).sum(axis=1)


def failing_of(seen: Observations) -> HalfSpaces:
    """Where runs fail, or the goal has no value."""
    sound = seen.sound_rows
    undefined = np.asarray(seen.estimates.undefined[sound].any(axis=1), float)
    features = seen.space.features(seen.points if seen.failed.any() or undefined.any() else seen.points[:0])
    failing = HalfSpaces.around(features, seen.runs, seen.failed)
    if not undefined.any():
        return failing
    return failing + HalfSpaces.around(features[sound], np.ones(len(undefined)), undefined, UNDEFINED)


def _best_cut(place: Array, runs: Array, failed: Array, least: float) -> tuple[float, float]:
    """The evidence that runs fail more above some place, and the highest place that is safe."""
    places, index = np.unique(place, return_inverse=True)
    made, lost = np.cumsum(np.bincount(index, runs)), np.cumsum(np.bincount(index, failed))
    if len(places) < 2:
        return 0.0, 0.0
    made_above, lost_above = made[-1] - made[:-1], lost[-1] - lost[:-1]
    split = _log_likelihood(made[:-1], lost[:-1]) + _log_likelihood(made_above, lost_above)
    worse = lost_above / made_above > max(lost[-1] / made[-1], least)
    evidence = 2 * (split - _log_likelihood(made[-1], lost[-1])) * worse
    cut = int(evidence.argmax())
    # Where only some runs fail, the last few below the cut may have been lucky.
    rate = max(lost_above[cut] / made_above[cut], 1e-3)
    lucky = min(LUCKY * (1 - rate) / rate, made[cut] / 3)
    return evidence[cut], places[np.searchsorted(made, made[cut] - lucky - 1e-9)]


def _log_likelihood(made: Array, lost: Array) -> Array:
    return xlogy(lost, lost / made) + xlogy(made - lost, 1 - lost / made)
