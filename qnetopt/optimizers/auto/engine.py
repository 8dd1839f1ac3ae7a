"""This module is `auto`'s ask and tell. It sees a goal's terms, and never how the goal was spelt."""

from dataclasses import replace
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.box import Box
from qnetopt.models.cheap import guiding
from qnetopt.models.domain import Domain, spaces_of
from qnetopt.models.failures import FailingRegions
from qnetopt.models.inference import infer
from qnetopt.models.neighbours import Neighbours
from qnetopt.models.observations import Best, Observations
from qnetopt.models.stored import stored_posterior
from qnetopt.models.term_data import Trend
from qnetopt.optimizers.auto import design, effort, finishing, proposing, recommend
from qnetopt.optimizers.auto.belief import Belief
from qnetopt.optimizers.auto.gradients.ascent import Ascent, starting_point
from qnetopt.optimizers.auto.schedule import DENSE, Schedule
from qnetopt.optimizers.auto.selection import Selection
from qnetopt.optimizers.auto.state import Finish, Repeat, State
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.interface import Progress, Proposal

# A model needs this many points, since fewer cannot show a curvature.
LEAST_POINTS = 3
# This share of the design is enough for a model, since repeats may leave some runs over.
SUFFICIENT_DESIGN_SHARE = 0.9
# Earlier runs stand for at most this share of the design, since they may cover only part of the space.
EARLIER_RUNS_SHARE = 0.5
# This many points share their seeds. That sharpens comparisons, but no one seed decides a large cycle.
SEED_GROUP_SIZE = 8


