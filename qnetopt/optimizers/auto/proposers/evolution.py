"""Points from a search distribution that follows the models' posterior samples.

It moves and tilts as in CMA-ES (Hansen 2016), but by the models' ranks, not by the runs'. It takes over where
no one model holds from the whole space down to the peak, since its models need to hold only where it lies.
"""

import numpy as np
from scipy.special import digamma, polygamma

from qnetopt.common.arrays import Array, ranks
from qnetopt.optimizers.auto.distribution import SearchDistribution
from qnetopt.optimizers.auto.incumbent import feasible_first
from qnetopt.optimizers.auto.models.warp import STRAIGHT_RUNG
from qnetopt.optimizers.auto.schedule import DISTRIBUTION_POINTS, Size
from qnetopt.optimizers.auto.state import Ellipsoid
from qnetopt.optimizers.auto.surrogate import Surrogate

FIRST_WIDTH, WIDEST, NARROWEST = 0.1, 0.4, 1e-10  # shares of a range
INTENDED = 0.2  # of the intended spread, which is added to what repairs have left of it
RATE, ODDS_RATE = 0.7, 0.25  # how much of a change in shape, and in odds, one cycle takes on
FULL_RATE, MOST_HASTE = 5, 2  # dimensions, beyond which that falls; and what a long cycle may multiply it by
LEAP, PATH = 0.5, 0.5  # the share of a move that heads for the incumbent; and a move's weight in the shape
CANDIDATES, SAMPLES, TOP = 200, 150, 0.07  # points; posterior samples; and the share of the points that leads
GROWTH = 0.3  # of a distribution in which noise hides all differences, at the start of the budget
BLUR = 0.5  # of the noise, added to the samples: smaller differences should decide nothing
DARING = 2  # extra uncertainty at the start, if there are categoricals, as each choice has its own best point
STRONG_WARP, OUTLIERS = 2, 3  # rungs and points, beyond which one model hardly holds
UNEVEN = 0.7  # of `unevenness`: the noise's variances are typically half their mean
LEAST, DOUBT = 12, 2  # points with a spread that it needs; and the standard errors that it deducts
GROWING = 0.4  # a rank correlation of the noise with the objective
FEW, QUIET = 8, 1e-3  # dimensions, beyond which a trust region with less noise than this lacks precision


def unevenness(runs: Array, spreads: Array, values: Array) -> float:
    """The logarithm of the noise's mean variance over its geometric mean, at least (Bartlett 1937).

    Points without noise, as on a plateau, do not count. Nor does noise that grows with the value, as a
    count's does: it is even where it matters, at the peak.
    """
    if np.count_nonzero(kept := spreads > 0) < LEAST:
        return 0.0
    if np.asarray(np.corrcoef(ranks(values[kept]), ranks(spreads[kept])))[0, 1] > GROWING:
        return 0.0
    half = (runs[kept] - 1) / 2
    squares, weights = (spreads[kept] / spreads[kept].max()) ** 2 * half + 1e-300, half / half.sum()
    gap = np.log(squares.sum() / half.sum()) - weights @ (np.log(squares) - digamma(half))
    return float(gap - DOUBT * np.sqrt(weights**2 @ polygamma(1, half)))


def one_model_fails(surrogate: Surrogate) -> bool:
    """The objective has uneven noise, a cliff or outliers, or wants fine tuning in many dimensions.

    Losses that are modelled are none of these. A binding rule needs the acquisition, to settle its edge.
    """
    if not surrogate.has_one_term or surrogate.binding.any():
        return False
    model, found, rows = surrogate.overall.models[0], surrogate.estimates, surrogate.rows
    warped = model.fit.rung >= STRAIGHT_RUNG + STRONG_WARP
    if unevenness(found.runs[rows], found.spreads[rows, 0], found.values[rows, 0]) > UNEVEN * (not warped):
        return True
    quiet = surrogate.local and surrogate.dimensions > FEW and surrogate.local.models[0].run_noise < QUIET
    return not surrogate.loss and bool(quiet or warped or np.isinf(model.oddness()).sum() > OUTLIERS)


