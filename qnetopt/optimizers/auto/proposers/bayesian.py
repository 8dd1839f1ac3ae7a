"""Points that the models choose: in the trust region, in the whole space, and in other basins."""

import math
from dataclasses import replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.acquisition import Acquisition
from qnetopt.optimizers.auto.basins import RADIUS
from qnetopt.optimizers.auto.climbing import nearby
from qnetopt.optimizers.auto.incumbent import FINAL, SEARCHING, Domain, Incumbent, incumbent_of
from qnetopt.optimizers.auto.models.goal_model import GoalModel
from qnetopt.optimizers.auto.models.term_model import SURPRISE
from qnetopt.optimizers.auto.proposers.selection import Selection
from qnetopt.optimizers.auto.schedule import large
from qnetopt.optimizers.auto.surrogate import Surrogate
from qnetopt.optimizers.interface import Progress

SETTLED = 1e-3  # the next point's worth, as a share of the merits' range, below which it looks elsewhere
ELSEWHERE, PER_BASIN = 0.7, 4  # the share of a cycle that then does, and its points in each basin
HOPE, PROBES = 6, 16  # standard deviations by which a basin may lie lower; and the points that give one
HOPEFUL = 0.5  # the share of a cycle that looks for a place with fewer losses
EXPLORING = 0.8  # the share of the budget in which it may do either
CLOSER_FROM = 0.4  # the share of a large budget from which some points are drawn in towards the incumbent
DRAWN_IN, WAY_LEFT = 0.5, (0.15, 0.6)  # the share of those points; and of their distance
EXPLORERS, STRETCH = 0.25, 3  # the share of a cycle that doubts the models, at first; and by what factor
POLLED, POLL_STEPS = 0.25, (0.01, 0.1)  # the share of a noiseless cycle; and the limits on its steps
CHECKS = (4, 10, 20)  # the cycles that look for rare noise, at the point that fits worst


def doubted(surrogate: Surrogate, cycles: int) -> Array:
    """A point to run again, if any. That shows noise, and tells a narrow peak from a lucky run."""
    seen, rows = surrogate.seen, surrogate.rows[surrogate.modelled]
    if len(surrogate.doubted):
        return surrogate.doubted
    oddness, top = np.zeros(len(seen.points)), rows[surrogate.basins.scores[surrogate.modelled].argmax()]
    for model in surrogate.overall.models:
        oddness[model.sample.rows] = np.maximum(oddness[model.sample.rows], model.oddness())
    oddness[seen.runs > 1] = -1
    if seen.noisy:
        # Only repeats can show how much a single run biases a term that is not linear.
        bent = cycles in CHECKS and (np.abs(seen.estimates.curvature) > 1e-6 * seen.estimates.spreads).any()
        return seen.points[[top] * bool(oddness[top] > SURPRISE or (bent and oddness[top] >= 0))]
    if not (seen.runs > 1).any():
        return seen.points[[top]]
    return seen.points[
        [oddness.argmax()] * bool((cycles in CHECKS or not seen.noiseless) and oddness.max() > 0)
    ]


def propose(
    surrogate: Surrogate,
    chosen: Selection,
    runs: int,
    worth: float | None,
    progress: Progress,
    rng: np.random.Generator,
) -> float | None:
    """Fills `chosen`. `worth` is what the last cycle's best point had, and it returns this one's."""
    seen, space, share, peak = surrogate.seen, surrogate.space, progress.share, surrogate.incumbent.points
    single = len(surrogate.terms.direct) == 1

    def batch(
        model: GoalModel, domain: Domain, incumbent: Incumbent, count: int, stretch: float = 1
    ) -> tuple[Array, float]:
        acquisition = Acquisition(model, domain, incumbent, None if seen.noiseless else runs, rng, stretch)
        return acquisition.batch(count, chosen.taken, progress.running)

    if seen.noiseless and single and (share > EXPLORING or surrogate.local or surrogate.binding.any()):
        chosen.add(peak)
    if seen.noiseless and single and (count := chosen.part(POLLED)):
        chosen.add(polled(surrogate, count, rng))
    if share < EXPLORING and surrogate.loss:
        chosen.add(_with_fewer_losses(surrogate, rng).repeat(chosen.part(HOPEFUL), axis=0))
    spread = np.ptp(np.quantile(surrogate.basins.scores, [0.1, 1]))
    if share < EXPLORING and single and worth is not None and worth < SETTLED * spread:
        away = max(min(chosen.part(ELSEWHERE), chosen.part(1) - (not progress.wanted)), 0)
        for i, basin in enumerate(basins := _other_basins(surrogate, math.ceil(away / PER_BASIN), rng)):
            chosen.add(batch(surrogate.overall, *basin, len(range(i, away, len(basins))))[0])
    if count := chosen.part(EXPLORERS * (1 - share**2)):
        chosen.add(
            batch(
                surrogate.overall,
                surrogate.domain,
                _to_beat(surrogate, surrogate.overall_incumbent),
                count,
                STRETCH,
            )[0]
        )
    for model, incumbent, part in [
        (surrogate.local, surrogate.incumbent, (1 + share) / 2),
        (surrogate.overall, surrogate.overall_incumbent, 1),
    ]:
        if model and (count := chosen.part(part)):
            points, first = batch(model, surrogate.domain, _to_beat(surrogate, incumbent), count)
            if single and share > CLOSER_FROM and not seen.noiseless:
                points = drawn_in(surrogate, points, DRAWN_IN * large(progress), rng)
            chosen.add(points)
            worth = first if model is surrogate.trusted else worth
    if chosen.missing:
        near = nearby(space, peak, chosen.count, surrogate.trusted.region.steps(space), rng)
        chosen.add(rng.permutation(np.vstack([near, space.sample(chosen.count, rng)])))
    return worth