class Engine:
    """The engine proposes a design, then points that the posterior chooses, or a gradient ascent."""

    def __init__(self, seen: Observations, cycle_runs: int | None, budget_cycle_runs: int) -> None:
        """Start a search. A cycle has `cycle_runs` if set, or `budget_cycle_runs` in a budget of cycles."""
        self.seen = seen
        self.space = seen.space
        self.spaces = spaces_of(seen.space)
        self.cycle_runs = cycle_runs
        self.budget_cycle_runs = budget_cycle_runs
        self.state = State()
        self.trends: list[Trend] = []
        self.earlier_runs = 0
        self.given = seen.points  # the points that the user, the guides or another version chose
        self.ascent: Ascent | None = None
        self.again: Proposal | None = None  # the last cycle's points, if they were meant for more cycles
        self._finish: Finish | None = None
        self._finishing = seen.points  # the points that it needs next
        self._belief: Belief | None = None
        self._planned = False  # the next cycle's points are known without models
        self._unfitted: Progress | None = None  # what `fit` was given then, until something needs the models

    def tell(self, cycle: Cycle, rng: np.random.Generator) -> None:
        """Take over a cycle's memo. The observations have been told already."""
        self.again = None
        if cycle.earlier:
            self.earlier_runs = self.seen.made
        if cycle.given:
            self.given = np.vstack([self.given, cycle.points])[-len(self.seen.points) :]
            return
        self.state = State.from_memo(cycle.memo)
        plan = self.state.perturbation
        repeat = self.state.repeat
        if plan and plan.describes(cycle):
            if self.ascent is None or self.ascent.terms is not self.seen.terms:
                start = self.ascent.centres[-1] if self.ascent else plan.start
                self.ascent = Ascent(self.seen, start)
            self.ascent.tell(cycle, plan, rng)
        if repeat and not cycle.failed.any():
            rest = replace(repeat, cycles=repeat.cycles - 1) if repeat.cycles > 1 else None
            memo = replace(self.state, repeat=rest).to_memo()
            self.again = Proposal(cycle.points, int(cycle.runs.max()), cycle.luck, memo)

    def fit(self, progress: Progress, rng: np.random.Generator) -> dict[str, float]:
        """Fit the models and return their errors, unless the next cycle's points are known without them."""
        schedule = self._schedule(progress)
        self._plan_finish(schedule)
        planned = self.again or (len(self._finishing) and schedule.is_free)
        self._planned = bool(planned) and progress.share < 1 and not progress.wanted
        if self._planned:
            self._unfitted = progress
            return {}
        self._unfitted = None
        self._belief = self._fit_belief(progress, rng)
        if self.ascent:
            error = self.ascent.tangent.gradients.error
            return {} if np.isnan(error) else {"slopes": error}
        if self._belief and (models := self._belief.trusted.posterior.models):
            return {"gaussian_process": models[0].error()}
        return {}

    def ask(self, progress: Progress, rng: np.random.Generator) -> Proposal:
        """Return the next proposal, from the first method that applies at this stage of the search."""
        schedule = self._schedule(progress)
        if self._planned and not progress.wanted:
            return self.again or Proposal(self._finishing[: progress.runs_left], 1, memo=self._memo())
        belief = self.belief(rng)
        if self.ascent or self._ascent_is_due(schedule, belief):
            return self._by_ascent(belief, schedule, rng)
        if proposal := self._by_cheap_runs(belief, schedule, rng):
            return proposal
        if belief is None:
            return self._by_design(schedule, rng)
        return self._by_acquisition(belief, schedule, rng)

    def belief(self, rng: np.random.Generator) -> Belief | None:
        """Return the cycle's models, and fit them now if `fit` put that off."""
        if self._unfitted:
            self._belief = self._fit_belief(self._unfitted, rng)
            self._unfitted = None
        return self._belief

    def best(self) -> Best | None:
        """Return the best point so far and its objective, without fitting anything."""
        if self._planned and (repeat := self.state.repeat):
            return Best(repeat.best, repeat.objective)
        if self.seen.noisy and self.ascent and self.ascent.objective.weight:
            return self.ascent.best(np.random.default_rng(0))
        return recommend.best_so_far(self.seen, self._belief)

    def winners(self, count: int, rng: np.random.Generator) -> Array:
        """Return the recommended point, or a front of at most `count` points."""
        belief = self.belief(rng)
        if self.ascent and (best := self.best()):
            return best.point[None]
        return recommend.winners(self.seen, belief, count, rng)

    def model(self) -> dict[str, Any] | None:
        """Return the model for model.pkl, which knows this search's own runs alone."""
        if self.ascent:
            return self.ascent.tangent.arrays(self.ascent.place)
        belief = self._belief  # never fitted here, since a clock decides when this is called
        if belief is None:
            return None
        posterior = belief.whole.posterior
        if self.trends:
            pools = belief.neighbours.for_whole_space(belief.whole.incumbent.points)
            posterior = infer(self.seen, pools, Box.whole(self.space), belief.warm.fits)[0]
        return stored_posterior(posterior)

    def _schedule(self, progress: Progress) -> Schedule:
        fixed = self.cycle_runs or (self.budget_cycle_runs if progress.counts_cycles else None)
        return Schedule(progress, self.space.acting_size, fixed, self.seen.noisy)

    def _memo(self, **changes: Any) -> dict[str, Any]:
        """Return the state for the next proposal's memo, with these changes."""
        state = replace(self.state, repeat=None, finish=self._finish)
        return replace(state, **changes).to_memo()

    def _plan_finish(self, schedule: Schedule) -> None:
        """Decide whether a local finish is under way, and which points it needs next."""
        seen = self.seen
        self._finishing = seen.points[:0]
        self._finish = None if self.ascent else finishing.next_finish(seen, self.state.finish, schedule)
        if self._finish and self._finish.reached is None:
            self._finishing = finishing.wanted_points(seen, self._finish)
            if not len(self._finishing):
                self._finish = finishing.ended(seen, self._finish)

    def _by_cheap_runs(
        self, belief: Belief | None, schedule: Schedule, rng: np.random.Generator
    ) -> Proposal | None:
        """Propose runs at a lower effort, or the full runs that calibrate them, if either is worth it."""
        seen = self.seen
        progress = schedule.progress
        if not seen.goal.effort or progress.counts_cycles:
            return None
        if not (seen.made or len(progress.running)):  # so that even the shortest search has a winner
            return Proposal(design.middle_of(self.space, rng), 1, memo=self._memo())
        level = self.state.effort
        if level is None:
            level = effort.level_for(seen.goal.effort, schedule)
        cheap = effort.CheapRuns(seen, seen.goal.effort.cost(level), schedule)
        points = seen.points[:0]
        warm = self.state.warm
        if self.state.effort is None:
            points = cheap.design(rng)
        elif seen.cheap and not belief and len(paired := cheap.to_pair()):
            return Proposal(paired, 1, memo=self._memo())
        elif belief and cheap.left and guiding(seen):
            chosen = Selection(seen, max(effort.CYCLE_POINTS, progress.wanted), progress.running, rng)
            proposing.propose(belief, chosen, cheap.cost, schedule, rng)
            points = cheap.among(belief.whole.posterior, chosen.points)
            warm = belief.warm
        if not len(points):
            return None
        return Proposal(points, 1, memo=self._memo(warm=warm, effort=level), effort=level)

    def _design_runs_made(self, schedule: Schedule) -> int:
        """Return the runs that count towards the design."""
        credit = min(self.earlier_runs, int(EARLIER_RUNS_SHARE * schedule.design_runs))
        return self.seen.made - self.earlier_runs + credit

    def _ascent_is_due(self, schedule: Schedule, belief: Belief | None) -> bool:
        """Return whether the gradient ascent should take over from the Gaussian processes."""
        seen = self.seen
        share = schedule.progress.share
        if not (seen.terms and seen.terms.count) or seen.goal.several or self.space.subsets:
            return False
        if seen.goal.scenarios and self.space.acting_size < DENSE[0]:  # each model has few dimensions
            return False
        relevant = belief.neighbours.dimensions if belief else 1
        handover = schedule.handover(seen.features.shape[1], relevant, len(seen.terms.columns))
        return handover < 1 and handover <= share and not design.is_flat(seen, share)

    def _fit_belief(self, progress: Progress, rng: np.random.Generator) -> Belief | None:
        """Return the belief, or None while there is too little to model or no use for a model."""
        seen = self.seen
        state = self.state
        schedule = self._schedule(progress)
        if self.ascent:
            return None
        made = self._design_runs_made(schedule) + min(len(progress.running), seen.made)
        has_cheap_runs = seen.cheap and len(seen.cheap.succeeded_rows)
        ready = (
            state.cycles
            or has_cheap_runs
            or made >= SUFFICIENT_DESIGN_SHARE * schedule.design_runs
            or progress.share >= 1
        )
        if not ready or design.is_flat(seen, progress.share):
            return None
        failing = FailingRegions.of(seen)
        rows = seen.succeeded_rows[failing.half_spaces.beyond(seen.features[seen.succeeded_rows]) == 0]
        if self._finish:
            rows = Neighbours.of(seen, rows).thinned()
        if len(rows) < LEAST_POINTS or (not state.cycles and self._ascent_is_due(schedule, None)):
            return None
        return Belief.of(seen, rows, Domain(self.spaces, failing), state.warm, self.trends, rng)

    def _by_design(self, schedule: Schedule, rng: np.random.Generator) -> Proposal:
        """Propose points that fill the space. One is run twice, to show whether there is noise."""
        seen = self.seen
        size = schedule.of_design(self._design_runs_made(schedule), first=not seen.made)
        chosen = Selection(seen, size.points, schedule.progress.running, rng)
        chosen.add(design.around_survivor(seen, size.points, rng))
        points = design.design(self.space, size.points, np.vstack([seen.points, chosen.running]), rng)
        if not (seen.noisy or seen.noiseless) and size.points > 2:
            if seen.made:
                run_once = [row for row in seen.ranking() if seen.runs[row] == 1]
                chosen.repeat(seen.points[run_once[:1]])
            elif schedule.repeats_matter:  # the rest of the design would repeat its points
                chosen.repeat(points[:1])
        chosen.add(points)
        return Proposal(chosen.final(), size.runs, memo=self._memo())

    def _by_acquisition(self, belief: Belief, schedule: Schedule, rng: np.random.Generator) -> Proposal:
        """Propose the points that the models choose, after any repeats and the local finish's points."""
        seen = self.seen
        progress = schedule.progress
        size = schedule.of_models(belief.warm.region.signal)
        if seen.cheap:
            size = schedule.beside_cheap_runs(size)
        chosen = Selection(seen, size.points, progress.running, rng)
        chosen.add(design.around_survivor(seen, size.points, rng))
        chosen.repeat(proposing.doubted(seen, belief, schedule.budget))
        chosen.add(self._finishing)
        proposing.propose(belief, chosen, size.runs * size.cycles, schedule, rng)
        points = chosen.final()
        best = self.best()
        repeat = Repeat(size.cycles - 1, *best) if size.cycles > 1 and best else None
        memo = self._memo(warm=belief.warm, cycles=self.state.cycles + 1, repeat=repeat)
        # One lucky seed must not vouch for many points, nor set the level of a margin or a front.
        independent_seeds = (
            seen.failed.any()
            or belief.binding
            or seen.goal.several
            or any(model.data.runs.bound for model in belief.whole.posterior.models)
        )
        seed_groups = None if independent_seeds else np.arange(len(points)) // SEED_GROUP_SIZE
        return Proposal(points, size.runs, seed_groups, memo)

    def _by_ascent(self, belief: Belief | None, schedule: Schedule, rng: np.random.Generator) -> Proposal:
        """Propose perturbations of the ascent's centre. Both points of a pair share their seeds."""
        ascent = self.ascent
        if ascent is None:
            best = self.best()
            start = best.point if belief and best else starting_point(self.seen, self.given, rng)
            ascent = Ascent(self.seen, start)
        size = schedule.of_gradients()
        points, plan = ascent.ask(size.points, schedule.progress.share, schedule.gradient_cycles(size), rng)
        rows = np.arange(len(points))
        seed_groups = np.where(rows < plan.paired, rows // 2, rows)
        memo = self._memo(perturbation=plan)
        return Proposal(points, size.runs, seed_groups, memo, whole=True)
