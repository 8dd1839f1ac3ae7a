"""Finds the regions in which runs fail more often than elsewhere. Stray crashes make none."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from qnetopt.common.arrays import Array
from qnetopt.models.observations import Observations

MOST_HALF_SPACES = 20  # bounds the time, as each half-space needs a search over all features
UNDEFINED_SHARE = 0.95  # the share of a side's points that must lack a value, since some may by chance
SAFETY_FAILURES = 10  # a cut retreats by the successes expected among so many failures, as they may be chance
LEAST_EVIDENCE = 11.0  # twice the log likelihood ratio needed with one feature; high, as many cuts are tried
ROUNDING = 1e-12  # keeps a tried point on its own side of a cut
NEAREST = 3  # the nearest points that must all have failed to bar a place, so that one crash bars none


class Cut(NamedTuple):
    """Describes a place along one direction, above which runs fail more often."""

    evidence: float  # twice the log likelihood ratio
    limit: float  # the highest place that is safe
    onset: float  # the lowest place that was tried on the failing side


@dataclass(frozen=True)
class HalfSpaces:
    """Holds the region of features whose product with some normal exceeds its limit."""

    normals: Array  # half-spaces × features
    limits: Array
    onsets: Array  # where the failures were seen to begin; from the limit to there, runs may well succeed

    @classmethod
    def around(cls, features: Array, runs: Array, failed: Array, least_share: float = 0) -> "HalfSpaces":
        """Peel off the side that most surely fails more, until no side does. `failed` counts runs."""
        normals: list[Array] = []
        cuts: list[Cut] = []
        count = features.shape[1]
        while failed.any() and (failed < runs).any() and len(cuts) < MOST_HALF_SPACES:
            found = _worst_side(features, runs, failed, least_share)
            if found is None:
                break
            normal, cut = found
            normals.append(normal)
            cuts.append(cut)
            kept = features @ normal <= cut.limit
            features = features[kept]
            runs = runs[kept]
            failed = failed[kept]
        limits = np.array([cut.limit for cut in cuts])
        onsets = np.array([cut.onset for cut in cuts])
        return cls(np.reshape(normals, (len(cuts), count)), limits, onsets)

    def __add__(self, other: "HalfSpaces") -> "HalfSpaces":
        normals = np.vstack([self.normals, other.normals])
        return HalfSpaces(normals, np.r_[self.limits, other.limits], np.r_[self.onsets, other.onsets])

    def beyond(self, features: Array) -> Array:
        """Return how far each point lies inside the half-spaces."""
        return np.asarray(np.maximum(features @ self.normals.T - self.limits, 0).sum(axis=1))


@dataclass(frozen=True)
class FailingRegions:
    """Holds where runs fail or the goal has no value: half-spaces, and pockets of any other shape."""

    half_spaces: HalfSpaces
    features: Array  # of the points that were tried, if they can enclose a pocket
    all_failed: Array  # per such point

    @classmethod
    def of(cls, seen: Observations) -> "FailingRegions":
        """Return the failing regions that the observations show."""
        half_spaces = HalfSpaces.around(seen.features, seen.runs, seen.failed)
        rows = seen.succeeded_rows
        undefined = np.array(np.isnan(seen.values[rows]).any(axis=1), float)
        half_spaces += HalfSpaces.around(seen.features[rows], np.ones(len(rows)), undefined, UNDEFINED_SHARE)
        all_failed = seen.successes == 0
        enclosing = slice(None) if all_failed.sum() >= NEAREST else slice(0)
        return cls(half_spaces, seen.features[enclosing], all_failed[enclosing])

    def as_seen(self) -> "FailingRegions":
        """Return the regions without the strips that are left for safety, in which the optimum may lie."""
        return replace(self, half_spaces=replace(self.half_spaces, limits=self.half_spaces.onsets))

    def beyond(self, features: Array) -> Array:
        """Return how far each point lies inside the regions."""
        beyond = self.half_spaces.beyond(features)
        if len(self.features) > NEAREST:
            nearest = np.argpartition(cdist(features, self.features), NEAREST, axis=1)[:, :NEAREST]
            beyond += self.all_failed[nearest].all(axis=1)
        return beyond


def _worst_side(features: Array, runs: Array, failed: Array, least_share: float) -> tuple[Array, Cut] | None:
    """Return the normal and the cut of the side that most surely fails more, if one does."""
    varying = np.flatnonzero(np.ptp(features, axis=0))  # few, of a categorical's many choices
    columns = features[:, varying]
    fitted_direction = np.linalg.lstsq(columns - columns.mean(axis=0), failed / runs, rcond=1e-6)[0]
    fitted_direction /= np.linalg.norm(fitted_direction) or 1
    directions = [*columns.T, *-columns.T, columns @ fitted_direction]
    cuts = [_best_cut(projections, runs, failed, least_share) for projections in directions]
    evidence = np.array([cut.evidence for cut in cuts])
    evidence[-1] -= 2 * len(varying)  # this direction was fitted to the same failures
    if evidence.max() < LEAST_EVIDENCE + 2 * np.log(max(len(varying), 1)):
        return None
    # In the order of `directions`, side 0 is a feature, 1 is its negative, and 2 is the fitted direction.
    side, axis = divmod(int(evidence.argmax()), len(varying))
    normal = np.zeros(features.shape[1])
    if side == 2:
        normal[varying] = fitted_direction
    else:
        normal[varying[axis]] = (-1) ** side
    return normal, cuts[evidence.argmax()]


def _best_cut(projections: Array, runs: Array, failed: Array, least_share: float) -> Cut:
    """Return the cut with the most evidence that runs fail more above it."""
    levels, index = np.unique(projections, return_inverse=True)
    if len(levels) < 2:
        return Cut(0.0, 0.0, 0.0)
    runs_below = np.cumsum(np.bincount(index, runs))
    failed_below = np.cumsum(np.bincount(index, failed))
    runs_above = runs_below[-1] - runs_below[:-1]
    failed_above = failed_below[-1] - failed_below[:-1]
    split = _log_likelihood(runs_below[:-1], failed_below[:-1]) + _log_likelihood(runs_above, failed_above)
    worse = failed_above / runs_above > max(failed_below[-1] / runs_below[-1], least_share)
    evidence = np.where(worse, 2 * (split - _log_likelihood(runs_below[-1], failed_below[-1])), 0)
    cut = int(evidence.argmax())
    # Where only some runs fail, the last few below the cut may have been lucky.
    rate = max(failed_above[cut] / runs_above[cut], 1e-3)
    safety_runs = min(SAFETY_FAILURES * (1 - rate) / rate, runs_below[cut] / 3)
    limit = levels[np.searchsorted(runs_below, runs_below[cut] - safety_runs - 1e-9)]
    return Cut(evidence[cut], limit + ROUNDING, levels[cut + 1] - ROUNDING)


def _log_likelihood(runs: Array, failed: Array) -> Array:
    """Return the binomial log likelihood of `failed` failures in `runs` runs, at their own rate."""
    return np.asarray(xlogy(failed, failed / runs) + xlogy(runs - failed, 1 - failed / runs))