def polled(surrogate: Surrogate, count: int, rng: np.random.Generator) -> Array:
    """Random steps from the best point. Exact runs crowd there, which can leave a model sure of a false peak."""
    seen, space = surrogate.seen, surrogate.space
    lengths = np.exp(rng.uniform(*np.log(POLL_STEPS), (count, 1)))
    steps = lengths * rng.standard_normal((count, space.size)) @ surrogate.trusted.region.steps(space)
    return space.repair(space.to_unit(seen.points[seen.ranking()[0]]) + steps, rng)


def drawn_in(surrogate: Surrogate, points: Array, share: float, rng: np.random.Generator) -> Array:
    """A share of `points` moved most of the way to the incumbent, with its choices.

    A model measures its peak's slopes from afar. That misleads where the top is sharper than it thinks.
    """
    space = surrogate.space
    unit, centre = space.to_unit(points), space.to_unit(surrogate.incumbent.points)
    left = np.where(space.categorical, 0, rng.uniform(*WAY_LEFT, (len(points), 1)))
    return np.where(
        rng.random((len(points), 1)) < share, space.repair(centre + left * (unit - centre), rng), points
    )


def _to_beat(surrogate: Surrogate, incumbent: Incumbent) -> Incumbent:
    """Without noise, only what was measured counts."""
    seen = surrogate.seen
    if not seen.noiseless:
        return incumbent
    rows = seen.winning_rows(len(seen.points))
    if seen.shortfall[rows[0]] > 0:
        return replace(incumbent, feasible=False)
    return replace(incumbent, objectives=seen.measured.objectives[rows], feasible=True)


def _other_basins(
    surrogate: Surrogate, count: int, rng: np.random.Generator
) -> list[tuple[Domain, Incumbent]]:
    """The best that are yet to be climbed, and might be higher than the incumbent."""
    basins, model, found = surrogate.basins, surrogate.overall, list[tuple[Domain, Incumbent]]()
    for row in basins.unexplored(4 * count):
        point, centre = surrogate.points[[row]], basins.features[row]
        around = surrogate.space.to_unit(point) + RADIUS * rng.standard_normal((PROBES, surrogate.space.size))
        doubt = np.median(model.predict(surrogate.space.from_unit(around)).deviations())
        here = model.predict_means(point)
        hoped = here.known + model.warp.inverse(here.latent + HOPE * doubt)
        if len(found) < count and hoped > surrogate.incumbent.objectives:

            def barred(features: Array, centre: Array = centre) -> Array:
                return surrogate.domain.barred(features) + np.maximum(
                    basins.distances(centre, features) - RADIUS, 0
                )

            domain = replace(surrogate.domain, barred=barred)
            found.append((domain, incumbent_of(model, domain, point, SEARCHING, rng)))
    return found


def _with_fewer_losses(surrogate: Surrogate, rng: np.random.Generator) -> Array:
    """The best point, if losses should be rarer somewhere than they seem."""
    model, loss, points = surrogate.overall, surrogate.loss, surrogate.points[surrogate.modelled]
    assert loss and model.shift
    shift, typical = model.shift, model.objectives(model.predict_means(points))[:, 0] + loss(points)
    hoped = loss.hoped_for(points, typical, rng)
    hopeful = replace(model, shift=lambda points: shift(points) + loss(points) - hoped(points))
    return incumbent_of(hopeful, surrogate.domain, points, FINAL._replace(caution=1e-9), rng).points
