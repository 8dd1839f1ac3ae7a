"""This module chooses the winner, or the front.

Without noise it is the best that was measured. With noise it is the best that the posterior can assure. That
may be a point that was never run, unless runs fail near it.
"""

import math
from dataclasses import replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.incumbent import FINAL, incumbent_of
from qnetopt.models.observations import Best, Observations
from qnetopt.optimizers.auto.belief import Belief

# If fresh runs fall short by more than this many standard errors, the models must have been wrong.
PLAUSIBLE_ERRORS = 3
# Many fresh runs at a near point remove this share of a margin's uncertainty. The rest lies in its slopes.
EXPLAINED_SHARE = 0.6
# The highest point is sought in the box of this many points around the best tried one, where there are data.
NEAR = 12
# Each relevant dimension adds this many points, so that the box has room in all of them.
NEAR_PER_DIMENSION = 4
# Up to this many failed runs per point nearest to the winners count as stray crashes, and not as an edge.
STRAY_FAILURE_RATE = 0.1
# Where no point is sure enough, the constraints' own confidence is tried, and then so many standard
# deviations less. The surest point may be far worse and hardly surer, and fresh runs give the verdict.
LESSER_SAFETIES = (0, -0.6)
# So many samples of the posterior show where the optimum may lie.
SAMPLES = 200
# Each seeks it among at most this many tried points, since a joint sample's cost is cubic in their number.
RIVALS = 250
# The winner may go these shares of the way to the mean of the samples' optima. They rise.
PATH_SHARES = (0.25, 0.5, 0.75, 1)
# It may lose this share of its median regret on that way. More would let it sink between two peaks.
# Nor may it lose more than its own standard deviation, since unexplored places can make that regret huge.
AFFORDABLE_LOSS = 0.5
# This picks the best of the starting points, without searching from them.
AMONG_STARTS = FINAL._replace(rounds=0, steps=0)


def best_so_far(seen: Observations, belief: Belief | None) -> Best | None:
    """Return the incumbent. Its objective is NaN for a front, and while it is not surely feasible."""
    if belief is None or not seen.noisy:
        return seen.best()
    incumbent = belief.trusted.incumbent
    if seen.goal.several or not incumbent.feasible:
        return Best(incumbent.points[0], math.nan)
    return Best(incumbent.points[0], float(incumbent.objectives[0, 0]))


def winners(seen: Observations, belief: Belief | None, count: int, rng: np.random.Generator) -> Array:
    """Return the winner, or a front of at most `count`."""
    if belief is None or seen.noiseless:
        return seen.winners(count)
    posterior, incumbent = belief.trusted
    if seen.goal.several:
        # A front's ends are its least known points, and its fresh runs drop whatever does not hold.
        standard = FINAL._replace(caution=0, safety=0)
        found = incumbent_of(posterior, belief.domain, incumbent.points, standard, rng, count).points
    else:
        standard = FINAL
        found = _near_the_best_tried(seen, belief, rng)
        found = _towards_the_likely_optimum(seen, belief, found[0], rng)
    working = seen.points[seen.failed == 0]
    if len(working) and _near_failures(seen, belief, found):  # the best might lie just past an edge
        standard = standard._replace(rounds=0, steps=0)
        return incumbent_of(posterior, belief.domain, working, standard, rng, count).points
    return found


def _near_the_best_tried(seen: Observations, belief: Belief, rng: np.random.Generator) -> Array:
    """Return the best point among the neighbours of the best that was tried, as a table of one row.

    Of all untried points, some only look good because the models are wrong there.
    """
    posterior, incumbent = belief.trusted
    neighbours = belief.neighbours
    tried = seen.points[neighbours.rows]
    # An unlucky run would bar the points at a constraint's edge, and rare losses favour those they spared.
    if not (seen.goal.constrains_outputs or posterior.terms.split):
        tried = tried[seen.merit[neighbours.rows] >= np.median(seen.merit[neighbours.rows])]
    best = incumbent_of(posterior, belief.domain, tried, AMONG_STARTS, rng).points[0]
    near = neighbours.nearest(best[None])[: int(NEAR + NEAR_PER_DIMENSION * neighbours.dimensions)]
    domain = replace(belief.domain, box=neighbours.box(best, near))
    starts = np.vstack([best, incumbent.points, seen.points[near]])
    found = incumbent_of(posterior, domain, starts, FINAL, rng)
    for safety in LESSER_SAFETIES:
        if not found.feasible:
            found = incumbent_of(posterior, belief.domain, tried, FINAL._replace(safety=safety), rng)
    return found.points


