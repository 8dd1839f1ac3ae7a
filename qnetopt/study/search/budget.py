"""Enforces the budget, which no other module does."""

import math
import time
from dataclasses import replace

from qnetopt.common.results import Gap
from qnetopt.config.experiment import Experiment
from qnetopt.config.schema import Budget
from qnetopt.optimizers.interface import BATCH, UNPLANNED, Progress
from qnetopt.storage.ledger import Ledger
from qnetopt.study.search import gap_limit

GAP_HORIZON = 2  # the runs that a search with a gap plans for, over those that it has made


class Meter:
    """Reads what has been spent off the ledger. Its clock goes on from the time before any interruption."""

    def __init__(self, experiment: Experiment, ledger: Ledger) -> None:
        budget = experiment.require_search()
        self.runs_per_point = experiment.file.runs_per_point
        self.block_runs = experiment.block_runs
        if budget.runs:  # it counts rounds, in whole blocks
            rounds = budget.runs // experiment.goal.round_runs
            budget = budget.model_copy(update={"runs": rounds - rounds % self.block_runs})
        self.given = budget
        if experiment.eager and budget.cycles is not None:  # it has no cycles of a fixed size
            options = experiment.method.options
            batch = getattr(options, "batch", 0) or BATCH
            cycle_runs = getattr(options, "cycle_runs", 0) or batch * self.runs_per_point
            runs = (budget.cycles + 1) * cycle_runs
            budget = Budget(
                cycles=None, runs=min(runs, budget.runs or runs), time=budget.time, gap=budget.gap
            )
        self.budget = budget
        self.ledger = ledger
        self.origin = time.perf_counter() - ledger.seconds

    def seconds(self) -> float:
        """Return the search's wall time so far, with that before any interruption."""
        return time.perf_counter() - self.origin

    def out_of_time(self) -> bool:
        """Return whether the time is up. However short the time, a search makes one run."""
        late = self.budget.time is not None and self.seconds() >= self.budget.time
        return late and self.ledger.totals()["runs"] > 0

    def spent(self) -> bool:
        """Return whether any limit has been reached."""
        return self.reached() is not None

    def reached(self) -> str | None:
        """Return the name of a limit that has been reached, if any."""
        look = self.ledger.closing.get("gap")
        limits = {
            "gap": gap_limit.is_met(self.budget, look),
            "runs": self.points_left(1) == 0,
            "cycles": self.budget.cycles is not None and self.ledger.cycles > self.budget.cycles,
            "time": self.out_of_time(),
            "unknown_gap": gap_limit.is_hopeless(self.budget, look),
        }
        return next((name for name, reached in limits.items() if reached), None)

    def ended_by(self) -> str:
        """Return why a search that has ended did so."""
        limit = self.reached()
        if limit is None and self.points_left(self.runs_per_point) == 0:  # too few runs are left for a point
            limit = "runs"
        if limit == "runs" and self.budget.runs != self.given.runs:  # an eager search counts cycles as runs
            limit = "cycles"
        return limit or "no_point_left"

    @property
    def gap(self) -> Gap | None:
        """Return the gap at the latest look, which only a budget with a gap takes."""
        look = self.ledger.closing.get("gap")
        return look["gaps"][-1] if look else None

    def points_left(self, cost: float) -> int | None:
        """Return how many more points of `cost` full-effort runs each fit, or None if runs are unlimited."""
        if self.budget.runs is None:
            return None
        runs_left = max(self.budget.runs - self.ledger.promised, 0)
        return int(runs_left / cost + 1e-9)

    def progress(self, workers: int) -> Progress:
        """Return the progress that the optimizer is told between cycles."""
        budget = self.budget
        ledger = self.ledger
        shares = []  # the part that is spent of each limit
        plans = []  # the total of runs that each limit allows
        if budget.cycles is not None:
            shares.append(ledger.cycles / max(budget.cycles, 1))
            plans.append((budget.cycles + 1) * BATCH * self.runs_per_point)
        if budget.runs is not None:
            shares.append(ledger.promised / budget.runs)
            plans.append(budget.runs)
        if budget.time is not None:
            share = ledger.seconds / budget.time
            # A time limit that will not be reached must not change a search that is limited otherwise.
            if share > max(shares, default=0) and (not plans or share > 0.1):
                shares.append(share)
                plans.append(int(ledger.cost / share))
        if budget.gap is not None:  # it may end the search at any time, so plan only for the near future
            plan = int(max(GAP_HORIZON * ledger.promised, UNPLANNED * self.block_runs))
            if plan < min(plans, default=math.inf):
                shares.append(ledger.promised / plan)
                plans.append(plan)
        only_time = budget.cycles is None and budget.runs is None and budget.time is not None
        share = min(max(shares, default=0), 1)
        planned = min(plans, default=None)
        pace = (workers, self._overhead_runs(), budget.time) if only_time else (1, 0, None)
        return Progress(share, self.points_left(1), planned, budget.cycles is not None, *pace)

    def eager_progress(self, workers: int, run_s: float | None) -> Progress:
        """Return the progress that the optimizer is told on the eager schedule.

        Runs that are still going would make the pace seem slow, so the workers and `run_s` give it.
        """
        progress = self.progress(workers)
        limit_s = self.budget.time
        if progress.seconds and limit_s and self.budget.gap is None:
            left_s = max(limit_s - self.seconds(), 0)
            planned = int(self.ledger.promised + workers * left_s / run_s) if run_s else None
            progress = replace(progress, share=1 - left_s / limit_s, planned_runs=planned, overhead_runs=0)
        return replace(progress, running=self.ledger.running())

    def _overhead_runs(self) -> int:
        """Return how many runs would take as long as the last cycle's work besides simulating.

        Simulating has a fixed cost too, so this errs low, and rises cycle by cycle.
        """
        if not (closing := self.ledger.closing):
            return 0
        other = closing["training_s"] + closing["acquisition_s"] + closing["other_s"]
        return int(self.ledger.last_cost * other / max(closing["simulation_s"], 1e-6))

    def share(self) -> float:
        """Return the spent part of the budget at any moment, for the progress bar."""
        budget = self.budget
        asked = [opened for opened in self.ledger.open.values() if not opened.record["given"]]
        shares = [self.seconds() / budget.time if budget.time else 0]
        if budget.gap is not None and (gap := self.gap):  # the bound falls about as the runs rise
            shares.append(1 / max(budget.gap_ratio(gap), 1.05))
        if budget.runs:
            shares.append(self.ledger.spent / budget.runs)
        if budget.cycles is not None:
            part = asked[0].batch.made.mean() if asked else 0
            shares.append((self.ledger.cycles + part) / (budget.cycles + 1))
        return float(min(max(shares), 1))
