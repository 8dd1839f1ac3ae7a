"""Points that the models choose: in the trust region and in the whole space."""

from dataclasses import replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.acquisition import Acquisition
from qnetopt.optimizers.auto.climbing import nearby
from qnetopt.optimizers.auto.incumbent import FINAL, SEARCHING, Incumbent, incumbent_of
from qnetopt.optimizers.auto.models.goal_model import GoalModel
from qnetopt.optimizers.auto.models.term_model import SURPRISE
from qnetopt.optimizers.auto.proposers.selection import Selection
from qnetopt.optimizers.auto.schedule import large
from qnetopt.optimizers.auto.surrogate import Surrogate
from qnetopt.optimizers.interface import Progress
from qnetopt.space.branches import branches_of

HOPEFUL = 0.5  # the share of a cycle that looks for a place with fewer losses
EXPLORING = 0.8  # the share of the budget in which it does
CLOSER_FROM = 0.4  # the share of a large budget from which some points are drawn in towards the incumbent
DRAWN_IN, WAY_LEFT = 0.5, (0.15, 0.6)  # the share of those points; and of their distance
EXPLORERS, STRETCH = 0.25, 3  # the share of a cycle that doubts the models, at first; and by what factor
RIVALS = 0.5  # the share of a cycle that improves another branch than the incumbent's, at first
BRANCH_DRAWS = 100  # random points, among which a branch may be new
POLLED, POLL_STEPS = 0.25, (0.01, 0.1)  # the share of a noiseless cycle; and the limits on its steps
CHECKS = (4, 10, 20)  # the cycles that look for rare noise, at the point that fits worst
# Noise with few values lets repeats agree by chance. So every cycle looks while a model puts this share of
# the variance down to noise, until so many repeats have agreed or they have taken this share of the runs.
ROUGH, AGREEING, CHECKED = 0.1, 12, 0.05


def doubted(surrogate: Surrogate, cycles: int) -> Array:
    """A point to run again, if any. That shows noise, and tells a narrow peak from a lucky run."""
    seen, rows = surrogate.seen, surrogate.rows[surrogate.region.rows]
    if len(surrogate.doubted):
        return surrogate.doubted
    oddness, top = (
        np.zeros(len(seen.points)),
        rows[surrogate.neighbours.scores[surrogate.region.rows].argmax()],
    )
    for model in surrogate.overall.models:
        full = ~model.sample.cheap
        np.maximum.at(oddness, model.sample.rows[full], model.oddness()[full])
    oddness[seen.runs > 1] = -1
    if seen.noisy:
        # Only repeats can show how much a single run biases a term that is not linear.
        bent = cycles in CHECKS and (np.abs(seen.estimates.curvature) > 1e-6 * seen.estimates.spreads).any()
        return seen.points[[top] * bool(oddness[top] > SURPRISE or (bent and oddness[top] >= 0))]
    if not ((seen.runs > 1).any() or seen.noiseless):
        return seen.points[[top]]
    rough = any(model.run_noise > ROUGH for model in surrogate.overall.models)
    unsure = not seen.noiseless or (rough and np.sum(seen.runs > 1) < min(AGREEING, CHECKED * seen.made))
    return seen.points[[oddness.argmax()] * bool((cycles in CHECKS or unsure) and oddness.max() > 0)]