def _towards_the_likely_optimum(
    seen: Observations, belief: Belief, point: Array, rng: np.random.Generator
) -> Array:
    """Return the point, moved towards the mean of the samples' optima as far as the loss is affordable.

    Under heavy noise a model's top is flat, and its highest point may lie anywhere on it, often at a bound.
    The middle of the top is the safer guess.
    """
    posterior = belief.trusted.posterior
    space = seen.space
    optima, regrets = _sampled_optima(seen, belief, point, rng)
    start = space.to_unit(point)
    step = np.where(space.categorical, 0, space.to_unit(optima).mean(axis=0) - start)
    path = np.vstack([point, space.repair(start + np.outer(PATH_SHARES, step), rng)])
    marginals = posterior.at(path)
    objectives = marginals.outcome().objectives[:, 0]
    lower_bounds, margins = marginals.assured(1, FINAL.quantiles(posterior))
    deviation = objectives[0] - lower_bounds[0, 0]
    acceptable = objectives >= objectives[0] - min(AFFORDABLE_LOSS * np.median(regrets), deviation)
    acceptable &= (margins >= 0).all(axis=1) & (belief.domain.beyond(posterior.box, path) == 0)
    farthest = np.flatnonzero(acceptable).max(initial=0)
    return np.asarray(path[[farthest]])


def _sampled_optima(
    seen: Observations, belief: Belief, point: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return each posterior sample's best among `point` and the tried points, and what that gains."""
    posterior = belief.trusted.posterior
    tried = seen.points[belief.neighbours.nearest(point[None])[:RIVALS]]
    points = np.vstack([point, tried[belief.domain.beyond(posterior.box, tried) == 0]])
    gains = posterior.at(points).sampled(SAMPLES, rng).gains_on_first()
    return points[gains.argmax(axis=1)], gains.max(axis=1)


def _near_failures(seen: Observations, belief: Belief, points: Array) -> bool:
    """Return whether a failing region is known, or runs often fail at the tried points nearest to these."""
    if belief.domain.failing.beyond(seen.features).any():
        return True
    tried = belief.neighbours.places(seen.features)
    places = belief.neighbours.places(seen.space.features(points))
    nearest = [((tried - place) ** 2).sum(axis=1).argmin() for place in places]
    return bool(seen.failed[nearest].mean() > STRAY_FAILURE_RATE)


def best_of(seen: Observations, belief: Belief | None, points: Array, rng: np.random.Generator) -> Array:
    """Return the best of some points that were tried, which come with the best measured first."""
    if belief is None or seen.noiseless:
        return np.asarray(points[0])
    return np.asarray(
        incumbent_of(belief.whole.posterior, belief.domain, points, AMONG_STARTS, rng).points[0]
    )


def safer(
    seen: Observations, belief: Belief, point: Array, margins: Array, runs: int, rng: np.random.Generator
) -> Array | None:
    """Return the winner if the models overrate all margins as much as so many fresh runs show at `point`.

    As far as noise could explain those `margins`, they count for little.
    """
    for posterior, _ in filter(None, (belief.local, belief.whole)):
        found = posterior.at(point[None])
        expected = found.outcome().margins[0]
        ones = np.ones(len(margins))
        model_variance = (expected - found.assured(0, ones).margins[0]) ** 2
        noise_variance = (expected - found.assured(0, ones, found.run_noises() / runs).margins[0]) ** 2
        overestimate = np.nan_to_num(np.maximum(expected - margins, 0))
        bias_variance = model_variance + np.maximum(overestimate**2 - PLAUSIBLE_ERRORS**2 * noise_variance, 0)
        tightening = overestimate * bias_variance / (bias_variance + noise_variance + 1e-300)
        # The fresh runs have shown the margins' level, and what is left in doubt is mostly their slopes.
        reserve = expected - found.assured(0, posterior.quantiles).margins[0]
        tightening -= EXPLAINED_SHARE * reserve * model_variance / (model_variance + noise_variance + 1e-300)
        starts = seen.points[belief.neighbours.rows]
        incumbent = incumbent_of(posterior, belief.domain, starts, FINAL, rng, tightening=tightening)
        if incumbent.feasible:
            return np.asarray(incumbent.points[0])
    return None
