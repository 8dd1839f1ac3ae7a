"""Prepares the runs at a lower effort for the models of the full ones."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from qnetopt.common.arrays import Array, ranks
from qnetopt.models.observations import Observations
from qnetopt.models.term_runs import TermRuns

# Full runs per dimension before cheap runs are judged, since fewer correlate by chance.
FULL_RUNS_PER_DIMENSION = 3
MIN_RANK_CORRELATION = 0.6  # the rank correlation with full runs that cheap ones then need, lest they mislead
LEAST_PAIRS = 3  # points with runs of both kinds that a line needs, since any two lie on one
# The correlation from which that line is believed; below it the model learns the relation.
MIN_LINEAR_CORRELATION = 0.95


def guiding(seen: Observations) -> Observations | None:
    """Return the cheap runs, unless enough full runs have shown that they say little about those."""
    cheap = seen.cheap
    if not (cheap and cheap.terms and seen.terms and cheap.terms.columns == seen.terms.columns):
        return None
    cheap_values = seen.terms(cheap.means)
    cheap_rows = np.flatnonzero(np.isfinite(cheap_values).all(axis=1))
    rows = np.flatnonzero(np.isfinite(seen.values).all(axis=1))
    if not len(cheap_rows):
        return None
    if len(rows) < FULL_RUNS_PER_DIMENSION * (seen.space.size + 1):
        return cheap
    nearest = cheap_rows[cdist(seen.features[rows], cheap.features[cheap_rows]).argmin(axis=1)]
    pairs = zip(seen.values[rows].T, cheap_values[nearest].T, strict=True)
    correlations = [_absolute_correlation(ranks(full), ranks(other)) for full, other in pairs]
    return cheap if max(correlations, default=0) > MIN_RANK_CORRELATION else None


def aligned_runs(seen: Observations, cheap: Observations) -> list[TermRuns]:
    """Return each term's cheap runs, shifted and scaled to the full ones where a line clearly joins the two.

    A model can learn a shift and a factor itself, but not through a link that bends.
    """
    assert seen.terms
    rows = [row for row in seen.succeeded_rows if seen.points[row] in cheap]
    cheap_values = seen.terms(cheap.means)[cheap.rows_of(seen.points[rows])]
    aligned = cheap.runs_of(seen.terms)
    for term, runs in enumerate(aligned):
        full = seen.values[rows, term]
        other = cheap_values[:, term]
        if (
            len(rows) >= LEAST_PAIRS
            and not runs.bound
            and _absolute_correlation(full, other) > MIN_LINEAR_CORRELATION
        ):
            shift, factor = np.polynomial.Polynomial.fit(other, full, 1).convert().coef
            aligned[term] = replace(runs, numerators=shift * runs.denominators + factor * runs.numerators)
    return aligned


def _absolute_correlation(first: Array, second: Array) -> float:
    """Return the size of the correlation, or 0 if it has no value."""
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(abs(np.corrcoef(first, second)[0, 1])))
