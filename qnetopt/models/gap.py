"""Estimates a winner's regret, and where the optimum may lie, from samples of the posterior.

Each joint sample is one possible truth. Its best feasible point is sought among some hundred candidates, and
the gain of that point on the winner is one draw of the winner's regret (as in Wilson 2024).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.climbing import climb, nearby, scattered
from qnetopt.models.domain import Domain
from qnetopt.models.kernel import unwarped, warped
from qnetopt.models.posterior import Posterior

SAMPLES = 200  # joint samples; an even number, as they come in antithetic pairs
# The posterior's standard deviations are inflated, since the hyperparameters are fitted and then taken as
# known. Each dimension adds hyperparameters, so the factor grows with the dimension.
INFLATION_PER_DIMENSION = 0.09
BASE_INFLATION = 0.95  # the factor's intercept, so that one dimension is hardly inflated
MAX_INFLATION = 2.1  # a cap, so that many dimensions still give a useful bound
# Where a region's model predicts better, that of the whole space has fitted its length scales to the sharp
# peak, and so overstates how much can hide elsewhere. Its doubt fades from this many points per dimension.
SURVEYED = 12
STARTS = 100  # starting points near the winner, and as many anywhere, since the optimum may be either
ROUNDS = 4  # generations of the candidate search, which needs variety more than precision
CHILDREN = 120  # points per generation, shared among the perturbations
PERTURBATIONS = 12  # sets of the terms' deviations; each can put the best point somewhere else
PERTURBATION_SCALE = 1.5  # standard deviations, so that the optima of unlikely samples are found too
CANDIDATES = 200  # points that are kept; a joint sample's cost is cubic in their number
MOSTLY_FEASIBLE = 0.9  # the feasible share of the lines' points, above which no constraint counts as active
TIE = 0.5  # a difference below this share of the regret bound is a tie, so that a plateau counts as a whole
TIE_QUANTILE = 0.9  # the quantile of the regrets that stands for that bound, ignoring extreme samples
# The points of a line through the winner, as shares of the way to either bound.
LINE = np.array([0.01, 0.03, 0.07, 0.14, 0.25, 0.45, 0.7, 1])


@dataclass(frozen=True)
class Draws:
    """Holds the regret and the optimum of each posterior sample. Arrays have a row per sample."""

    regrets: Array
    optima: Array  # its best candidate
    peaks: Array  # the objective there
    # Per dimension, the lowest and the highest value that is all but best, with the others at the winner's.
    lows: Array
    highs: Array


def draws_of(
    posteriors: Sequence[Posterior], domain: Domain, winner: Array, tried: int, rng: np.random.Generator
) -> Draws:
    """Return each sample's largest regret, after a search that has `tried` so many points.

    A posterior covers its box, less those of the earlier ones.
    """
    found = []
    for i, posterior in enumerate(posteriors):
        earlier_boxes = [earlier.box for earlier in posteriors[:i]]
        inflation = _inflation(posterior)
        if earlier_boxes:
            inflation *= min(SURVEYED * posterior.space.acting_size / tried, 1)
        found.append(_draws(posterior, inflation, replace(domain, holes=earlier_boxes), winner, rng))
    highest = np.argmax([draws.regrets for draws in found], axis=0), np.arange(SAMPLES)
    return Draws(
        regrets=np.array([draws.regrets for draws in found])[highest],
        optima=np.array([draws.optima for draws in found])[highest],
        peaks=np.array([draws.peaks for draws in found])[highest],
        lows=np.array([draws.lows for draws in found])[highest],
        highs=np.array([draws.highs for draws in found])[highest],
    )


def _draws(
    posterior: Posterior, inflation: float, domain: Domain, winner: Array, rng: np.random.Generator
) -> Draws:
    """Return the draws of one posterior. Row 0 of the sampled points is the winner."""
    lines = _lines(posterior, winner, rng)
    points = np.vstack([winner, *lines, _candidates(posterior, inflation, domain, winner, rng)])
    samples = posterior.at(points).sampled(SAMPLES, rng, inflation)
    gains = samples.gains_on_first(domain.beyond(posterior.box, points) == 0)

    regrets = gains.max(axis=1)
    tie = TIE * np.quantile(regrets, TIE_QUANTILE)
    lows, highs = np.empty((2, SAMPLES, len(winner)))
    summed_line_gains = np.zeros(SAMPLES)
    ends = 1 + np.cumsum([len(line) for line in lines])
    for j, (line, end) in enumerate(zip(lines, ends, strict=True)):
        rows = np.r_[0, end - len(line) : end]
        best = gains[:, rows].max(axis=1)
        tied = np.where(gains[:, rows] >= best[:, None] - tie, points[rows, j], np.nan)
        lows[:, j] = np.nanmin(tied, axis=1)
        highs[:, j] = np.nanmax(tied, axis=1)
        summed_line_gains += best
    # Candidates are sparse in many dimensions. There the lines' gains add up, unless they share one margin.
    if np.isfinite(gains[:, 1 : ends[-1]]).mean() > MOSTLY_FEASIBLE:
        regrets = np.maximum(regrets, summed_line_gains)
    best_rows = gains.argmax(axis=1)
    peaks = samples.objectives[np.arange(SAMPLES), best_rows, 0]
    return Draws(regrets, points[best_rows], peaks, lows, highs)


def _inflation(posterior: Posterior) -> float:
    """Return the factor by which the posterior's standard deviations are widened."""
    return min(BASE_INFLATION + INFLATION_PER_DIMENSION * posterior.space.acting_size, MAX_INFLATION)


