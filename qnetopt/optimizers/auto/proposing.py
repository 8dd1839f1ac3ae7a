"""This module fills a cycle with the points that the models choose."""

from dataclasses import replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.box import Box
from qnetopt.models.climbing import nearby
from qnetopt.models.domain import Domain
from qnetopt.models.incumbent import Incumbent
from qnetopt.models.observations import Observations
from qnetopt.optimizers.auto import branches, region
from qnetopt.optimizers.auto.acquisition import STRETCH, Acquisition
from qnetopt.optimizers.auto.belief import Belief, View
from qnetopt.optimizers.auto.schedule import SIGNALS, Schedule, ramp
from qnetopt.optimizers.auto.selection import Selection
from qnetopt.optimizers.auto.sites import relocated

# At first, this share of a cycle explores with inflated uncertainty, in case the models are overconfident.
EXPLORING_SHARE = 0.35
# This share of the region's points explores likewise, throughout the budget.
LOCAL_EXPLORING_SHARE = 0.3
# This share of a late cycle with little noise polls around the best point, in case the models mislead.
POLLING_SHARE = 0.3
# With a large budget and little noise, this share is drawn about the incumbent, to follow narrow valleys.
DRAWN = 0.5
# This share of an early cycle goes to other branches than the incumbent's, which may hold the optimum.
RIVAL_BRANCH_SHARE = 0.5
# From this share of the budget an exact search runs each incumbent, since only a measured point can win.
LATE_SHARE = 0.8
# The acquisition allows for only this many of the newest running points, as each enlarges its covariances.
MOST_RUNNING = 150
# A single run is repeated if its leave-one-out error exceeds this many standard deviations.
OUTLIER_THRESHOLD = 4
# This share of a budget may repeat points, in case a simulator that seems exact has rare noise.
CHECKED_SHARE = 0.025
# Those repeats are limited to this many runs, since they are wasted if the simulator is exact.
MOST_CHECKS = 12
# A residual of this many standard deviations of all values may be noise, even if the model expects it.
LARGE_RESIDUAL = 1.0


def doubted(seen: Observations, belief: Belief, budget: int) -> Array:
    """Return the points to run again. That shows noise, and tells a narrow peak from a lucky run."""
    loo_errors = np.where(seen.runs == 1, _standardized_loo_errors(seen, belief), -1)
    rows: list[int] = []
    if seen.noisy:
        extremes = {int(seen.merit.argmax()), int(loo_errors.argmax())}
        rows = [row for row in sorted(extremes) if loo_errors[row] > OUTLIER_THRESHOLD]
    elif not seen.noiseless:
        rows = _rows_that_can_show_noise(seen)[:1]
    else:  # noise that strikes seldom has most likely struck the points that fit worst
        wanted = min(CHECKED_SHARE * budget, MOST_CHECKS) - (seen.made - len(seen.points))
        suspect = (loo_errors > OUTLIER_THRESHOLD) | ((seen.runs == 1) & _unpredictable(seen, belief))
        suspect_rows = [row for row in np.argsort(-loo_errors) if suspect[row]]
        rows = suspect_rows[: max(int(wanted), 0)]
    return np.asarray(seen.points[rows])


def _rows_that_can_show_noise(seen: Observations) -> list[int]:
    """Return the rows whose repeats can show noise, the best first. Those at a term's bound cannot."""
    at_bound = np.zeros(len(seen.points), bool)
    for runs, exact in zip(seen.term_runs, seen.exact_terms, strict=True):
        if not exact:
            at_bound[runs.rows] |= runs.at_bound
    rows = seen.ranking()
    return rows[np.lexsort((seen.runs[rows], at_bound[rows]))].tolist()


def _standardized_loo_errors(seen: Observations, belief: Belief) -> Array:
    """Return each point's largest error, in standard deviations, were it left out of the models."""
    loo_errors = np.zeros(len(seen.points) + 1)  # the last is that of the cheap runs
    posterior = belief.whole.posterior
    for model in posterior.models[: posterior.terms.count]:
        rows = model.data.sites.rows
        np.maximum.at(loo_errors, model.data.rows, np.abs(model.left_out_errors))
        set_aside = np.delete(rows, model.data.runs.rows)
        loo_errors[set_aside] = np.inf
    return loo_errors[:-1]


