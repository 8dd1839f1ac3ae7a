"""`auto`'s ask and tell. It sees a goal's terms, and never how the goal was spelt."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto import effort
from qnetopt.optimizers.auto.incumbent import Domain, spaces_of
from qnetopt.optimizers.auto.models.failures import failing_of
from qnetopt.optimizers.auto.models.goal_model import Function
from qnetopt.optimizers.auto.proposers import bayesian, cross_entropy, design, evolution
from qnetopt.optimizers.auto.proposers.gradients import Gradients, starting_point
from qnetopt.optimizers.auto.proposers.selection import Selection
from qnetopt.optimizers.auto.recommend import Knowledge
from qnetopt.optimizers.auto.schedule import Schedule, Size
from qnetopt.optimizers.auto.state import Repeat, State
from qnetopt.optimizers.auto.surrogate import Surrogate
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.interface import Progress, Proposal
from qnetopt.optimizers.leaders import Best
from qnetopt.optimizers.observations import Observations

LEAST_POINTS = 3  # that make a model
DESIGNED = 0.9  # the share of the design that will do, as repeats may leave some runs over
CREDIT = 0.5  # the share of it that earlier runs can stand for, as they may have covered only a part
SEED_GROUP = 8  # points that share their seeds


class Engine:
    """A cycle has `cycle_runs` if the user has set them, or `budget_cycle_runs` under a budget in cycles."""

    def __init__(self, seen: Observations, cycle_runs: int | None, budget_cycle_runs: int) -> None:
        self.seen, self.space, self.spaces = seen, seen.space, spaces_of(seen.space)
        self.cycle_runs, self.budget_cycle_runs = cycle_runs, budget_cycle_runs
        self.state, self.guides, self.earlier_runs = State(), list[Function](), 0
        self.given = seen.points  # that the user, the guides or another version chose
        self.gradients: Gradients | None = None
        self.again: Proposal | None = None  # the last cycle's points, if they were meant for more cycles
        # What `fit` derives from the above.
        self.known = Knowledge(seen)
        self.doubted = seen.points  # whose repeats would show whether noise blinds the surrogate
        self.unfitted: Progress | None = None  # what it was given, if it had nothing to do yet

    def tell(self, cycle: Cycle, rng: np.random.Generator) -> None:
        """The observations have been told already."""
        self.earlier_runs, self.again = self.seen.made if cycle.earlier else self.earlier_runs, None
        if cycle.given:
            self.given = np.vstack([self.given, cycle.points])[-len(self.seen.points) :]
            return
        self.state = state = State.from_memo(cycle.memo)
        if (plan := state.perturbation) and plan.describes(cycle):
            if self.gradients is None or self.gradients.terms is not self.seen.terms:
                self.gradients = Gradients(self.seen, plan.start)
            self.gradients.tell(cycle, plan, rng)
        if (repeat := state.repeat) and not cycle.failed.any():
            state = replace(
                state, repeat=replace(repeat, cycles=repeat.cycles - 1) if repeat.cycles > 1 else None
            )
            self.again = Proposal(cycle.points, int(cycle.runs.max()), cycle.luck, state.to_memo())

    def fit(self, progress: Progress, rng: np.random.Generator) -> dict[str, float]:
        self.unfitted = progress if self.again and progress.share < 1 and not progress.wanted else None
        return {} if self.unfitted else self._fit(progress, rng)

    def ask(self, progress: Progress, rng: np.random.Generator) -> Proposal:
        if self.again and self.unfitted and not progress.wanted:
            return self.again
        known, schedule = self.knowledge(rng), self._schedule(progress)
        if self.gradients or self._gradients_are_due(schedule, known.surrogate):
            return self._by_gradients(schedule, rng)
        if proposal := self._by_cheap_runs(known.surrogate, progress, rng):
            return proposal
        if known.surrogate is None:
            return self._by_design(schedule, rng)
        due = self.seen.noisy and schedule.distribution_may_begin() and not known.elite
        if self.state.ellipsoid or (due and evolution.one_model_fails(known.surrogate)):
            return self._by_distribution(known.surrogate, schedule, rng)
        return self._by_acquisition(known.surrogate, schedule, rng)

    def best(self) -> Best | None:
        if self.unfitted and (repeat := self.state.repeat):
            return Best(repeat.best, repeat.objective)
        return self.known.best(np.random.default_rng(0))

    def knowledge(self, rng: np.random.Generator) -> Knowledge:
        if self.unfitted:
            self._fit(self.unfitted, rng)
        self.unfitted = None
        return self.known

    def model(self) -> dict[str, Any] | None:
        if self.gradients:
            return self.gradients.arrays()
        return self.known.surrogate.unguided().arrays() if self.known.surrogate else None

    def _schedule(self, progress: Progress) -> Schedule:
        fixed = self.cycle_runs or (self.budget_cycle_runs if progress.counts_cycles else None)
        return Schedule(progress, self.space.size, fixed, self.seen.noisy)

    def _designed(self, schedule: Schedule) -> int:
        return self.seen.made - self.earlier_runs + min(self.earlier_runs, int(CREDIT * schedule.design_runs))

    def _gradients_are_due(self, schedule: Schedule, surrogate: Surrogate | None) -> bool:
        seen, share = self.seen, schedule.progress.share
        if not (seen.terms and seen.terms.count) or seen.goal.several or self.state.ellipsoid:
            return False
        features = self.space.features(seen.points[:1]).shape[1]
        handover = schedule.handover(
            features, surrogate.dimensions if surrogate else 1, seen.terms.addend_count
        )
        return handover < 1 and handover <= share and not design.is_flat(seen, share)

    def _fit(self, progress: Progress, rng: np.random.Generator) -> dict[str, float]:
        seen, state, schedule = self.seen, self.state, self._schedule(progress)
        self.known = Knowledge(seen, gradients=self.gradients)
        if self.gradients:
            return self.gradients.errors()
        made = self._designed(schedule) + min(len(progress.running), seen.made)
        ready = (
            state.cycles
            or (seen.cheap and seen.cheap.terms)
            or made >= DESIGNED * schedule.design_runs
            or progress.share >= 1
        )
        if not ready or design.is_flat(seen, progress.share):
            return {}
        failing = failing_of(seen)
        rows = seen.sound_rows[failing.beyond(self.space.features(seen.points[seen.sound_rows])) == 0]
        if len(rows) < LEAST_POINTS or (not state.cycles and self._gradients_are_due(schedule, None)):
            return {}
        domain, runs = Domain(self.spaces, failing.beyond), seen.made - self.earlier_runs
        surrogate = Surrogate(seen, rows, domain, state.warm, state.ellipsoid, runs, self.guides, rng)
        elite, self.doubted = cross_entropy.elite_if_blind(surrogate, state.model_is_blind)
        self.known = Knowledge(seen, surrogate, elite)
        return {"gaussian_process": surrogate.trusted.error()}

    def _by_cheap_runs(
        self, surrogate: Surrogate | None, progress: Progress, rng: np.random.Generator
    ) -> Proposal | None:
        """Or the first full ones, against which they are measured. A budget in cycles has none to spare."""
        seen, state = self.seen, replace(self.state, repeat=None)
        if not seen.goal.effort or progress.counts_cycles or state.ellipsoid:
            return None
        if not (seen.made or len(progress.running)):  # so that even the shortest search has a winner
            return Proposal(design.middle_of(self.space, rng), 1, memo=state.to_memo())
        level = (
            effort.level_for(seen.goal.effort, self.space.size, progress)
            if state.effort is None
            else state.effort
        )
        cheap, points = effort.CheapRuns(seen, level, progress), seen.points[:0]
        if state.effort is None:
            points = cheap.design(rng)
        elif seen.cheap and not surrogate and len(paired := cheap.to_pair()):
            return Proposal(paired, 1, memo=state.to_memo())
        elif surrogate and surrogate.has_cheap_runs and cheap.left:
            chosen = Selection(seen, max(effort.CYCLE, progress.wanted), progress.running, rng)
            bayesian.propose(surrogate, chosen, cheap.cost, progress, rng)
            points, state = cheap.among(surrogate, chosen.points), replace(state, warm=surrogate.warm)
        return (
            Proposal(points, 1, memo=replace(state, effort=level).to_memo(), effort=level)
            if len(points)
            else None
        )

    def _by_design(self, schedule: Schedule, rng: np.random.Generator) -> Proposal:
        size = schedule.of_design(self._designed(schedule), first=not self.seen.made)
        chosen = Selection(self.seen, size.points, schedule.progress.running, rng)
        cross_entropy.around_survivor(self.seen, chosen, rng)
        design.propose(self.seen, chosen, schedule.repeats_matter, rng)
        return Proposal(chosen.final(), size.runs, memo=replace(self.state, repeat=None).to_memo())

    def _by_acquisition(self, surrogate: Surrogate, schedule: Schedule, rng: np.random.Generator) -> Proposal:
        elite, progress = self.known.elite, schedule.progress
        size = schedule.of_models(1, 1) if elite else schedule.of_models(1 + self.seen.estimates.curved)
        if surrogate.has_cheap_runs:
            size = schedule.beside_cheap_runs(size)
        chosen = Selection(self.seen, size.points, progress.running, rng)
        cross_entropy.around_survivor(self.seen, chosen, rng)
        chosen.repeat(self.doubted if len(self.doubted) else bayesian.doubted(surrogate, self.state.cycles))
        if elite:
            chosen.add(elite.sample(size.points, cross_entropy.width_at(progress.share), rng))
        bayesian.propose(
            surrogate, chosen, size.runs * size.cycles, progress, rng, not surrogate.cheap_runs_explore
        )
        return self._proposal(surrogate, chosen.final(), size, State(model_is_blind=bool(elite)))

    def _by_distribution(
        self, surrogate: Surrogate, schedule: Schedule, rng: np.random.Generator
    ) -> Proposal:
        noise = self.state.ellipsoid.noise if self.state.ellipsoid else 1.0
        size = schedule.of_distribution(noise)
        haste = math.prod(size) / schedule.distribution_runs(noise)
        points, ellipsoid = evolution.propose(surrogate, size, haste, schedule.progress.share, rng)
        return self._proposal(surrogate, points, size, State(ellipsoid=ellipsoid))

    def _by_gradients(self, schedule: Schedule, rng: np.random.Generator) -> Proposal:
        if (gradients := self.gradients) is None:
            best = self.known.best(rng)
            assert best
            start = best.point if self.known.surrogate else starting_point(self.seen, self.given, rng)
            gradients = Gradients(self.seen, start)
        size = schedule.of_gradients()
        points, plan = gradients.ask(
            size.points, schedule.progress.share, schedule.gradient_cycles(size), rng
        )
        memo, rows = replace(self.state, perturbation=plan, repeat=None).to_memo(), np.arange(len(points))
        return Proposal(points, size.runs, np.where(rows < plan.paired, rows // 2, rows), memo, whole=True)

    def _proposal(self, surrogate: Surrogate, points: Array, size: Size, state: State) -> Proposal:
        repeat = Repeat(size.cycles - 1, *best) if size.cycles > 1 and (best := self.best()) else None
        state = replace(
            state, warm=surrogate.warm, cycles=self.state.cycles + 1, repeat=repeat, effort=self.state.effort
        )
        # One lucky seed must not vouch for many points, nor set the level of a margin or a front.
        apart = self.seen.failed.any() or surrogate.loss or surrogate.binding.any() or self.seen.goal.several
        return Proposal(
            points, size.runs, None if apart else np.arange(len(points)) // SEED_GROUP, state.to_memo()
        )
