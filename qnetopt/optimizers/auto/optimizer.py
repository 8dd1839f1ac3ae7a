"""`auto`: it sizes the cycles, finds out whether there is noise, and leaves the search to a strategy."""

import math
from typing import Any

import numpy as np
from pydantic import Field

from qnetopt.common import limits
from qnetopt.common.arrays import Array
from qnetopt.common.settings import Count, Settings
from qnetopt.goal import Goal
from qnetopt.optimizers.auto.strategy import Strategy
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.interface import BATCH, Optimizer, Progress, Proposal
from qnetopt.optimizers.leaders import Best
from qnetopt.space import Space

FEW = 30  # dimensions
MOST_CYCLES = 80  # unless a cycle would pass MOST_RUNS
MOST_RUNS = 20_000


class Auto(Optimizer):
    """Surrogate-guided search that needs no tuning. It chooses its own runs per point."""

    replicates = True
    memo_version, older_memos = 2, (1,)

    class Options(Settings):
        cycle_runs: Count | None = Field(None, ge=6, le=limits.RUNS_PER_CYCLE)
        """Runs per cycle. By default it follows from the budget. Raise it to keep many workers busy."""

    def __init__(self, options: Any, space: Space, runs_per_point: int) -> None:
        from qnetopt.optimizers.auto.gradient_search import GradientSearch
        from qnetopt.optimizers.auto.posterior_search import PosteriorSearch

        super().__init__(options, space, runs_per_point)
        self.strategy: Strategy = PosteriorSearch(space) if space.size <= FEW else GradientSearch(space)
        self.started = False
        self.noisy = False  # two runs at one point have differed

    @classmethod
    def for_goal(cls, options: Any, goal: Goal, runs_per_point: int) -> Optimizer:
        from qnetopt.optimizers.auto.output_search import OutputSearch
        from qnetopt.optimizers.auto.projected_search import ProjectedSearch

        if not goal.plain and (goal.several or goal.space.size <= FEW):
            return OutputSearch.for_goal(options, goal, runs_per_point)
        auto: Any = super().for_goal(options, goal, runs_per_point)
        if not goal.plain:  # its centre is repeated in every cycle, so it takes noise for granted
            auto.strategy, auto.reads_goal, auto.noisy = ProjectedSearch(goal), True, True
        return auto

    def ask(self, progress: Progress, rng: np.random.Generator) -> Proposal:
        runs, leader = self._cycle_runs(progress), self.leaders.best()
        if leader is None and self.leaders.failing:
            return Proposal(self.space.sample(min(runs, 1000), rng), 1)
        if (
            leader is None
            and self.space.size <= FEW
            and (progress.planned_runs or 0) >= 36 * self.space.size**2
        ):
            # Where a sixth of the budget can cover the space, look everywhere first.
            survey = min(
                (progress.planned_runs or 0) // 6, max(30, 6 * self.space.size) * self.space.size, 1000
            )
            fixed = self.options.cycle_runs or progress.counts_cycles
            return Proposal(self.space.sample(runs if fixed else max(runs, survey), rng), 1)
        most = self.strategy.most_points if self.noisy and self.started else 1000
        each = math.ceil(runs / most)
        count = runs // each
        again = [leader.point] if leader and not self.noisy and count > 2 else []
        cycles = max((progress.planned_runs or 0) / runs, 4) if progress.planned_runs else MOST_CYCLES
        points, memo = self.strategy.ask(count - len(again), progress.share, cycles, rng)
        rows = np.arange(count)
        luck = np.where(rows < memo.get("apart", count), rows // memo["group"], rows)
        return Proposal(np.vstack([points, *again]), each, luck, memo)

    def _cycle_runs(self, progress: Progress) -> int:
        planned, workers = progress.planned_runs or 0, progress.workers
        if self.options.cycle_runs or progress.counts_cycles:
            runs = self.options.cycle_runs or BATCH * self.runs_per_point
        else:
            least = min(self.strategy.least_runs, max(6, planned // 6))
            runs = 2 * round(min(max(least, math.sqrt(planned) / 2, planned / MOST_CYCLES), MOST_RUNS) / 2)
            if workers > 1:  # several runs for each, so that few wait at the end of a cycle
                runs = workers * max(round(runs / workers), min(8, planned // (10 * workers)), 1)
        return max(1, min(runs, progress.runs_left or runs))

    def tell(self, cycle: Cycle, rng: np.random.Generator) -> None:
        before = self.leaders.best()
        super().tell(cycle, rng)
        if not self.noisy:
            repeated = cycle.objective[(cycle.points == before.point).all(axis=1)] if before else np.zeros(0)
            known = before.objective if before else 0
            varied = np.r_[
                cycle.sem / (np.abs(cycle.objective) + 1e-300),
                np.abs(repeated - known) / (abs(known) + 1e-300),
            ]
            self.noisy = bool((varied > 1e-12).any())
        self.strategy.tell(cycle, rng)
        if cycle.outdated and len(cycle.points) >= self.strategy.least_runs - 1 and not cycle.failed.all():
            self.strategy.start_among(cycle.points[cycle.failed == 0])
        elif not cycle.memo and (leader := self.leaders.best()):  # points that the strategy did not choose
            self.strategy.start_at(leader.point)
        self.started |= bool(cycle.memo)

    def fit(self, progress: Progress, rng: np.random.Generator) -> dict[str, float]:
        return self.strategy.fit(progress.share, rng)

    def best(self) -> Best | None:
        return (self.strategy.best if self.noisy else None) or self.leaders.winner()

    def recommend(self, rng: np.random.Generator) -> Array | None:
        """Without noise, the best point that was simulated is the best that is known."""
        point = self.strategy.recommend(rng) if self.noisy else None
        return point if point is not None else leader.point if (leader := self.leaders.best()) else None

    def model(self) -> dict[str, Any] | None:
        return self.strategy.model()

    def dependence(self) -> Array | None:
        return self.strategy.dependence()
