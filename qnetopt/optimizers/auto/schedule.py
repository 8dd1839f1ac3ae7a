"""How a budget is cut into cycles, points and runs, and when the gradients take over. All goes by degrees."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qnetopt.optimizers.interface import UNPLANNED, Progress

LARGE = (150, 400)  # runs, between which a budget comes to get a wide design and more cycles
CYCLES, CYCLES_EACH, MOST_CYCLES = 16, 2, 28  # of the models: in all, per dimension, and at most
POINTS, POINTS_EACH = 140, 10  # in all and per dimension, before it puts runs into repeats
CYCLE_POINTS = 40  # and in one cycle
DESIGN_SHARE, DESIGN_EACH, LEAST_DESIGN = 0.2, 4, 6  # of a small budget; runs per dimension; and runs in all
WIDE_DESIGN, DESIGN_REPEATS = 0.12, 0.25  # of a large budget; and of the later runs per point
DISTRIBUTION_CYCLES = (16, 80)  # in a budget: where noise hides all differences, and where it hides none
DISTRIBUTION_POINTS, DISTRIBUTION_SHARE = 24, 0.7  # in a cycle; and of a large budget
GRADIENT_CYCLES, GRADIENT_RUNS, GRADIENT_POINTS = 80, 24, 400  # in a budget; a cycle's least; and its most
MOST_RUNS, MOST_POINTS = 20_000, 1000  # in a cycle
LAST_CYCLE = 1.5  # of the usual size, at most, so that no scraps are left
EACH_WORKER = 8  # runs in a cycle, so that few workers wait at its end
# Between these, the gradients' share of the budget grows. A model of the sum learns less from a run than a
# gradient of each addend does, so many addends count as more dimensions.
DENSE, WIDE = (25, 70), (120, 250)  # in the dimensions that matter; and in all features
TRIAL_SHARE, TRIAL_EACH = 0.2, 6  # of the budget, and runs per dimension, for finding the few that matter


def ramp(value: float, ends: tuple[float, float]) -> float:
    """From 0 to 1, evenly in the logarithm."""
    return float(np.clip(math.log(max(value, 1e-9) / ends[0]) / math.log(ends[1] / ends[0]), 0, 1))


def large(progress: Progress) -> float:
    return ramp(progress.planned_runs or UNPLANNED, LARGE)


class Size(NamedTuple):
    points: int
    runs: int  # of each, in one cycle
    cycles: int = (
        1  # that simulate these points. Where the user has set short cycles, one is not worth a fit.
    )


@dataclass(frozen=True)
class Schedule:
    progress: Progress
    dimension: int
    fixed: int | None  # a cycle's runs, where the user has set them
    noisy: bool  # or else each point gets one run

    @property
    def budget(self) -> int:
        return self.progress.planned_runs or UNPLANNED

    @property
    def design_runs(self) -> int:
        usual = min(DESIGN_SHARE * self.budget, DESIGN_EACH * (self.dimension + 1))
        wide = WIDE_DESIGN * self.budget * large(self.progress)
        return int(min(max(usual, wide, LEAST_DESIGN), MOST_RUNS if self.noisy else MOST_POINTS))

    @property
    def cycles(self) -> float:
        return min(CYCLES + CYCLES_EACH * self.dimension, MOST_CYCLES) + min(self.dimension, 30) * large(
            self.progress
        )

    @property
    def repeats(self) -> float:
        return self.budget / (POINTS + POINTS_EACH * self.dimension)

    @property
    def repeats_matter(self) -> bool:
        return self.repeats > 2

    def handover(self, features: int, relevant: float, addends: int) -> float:
        """The share of the budget from which the gradients propose. `relevant` features matter."""
        trial = min(max(TRIAL_SHARE, TRIAL_EACH * self.dimension / self.budget), 1)
        trial *= 1 - ramp(features * addends**0.5, WIDE)
        return trial and max(trial, 1 - ramp(relevant * addends**0.25, DENSE))

    def of_design(self, made: int, first: bool) -> Size:
        """The `first` cycle is short where it has to show the pace, the noise, or the number of addends."""
        runs = self.design_runs - made if made < self.design_runs else self.budget / self.cycles
        if first and (self.repeats_matter or self.dimension > DENSE[0] or not self.progress.planned_runs):
            runs = LEAST_DESIGN
        # It goes on while there is nothing to model, and then more points are of more use than more runs.
        return self._split(
            self._runs(runs), math.ceil(DESIGN_REPEATS * self.repeats) if made < self.design_runs else 1
        )

    def of_models(self, least_each: int, most_each: int = MOST_RUNS) -> Size:
        runs, left = self._runs(wanted := self.budget / self.cycles), self.progress.runs_left
        if left and not (self.fixed or self.progress.wanted) and left < LAST_CYCLE * runs:
            runs = left
        cycles = self._cycles_for(wanted, min(self.repeats, most_each))
        each = max(round(self.repeats / cycles), math.ceil(runs / CYCLE_POINTS), least_each)
        return self._split(runs, min(each, most_each), cycles)

    def beside_cheap_runs(self, size: Size) -> Size:
        """Very few full runs go one by one, as each corrects the cheap ones' bias for the next."""
        alone = self.budget < self.cycles and not (
            self.fixed or self.progress.wanted or self.progress.workers > 1
        )
        return Size(1, 1) if alone else size

    def distribution_may_begin(self) -> bool:
        begin = 1 - DISTRIBUTION_SHARE * large(self.progress)
        return begin <= self.progress.share < min((1 + begin) / 2, 0.9)

    def distribution_runs(self, noise: float) -> float:
        """Per cycle. Precision takes many, as each narrows it by a limited factor, but not under `noise`."""
        cycles = DISTRIBUTION_CYCLES[1] * (DISTRIBUTION_CYCLES[0] / DISTRIBUTION_CYCLES[1]) ** math.sqrt(
            noise
        )
        return max(self.budget / cycles, math.sqrt(self.budget) / 2, LEAST_DESIGN)

    def of_distribution(self, noise: float) -> Size:
        runs = self._runs(wanted := self.distribution_runs(noise))
        each = max(round(max(runs, wanted * bool(self.progress.wanted)) / DISTRIBUTION_POINTS), 1)
        return self._split(runs, each, self._cycles_for(wanted, wanted / DISTRIBUTION_POINTS))

    def of_gradients(self) -> Size:
        """They learn from a proposal's points together, so that has no fewer than a cycle."""
        planned = self.progress.planned_runs or 0
        least = min(GRADIENT_RUNS, max(LEAST_DESIGN, planned // LEAST_DESIGN))
        runs = self._runs(
            wanted := 2 * round(max(least, math.sqrt(planned) / 2, planned / GRADIENT_CYCLES) / 2)
        )
        if self.progress.wanted:
            runs = min(max(runs, wanted), MOST_RUNS, self.progress.runs_left or MOST_RUNS)
        return self._split(runs, math.ceil(runs / GRADIENT_POINTS))

    def gradient_cycles(self, size: Size) -> float:
        """How many of this size the budget holds."""
        return (
            max(self.budget / (size.points * size.runs), 4) if self.progress.planned_runs else GRADIENT_CYCLES
        )

    def _cycles_for(self, runs: float, each: float) -> int:
        if not (self.fixed and self.noisy) or self.progress.wanted:
            return 1
        return max(round(min(runs / self.fixed, each)), 1)

    def _runs(self, wanted: float) -> int:
        progress, workers = self.progress, self.progress.workers
        wanted = min(max(wanted, progress.overhead_runs, 2), MOST_RUNS)
        each = min(EACH_WORKER, (progress.planned_runs or 0) // (10 * workers)) if workers > 1 else 0
        runs = (
            min(progress.wanted, MOST_RUNS) or self.fixed or workers * max(round(wanted / workers), each, 1)
        )
        return max(min(runs, progress.runs_left or runs), 1)

    def _split(self, runs: int, each: int, cycles: int = 1) -> Size:
        if not self.noisy:
            return Size(min(runs, max(MOST_POINTS, self.progress.workers)), 1)
        each = max(each, math.ceil(runs / MOST_POINTS))
        if self.progress.wanted:
            left = self.progress.runs_left or math.inf
            each = int(min(each, left, MOST_RUNS))
            return Size(math.ceil(min(runs, left - each + 1) / each), each)
        each = min(each, runs)
        each = runs // round(runs / each)  # this leaves the fewest over
        return Size(runs // each, each, cycles)