def propose(
    surrogate: Surrogate,
    chosen: Selection,
    runs: float,
    progress: Progress,
    rng: np.random.Generator,
    exploring: bool = True,
) -> None:
    """Fills `chosen`, with points that get so many `runs` each. Cheap runs may have done the `exploring`."""
    seen, space, share, peak = surrogate.seen, surrogate.space, progress.share, surrogate.incumbent.points
    single = len(surrogate.terms.direct) == 1

    def batch(model: GoalModel, incumbent: Incumbent, count: int, stretch: float = 1) -> Array:
        each, to_beat = None if seen.noiseless else runs, _to_beat(surrogate, incumbent)
        acquisition = Acquisition(model, surrogate.domain, to_beat, each, rng, stretch)
        return acquisition.batch(count, chosen.taken, progress.running)

    if seen.noiseless and single:
        if share > EXPLORING or not exploring or surrogate.local or surrogate.binding.any():
            chosen.add(peak)
        if count := chosen.part(POLLED * exploring):
            chosen.add(polled(surrogate, count, rng))
    if share < EXPLORING and surrogate.loss:
        chosen.add(_with_fewer_losses(surrogate, rng).repeat(chosen.part(HOPEFUL), axis=0))
    if space.conditions and single and (count := chosen.part(exploring * RIVALS * (1 - share**2))):
        chosen.add(_in_a_rival_branch(surrogate, count, None if seen.noiseless else runs, chosen, rng))
    if count := chosen.part(exploring * EXPLORERS * (1 - share**2)):
        chosen.add(batch(surrogate.overall, surrogate.overall_incumbent, count, STRETCH))
    for model, incumbent, part in [
        (surrogate.local, surrogate.incumbent, (1 + share) / 2),
        (surrogate.overall, surrogate.overall_incumbent, 1),
    ]:
        if model and (count := chosen.part(part)):
            points = batch(model, incumbent, count)
            closing_in = single and share > CLOSER_FROM and not seen.noiseless
            chosen.add(drawn_in(surrogate, points, DRAWN_IN * large(progress), rng) if closing_in else points)
    if chosen.missing:
        near = nearby(space, peak, chosen.count, surrogate.trusted.region.steps(space), rng)
        chosen.add(rng.permutation(np.vstack([near, space.sample(chosen.count, rng)])))


def _in_a_rival_branch(
    surrogate: Surrogate, count: int, runs: float | None, chosen: Selection, rng: np.random.Generator
) -> Array:
    """Points that improve on that branch's own best, since one that looks poor at random may have the top.

    A branch that has had no run comes first. Then it is that whose points vary most beside its gap to the
    best, for the runs that it has had.
    """
    seen, model, merit = surrogate.seen, surrogate.overall, surrogate.neighbours.scores
    drawn = seen.space.sample(BRANCH_DRAWS, rng)
    every = branches_of(seen.space, np.vstack([surrogate.incumbent.points, seen.points, drawn]))
    [ours], known, others = np.split(every, [1, 1 + len(seen.points)])
    if len(new := [row for row in np.unique(others, return_index=True)[1] if others[row] not in known]):
        return drawn[rng.permutation(new)[:count]]
    branches, promise = known[surrogate.rows], {}
    for branch in set(branches.tolist()) - {ours}:
        values, made = merit[branches == branch], seen.runs[known == branch].sum()
        spread = values.std() if made > 2 else merit.std()
        promise[branch] = spread / (spread + merit.max() - values.max() + 1e-300) / made
    if not promise:
        return drawn[:0]
    tried = surrogate.points[branches == max(promise, key=promise.__getitem__)]
    domain = replace(surrogate.domain, branch=tried[0])
    incumbent = incumbent_of(model, domain, tried, SEARCHING._replace(rounds=0, steps=0), rng)
    return Acquisition(model, domain, incumbent, runs, rng).batch(count, chosen.taken, chosen.running)


def polled(surrogate: Surrogate, count: int, rng: np.random.Generator) -> Array:
    """Random steps from the best point. Exact runs crowd there, and can leave a model sure of a false top."""
    seen, space = surrogate.seen, surrogate.space
    lengths = np.exp(rng.uniform(np.log(POLL_STEPS[0]), np.log(POLL_STEPS[1]), (count, 1)))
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


def _with_fewer_losses(surrogate: Surrogate, rng: np.random.Generator) -> Array:
    """The best point, if losses should be rarer somewhere than they seem."""
    model, loss, points = surrogate.overall, surrogate.loss, surrogate.points[surrogate.region.rows]
    assert loss and model.shift
    shift, typical = model.shift, model.objectives(model.predict_means(points))[:, 0] + loss(points)
    hoped = loss.hoped_for(points, typical, rng)
    hopeful = replace(model, shift=lambda points: shift(points) + loss(points) - hoped(points))
    return incumbent_of(hopeful, surrogate.domain, points, FINAL._replace(caution=1e-9), rng).points