def propose(
    surrogate: Surrogate, size: Size, haste: float, share: float, rng: np.random.Generator
) -> tuple[Array, Ellipsoid]:
    """The last point is the incumbent. `haste` is the cycle's runs, over those that were planned for one."""
    space, incumbent = surrogate.space, surrogate.incumbent.points[0]
    if surrogate.ellipsoid:
        haste = min(haste, MOST_HASTE) * min(size.points * size.runs / DISTRIBUTION_POINTS, 1) ** 0.5
        ellipsoid = _followed(surrogate, surrogate.ellipsoid, share, haste, rng)
    else:
        start = SearchDistribution.around(space, incumbent)
        ellipsoid = Ellipsoid(start.features, FIRST_WIDTH * np.eye(len(start.centre)), noise=1.0)
    points = SearchDistribution.at(space, ellipsoid.features).sample(size.points, ellipsoid.root, rng)
    return np.vstack([points[:-1], incumbent]) if size.points > 2 else points, ellipsoid


def steadied(surrogate: Surrogate, ellipsoid: Ellipsoid, best: Array, rng: np.random.Generator) -> Array:
    """The models' `best` point, moved towards where the optimum lies on average, as far as noise hides it."""
    space = surrogate.space
    features, chances, noise = _chances(surrogate, ellipsoid, 1, rng)
    unit, ordered = space.to_unit(best), ~space.categorical
    unit[:, ordered] += noise * (chances @ features[:, : ordered.sum()] - unit[:, ordered])
    return space.repair(unit, rng)


def _followed(
    surrogate: Surrogate, before: Ellipsoid, share: float, haste: float, rng: np.random.Generator
) -> Ellipsoid:
    """Moved and reshaped by how the candidates that are likely among the best differ from all of them.

    Even chances change nothing, so bounds and rules cannot shrink it by themselves.
    """
    space, place = surrogate.space, SearchDistribution.at(surrogate.space, before.features)
    daring, count = 1 + DARING * (1 - share) * space.categorical.any(), len(place.centre)
    features, chances, noise = _chances(surrogate, before, daring, rng)
    excess, offsets, clarity = chances - 1 / len(chances), features[:, :count] - place.centre, 1 - noise
    found = _root(np.hstack([INTENDED * before.root, offsets.T / np.sqrt(len(chances))]))
    steps = np.linalg.solve(found, offsets.T).T
    sizes, directions = np.linalg.eigh(steps.T @ (steps * excess[:, None]))
    rate = haste * RATE * np.sqrt(FULL_RATE / max(count, FULL_RATE))
    growth = np.exp(rate * (np.clip(sizes, -1, 1) * clarity + GROWTH * (1 - share) * noise) / 2)
    root = found @ (directions * growth @ directions.T) @ np.linalg.solve(found, before.root)
    # Where the models are sure, their own best point is the better guide.
    leap = space.features(surrogate.incumbent.points)[0, :count] - place.centre
    move = min(haste, 1) * (excess @ offsets + LEAP * clarity * (leap - excess @ offsets))
    root = _root(np.column_stack([root, np.sqrt(PATH * clarity / max(count, FULL_RATE)) * move]))
    odds = place.odds + min(haste, 1) * ODDS_RATE * (chances @ features[:, count:] - place.odds)
    return Ellipsoid(
        SearchDistribution.at(space, np.r_[place.centre + move, odds]).inside(rng).features, root, noise
    )


def _chances(
    surrogate: Surrogate, ellipsoid: Ellipsoid, daring: float, rng: np.random.Generator
) -> tuple[Array, Array, float]:
    """Candidates' features, each one's chance of being among the best, and the noise's share."""
    space = surrogate.space
    points = SearchDistribution.at(space, ellipsoid.features).sample(CANDIDATES, ellipsoid.root, rng)
    objectives, slack, noise = surrogate.overall.samples(points, SAMPLES, daring, BLUR, rng)
    barred = surrogate.domain.barred(features := space.features(points))
    scores = feasible_first(objectives, np.maximum(-slack, 0).sum(axis=2) + 1e3 * barred)
    chances = (scores >= np.quantile(scores, 1 - TOP, axis=1, keepdims=True)).sum(axis=0)
    return features, chances / chances.sum(), noise


def _root(columns: Array) -> Array:
    """The symmetric one of their sum of squares."""
    directions, widths, _ = np.linalg.svd(columns, full_matrices=False)
    return directions * np.clip(widths, NARROWEST, WIDEST) @ directions.T
