"""Each point's terms with their noise, from batches of its runs.

This is the delta method to second order. The first keeps the outputs' correlation, and the second removes the
bias that a term has where it is not linear in them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qnetopt.common.arrays import Array, unit_of

ROUNDING = 1e-12  # a smaller relative difference is no noise
STEP = 0.01  # of a run's deviation, for a term's derivatives
CURVED = 0.15  # a single run's bias over its noise, from which it counts
NEIGHBOURS = 5  # points with repeats, which show a single run's bias


@dataclass(frozen=True)
class Estimates:
    """Points × terms."""

    values: Array  # NaN where a term has none
    spreads: Array  # one run's standard deviation; NaN with fewer than two runs
    runs: Array  # per point, those that did not fail
    curvature: Array  # by how much a single run's value would be off on average
    undefined: Array  # by the point's own runs, though its neighbours may have lent it a value

    @property
    def curved(self) -> bool:
        """A single run would give a biased value of some term, such as a square or a logarithm."""
        ratios = np.abs(self.curvature) / np.where(self.spreads > 0, self.spreads, np.nan)
        known = np.isfinite(ratios)
        return bool(
            (np.where(known, np.minimum(ratios, 1), 0).sum(axis=0) > CURVED * known.sum(axis=0)).any()
        )


@dataclass(frozen=True)
class Batches:
    """A row per batch, point after point."""

    rows: Array  # its point's
    sizes: Array  # its runs
    counts: Array  # per output, the runs that define it
    means: Array


def pooled(counts: Array, means: Array, starts: Array, places: Array) -> tuple[Array, Array]:
    """The counts and means of consecutive groups of rows. Equal values keep exactly their mean."""
    if len(starts) == len(counts):
        return counts, means.copy()
    total = np.add.reduceat(counts, starts)
    first = np.maximum.reduceat(np.where(counts > 0, means, -np.inf), starts)
    first[total == 0] = 0
    return total, first + np.add.reduceat(counts * (means - first[places]), starts) / np.maximum(total, 1)


def _completed(
    values: Array, means: Array, rows: Array, terms: Callable[[Array, Array], Array], features: Array
) -> Array:
    """An output that a point's few runs left undefined is taken from the nearest points that define it.

    To leave out a point without pairs, for its lack of a fidelity, would overrate the pairs of the others. So
    this is done for the terms that also depend on what the point's own runs gave.
    """
    from scipy.spatial import KDTree

    lacking, borrowed = np.isnan(means), means.copy()
    for column in np.flatnonzero(lacking.any(axis=0) & ~lacking.all(axis=0)):
        having, wanting = np.flatnonzero(~lacking[:, column]), lacking[:, column]
        near = KDTree(features[having]).query(
            features[wanting], [*range(1, min(NEIGHBOURS, len(having)) + 1)]
        )[1]
        borrowed[wanting, column] = means[having[near], column].mean(axis=1)
    informed = np.isnan(terms(rows, np.where(lacking, borrowed, np.nan)))
    return np.where(np.isnan(values) & informed, terms(rows, borrowed), values)


def estimated(
    batches: Batches, runs: Array, terms: Callable[[Array, Array], Array], features: Callable[[], Array]
) -> tuple[Estimates, Array]:
    """Also each batch's value of each term. `terms` takes points' rows and their outputs' means."""
    known, starts, places = np.unique(batches.rows, return_index=True, return_inverse=True)
    counts, means = pooled(batches.counts, batches.means, starts, places)
    sizes, freedom = batches.sizes[:, None], np.bincount(places)[:, None] - 1
    steps = np.where(batches.counts > 0, batches.means - means[places], 0)
    steps[np.abs(steps) <= ROUNDING * np.abs(means[places])] = 0
    # An output that some runs lack rests on the others.
    steps *= STEP * batches.counts / sizes * (runs[known, None] / np.maximum(counts, 1))[places]
    means[counts == 0] = np.nan
    here, varied = terms(known, means), np.flatnonzero(steps.any(axis=1))
    undefined = np.ones((len(runs), here.shape[1]), bool)
    undefined[known] = np.isnan(here)
    if len(varied) and (counts == 0).any():
        here = _completed(here, means, known, terms, features()[known])
    ahead, behind = (
        terms(batches.rows[varied], means[places[varied]] + sign * steps[varied]) for sign in (1, -1)
    )
    values, spreads, curvature = np.full((3, len(runs), here.shape[1]), np.nan)
    moves, bends = np.zeros((2, len(places), here.shape[1]))
    with np.errstate(all="ignore"):
        moves[varied] = (ahead - behind) / (2 * STEP)
        bends[varied] = (ahead + behind - 2 * here[places[varied]]) / (2 * STEP**2)
        moves, bends = (np.where(np.isfinite(table), table, 0) for table in (moves, bends))
        units, spare = np.array([unit_of(column) for column in moves.T]), np.where(freedom, freedom, np.nan)
        spreads[known] = units * np.sqrt(np.add.reduceat(sizes * (moves / units) ** 2, starts) / spare)
        curvature[known] = np.add.reduceat(sizes * bends, starts) / spare
        # At a kink or a pole the second order says nothing.
        bias = np.clip(curvature[known] / runs[known, None], -spreads[known], spreads[known])
    values[known] = here - np.nan_to_num(bias)
    found, single, repeated = (
        Estimates(values, spreads, runs, curvature, undefined),
        known[freedom[:, 0] == 0],
        known[freedom[:, 0] > 0],
    )
    if len(single) and found.curved:
        from scipy.spatial import KDTree

        table, nearest = features(), [*range(1, min(NEIGHBOURS, len(repeated)) + 1)]
        near = repeated[KDTree(table[repeated]).query(table[single], nearest)[1]]
        values[single] -= np.nan_to_num(curvature[near]).mean(axis=1) / runs[single, None]
    return found, values[batches.rows] + moves