def _lines(posterior: Posterior, winner: Array, rng: np.random.Generator) -> list[Array]:
    """Return, per dimension, points that differ from the winner in it, and in what constraints force."""
    space, box = posterior.space, posterior.box
    centre = space.to_unit(winner)
    warps = np.zeros(space.size)
    warps[~space.categorical] = box.warps
    lines = []
    for j, (low, high) in enumerate(box.corners.T):
        if space.categorical[j]:
            values = np.arange(0.5, space.high[j] + 1) / (space.high[j] + 1)
        else:
            start = warped((centre[j] - low) / (high - low), warps[j])
            positions = np.r_[start * (1 - LINE), start + (1 - start) * LINE]
            values = low + (high - low) * unwarped(positions, warps[j])
        unit = np.tile(centre, (len(values), 1))
        unit[:, j] = values
        lines.append(np.unique(space.repair(unit, rng), axis=0))
    return lines


def _candidates(
    posterior: Posterior, inflation: float, domain: Domain, winner: Array, rng: np.random.Generator
) -> Array:
    """Return points that would be best if the terms were off by some plausible amounts, and some others."""
    space, box = posterior.space, posterior.box
    at_winner = posterior.at(winner[None])
    normals = rng.standard_normal((PERTURBATIONS // 2, 1, len(posterior.models)))
    half = PERTURBATION_SCALE * inflation * normals
    perturbations = np.concatenate([half, -half])
    evaluated: list[tuple[Array, Array]] = []

    def score(points: Array) -> Array:
        marginals = posterior.at(points)
        # What a point shares with the winner cannot make it better. A margin's own level does count.
        explained_variances = marginals.covariances(at_winner)[..., 0].T ** 2 / at_winner.variances
        explained_variances[:, posterior.terms.in_constraints] = 0
        objectives, margins = marginals.outcome(
            perturbations * np.sqrt(np.maximum(marginals.variances - explained_variances, 0))
        )
        allowed = (margins >= 0).all(axis=-1) & (domain.beyond(box, points) == 0)
        evaluated.append((points, np.where(allowed, objectives[..., 0], -np.inf).T))
        return evaluated[-1][1]

    starts = np.vstack([nearby(space, box, winner[None], STARTS, rng), scattered(space, box, STARTS, rng)])
    climb(space, box, score, np.vstack([winner, starts]), ROUNDS, CHILDREN, rng)
    points, scores = map(np.concatenate, zip(*evaluated, strict=True))
    best_ranks = np.argsort(np.argsort(-scores, axis=0, kind="stable"), axis=0).min(axis=1)
    # The very best are much alike, so the others get a chance that falls with their rank.
    priorities = best_ranks * rng.exponential(size=len(best_ranks))
    chosen = np.argsort(priorities, kind="stable")[:CANDIDATES]
    return np.asarray(points[chosen])
