"""`auto`: it chooses the strategy. docs/auto.md gives the rule."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from qnetopt.common import limits
from qnetopt.common.arrays import Array, is_among
from qnetopt.common.settings import Count, Settings
from qnetopt.goal import Goal
from qnetopt.optimizers.auto.noise import NoiseWatch
from qnetopt.optimizers.auto.sizes import MOST_POINTS, Sizes
from qnetopt.optimizers.auto.strategy import Strategy
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.interface import BATCH, Optimizer, Progress, Proposal
from qnetopt.optimizers.leaders import Best
from qnetopt.space import Space

FEW, MANY = 30, 64  # values: up to which Gaussian processes always guide the search, and up to which they can
MOST_CHOICES = 100  # of all categoricals, for Bayesian optimization
HURRY_S = 15  # a shorter budget in time would mostly go into Bayesian optimization's own computing
# Whole numbers with over this many levels make terraces, on which Bayesian optimization stalls, if there are
# this many of them.
LEVELS, TERRACED = 10, 6
MANY_USERS = 4  # from which the users' own gradients tell more than a model of their sum
HANDOVER = (0.3, 0.6)  # the shares of a large budget between which a search distribution may take over


class Auto(Optimizer):
    """Surrogate-guided search that needs no tuning. It chooses its own runs per point."""

    replicates = eager = True
    memo_version, older_memos = 2, (1,)

    class Options(Settings):
        cycle_runs: Count | None = Field(None, ge=6, le=limits.RUNS_PER_CYCLE)
        """Runs per cycle. By default it follows from the budget. Raise it to keep many workers busy."""

    def __init__(self, options: Any, space: Space, runs_per_point: int) -> None:
        from qnetopt.optimizers.auto.bayesian.search import BayesianSearch
        from qnetopt.optimizers.auto.gradient_search import GradientSearch
        from qnetopt.optimizers.auto.posterior_search import PosteriorSearch
        from qnetopt.optimizers.auto.prices import Prices

        super().__init__(options, space, runs_per_point)
        self.noise, self.prices = NoiseWatch(), Prices(space)
        self.refiner = PosteriorSearch(space, self.prices) if space.size <= FEW else None
        self.strategy: Strategy = self.refiner or GradientSearch(space)
        wide = space.discrete & ~space.categorical & (space.high - space.low >= LEVELS)
        self.terraced = space.size <= FEW and int(wide.sum()) >= TERRACED
        suits = space.size <= MANY and (space.high[space.categorical] + 1).sum() <= MOST_CHOICES
        # Until the other begins.
        self.first = BayesianSearch(space, self.noise, self.prices) if suits else None
        self.leaving = False  # `fit` has found that the strategy's turn has come
        self.started = False
        self.again: Proposal | None = None  # the last cycle's points, if they were meant for more cycles
        self.unfitted: Progress | None = None  # meanwhile, what `fit` was given

    @classmethod
    def for_goal(cls, options: Any, goal: Goal, runs_per_point: int) -> Optimizer:
        from qnetopt.optimizers.auto.output_search import OutputSearch
        from qnetopt.optimizers.auto.projected_search import ProjectedSearch

        if not goal.plain and (goal.several or goal.space.size <= FEW):
            return OutputSearch.for_goal(options, goal, runs_per_point)
        auto: Any = super().for_goal(options, goal, runs_per_point)
        if not goal.plain:  # its centre is repeated in every cycle, so it takes noise for granted
            auto.strategy, auto.first = ProjectedSearch(goal), None
            auto.reads_goal = auto.noise.noisy = True
        return auto

    def _heed(self, guides: list[Callable[[Array], Array]]) -> None:
        if self.first:
            self.first.guides = guides

    def _sizes(self, progress: Progress) -> Sizes:
        by_cycles = BATCH * self.runs_per_point if progress.counts_cycles else None
        return Sizes(progress, self.space.size, self.options.cycle_runs or by_cycles)

    def _passed_over(self, sizes: Sizes) -> bool:
        """Whether the search should begin without Bayesian optimization."""
        seconds = sizes.progress.seconds
        return (seconds is not None and seconds < HURRY_S) or (self.terraced and sizes.large)

    def ask(self, progress: Progress, rng: np.random.Generator) -> Proposal:
        if self.again and not progress.wanted:
            return self.again
        proposal = self._new(progress, rng)
        if proposal.memo.get("cycles", 1) > 1 and (best := self.best()):
            proposal.memo["best"] = best._asdict()
        return proposal

    def _new(self, progress: Progress, rng: np.random.Generator) -> Proposal:
        sizes, strategy, leader = self._sizes(progress), self.strategy, self.leaders.best()
        unknown = self.space.size > FEW or not progress.planned_runs  # the number of users, or the runs' pace
        if self.first and not self.leaving and (self.first.cycles or not self._passed_over(sizes)):
            if unknown and not self.first.pooled.made:
                return self.first.survey(sizes.of_probe(), progress.running, rng)
            return self.first.ask(sizes, rng)
        most = strategy.most_points if self.noise.noisy and (self.started or self.leaving) else MOST_POINTS
        count, each, lasting = sizes.of_strategy(
            strategy.least_runs, strategy.most_cycles, most, self.terraced, strategy.whole
        )
        if leader is None and self.leaders.failing:
            return Proposal(self.space.sample(count, rng), 1)
        again = [leader.point] if leader and not self.noise.noisy and (count > 2 or progress.wanted) else []
        if progress.wanted and (self.noise.repeated or is_among(again, progress.running)):
            again = []
        count += count == len(again)
        planned = progress.planned_runs
        cycles = max(planned / (count * each * lasting), 4) if planned else strategy.most_cycles
        points, memo = strategy.ask(count - len(again), progress.share, cycles, rng)
        rows = np.arange(count)
        groups = np.where(rows < memo.get("apart", count), rows // memo["group"], rows)
        if strategy.whole and len(progress.running):  # it will have moved on before these points are told
            del memo["centre"]
        return Proposal(np.vstack([points, *again]), each, groups, memo | {"cycles": lasting}, strategy.whole)

    def tell(self, cycle: Cycle, rng: np.random.Generator) -> None:
        super().tell(cycle, rng)
        self.noise.add(cycle)
        self.prices.add(cycle)
        self.again = None
        if (left := cycle.memo.get("cycles", 1) - 1) and "best" in cycle.memo and not cycle.failed.any():
            memo = {"cycles": left, "best": cycle.memo["best"]}
            self.again = Proposal(cycle.points, int(cycle.runs.max()), cycle.luck, memo)
        self.started |= (own := "group" in cycle.memo)
        if own or (self.space.size > FEW and cycle.utilities.shape[1] >= MANY_USERS):
            self.first = None
        if self.first:
            self.first.tell(cycle)
        self.strategy.tell(cycle if own else replace(cycle, memo={}), rng)
        if cycle.outdated and len(cycle.points) >= self.strategy.least_runs - 1 and not cycle.failed.all():
            self.strategy.start_among(cycle.points[cycle.failed == 0])
        elif not cycle.memo and (leader := self.leaders.best()):  # points that no strategy chose
            self.strategy.start_at(leader.point)

    def fit(self, progress: Progress, rng: np.random.Generator) -> dict[str, float]:
        self.unfitted = progress if self.again and progress.share < 1 else None
        return {} if self.unfitted else self._fit(progress, rng)

    def _fit(self, progress: Progress, rng: np.random.Generator) -> dict[str, float]:
        sizes, self.leaving = self._sizes(progress), False
        self.prices.fit(progress)
        if self.first:
            errors, atlas = self.first.fit(sizes, rng), self.first.atlas
            due = sizes.large and HANDOVER[0] <= progress.share < HANDOVER[1] and self.noise.noisy
            if self.first.stranded and (leader := self.leaders.best()):
                self.strategy.start_at(leader.point)
            elif due and self.refiner and atlas and not self.first.elite and (atlas.uneven or atlas.strained):
                (self.refiner.refine if atlas.uneven else self.refiner.start_at)(atlas.trusted.peak)
            else:
                return errors
            self.leaving = True
        return self.strategy.fit(progress.share, rng)

    def best(self) -> Best | None:
        if self.again and self.unfitted:
            return Best(**self.again.memo["best"])
        return ((self.first or self.strategy).best if self.noise.noisy else None) or self.leaders.winner()

    def recommend(self, rng: np.random.Generator) -> Array | None:
        """Without noise, the best point that was simulated is the best that is known."""
        if self.unfitted:
            self._fit(self.unfitted, rng)
        point = (self.first or self.strategy).recommend(rng) if self.noise.noisy else None
        return point if point is not None else leader.point if (leader := self.leaders.best()) else None

    def model(self) -> dict[str, Any] | None:
        return (self.first or self.strategy).model()

    def dependence(self) -> Array | None:
        return self.strategy.dependence()