def _unpredictable(seen: Observations, belief: Belief) -> Array:
    """Mark the points that the others predict badly. A model that takes noise for detail has many."""
    marked = np.zeros(len(seen.points) + 1, bool)  # the last is that of the cheap runs
    posterior = belief.whole.posterior
    for model in posterior.models[: posterior.terms.count]:
        residuals = np.abs(model.process.left_out[0])
        marked[model.data.rows[residuals > LARGE_RESIDUAL * np.std(model.process.table.values)]] = True
    return marked[:-1]


def propose(
    belief: Belief, chosen: Selection, runs: float, schedule: Schedule, rng: np.random.Generator
) -> None:
    """Fill `chosen` with points that get so many `runs` each."""
    seen = chosen.seen
    share = schedule.progress.share
    runs_left = (1 - share) * schedule.budget

    def acquire(view: View, domain: Domain, counts: dict[float, int]) -> None:
        """Add so many points for each stretch of the uncertainty."""
        counts = {stretch: count for stretch, count in counts.items() if count}
        if not counts:
            return
        running = np.vstack([chosen.running[-MOST_RUNNING:], chosen.points])
        running = running[view.posterior.box.outside(seen.space.features(running)) == 0]
        incumbent = _to_beat(seen, view.incumbent) if domain.branch is None else view.incumbent
        acquisition = Acquisition(view.posterior, domain, incumbent, running, list(counts), runs_left, rng)
        candidates = acquisition.candidates
        rows = acquisition.challengers(list(counts.values()), chosen.refuses(candidates.points))
        if seen.noisy and len(rows):
            rows = relocated(acquisition, rows, candidates.run_noises() / runs, rng)
        chosen.add(candidates.points[rows])

    if seen.noiseless and not seen.goal.several and (belief.local or belief.binding or share > LATE_SHARE):
        chosen.add(belief.trusted.incumbent.points)
    if seen.space.conditions and not seen.goal.several:
        count = chosen.part(RIVAL_BRANCH_SHARE * (1 - share**2))
        if count:
            chosen.add(branches.untried(seen, count, rng))
            if rival := branches.rival(seen, belief, rng):
                acquire(*rival, {1: min(count, chosen.missing)})
    if not seen.goal.several:
        _add_model_free_points(belief, chosen, schedule, rng)
    explorers = chosen.part(EXPLORING_SHARE * (1 - share**2))
    if belief.local:
        count = int((1 + share) / 2 * (chosen.part(1) - explorers) + rng.random())
        local_explorers = int(LOCAL_EXPLORING_SHARE * count + rng.random())
        acquire(belief.local, belief.domain, {1: count - local_explorers, STRETCH: local_explorers})
    explorers = min(explorers, chosen.part(1))
    acquire(belief.whole, belief.domain, {1: chosen.part(1) - explorers, STRETCH: explorers})
    if chosen.missing:
        posterior, incumbent = belief.trusted
        near = nearby(seen.space, posterior.box, incumbent.points, chosen.count, rng)
        chosen.add(rng.permutation(np.vstack([near, seen.space.sample(chosen.count, rng)])))


def _add_model_free_points(
    belief: Belief, chosen: Selection, schedule: Schedule, rng: np.random.Generator
) -> None:
    """Add random points around the best one. The less noise there is, the more are added."""
    seen = chosen.seen
    signal_strength = ramp(belief.warm.region.signal, SIGNALS)
    best = seen.points[seen.ranking()[0]] if seen.noiseless else belief.trusted.incumbent.leaders[0]

    box = Box.whole(seen.space)
    polled = chosen.part(POLLING_SHARE * signal_strength * schedule.progress.share)
    chosen.add(nearby(seen.space, box, best[None], polled, rng))

    drawn = chosen.part(DRAWN * signal_strength * schedule.largeness)
    chosen.add(region.draws(belief.neighbours, best, drawn, rng))


def _to_beat(seen: Observations, incumbent: Incumbent) -> Incumbent:
    """Return the incumbent, or without noise the best that was measured."""
    if not seen.noiseless:
        return incumbent
    points = seen.winners(len(incumbent.points) + 20)
    rows = seen.rows_of(points)
    if seen.shortfall[rows[0]] > 0:
        return replace(incumbent, feasible=False)
    return replace(incumbent, points=points, objectives=seen.measured.objectives[rows], feasible=True)
