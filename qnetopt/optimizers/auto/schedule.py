"""This module cuts a budget into cycles, points and runs, and decides when the gradients take over."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qnetopt.optimizers.interface import UNPLANNED, Progress

# Between these numbers of runs, a budget comes to afford a wide design and more cycles.
LARGE_BUDGET = (150, 400)
# The models get this many cycles. More cycles adapt sooner, but each costs a fit.
CYCLES = 16
# Each dimension adds this many cycles, since it leaves more to learn.
CYCLES_PER_DIMENSION = 2
# A small budget has at most this many cycles, so that each still has several runs.
MOST_CYCLES = 28
# A budget makes this many points before it puts runs into repeats, since a model can take only so many.
POINTS = 300
# Each dimension adds this many points, since it leaves more space to cover.
POINTS_PER_DIMENSION = 10
# Between these signal-to-noise ratios, a large budget's cycles grow shorter.
SIGNALS = (4, 40)
# A cycle has this multiple of the usual length at the strongest signal, where each cycle is a step forward.
SHORTEST_CYCLE = 0.4
# It has this multiple at the weakest signal, where few runs would hardly change the models.
LONGEST_CYCLE = 2
# The acquisition chooses at most this many points in a cycle, which bounds its time.
CYCLE_POINTS = 40
# The design takes this share of a small budget, which leaves most of it to the models.
DESIGN_SHARE = 0.2
# That design has at most this many runs per dimension, which is enough for a first model.
DESIGN_RUNS_PER_DIMENSION = 4
# A design has at least this many runs, so that a model can be fitted at all.
LEAST_DESIGN = 6
# The design takes this share of a large budget, which can afford to look for other peaks.
WIDE_DESIGN_SHARE = 0.12
# A design's points get this share of the later runs per point, since coverage matters more than precision.
DESIGN_REPEATS = 0.25
# The ascent aims at this many cycles in a budget, since it takes only one step in each.
GRADIENT_CYCLES = 80
# Such a cycle has at least this many runs if the budget allows, so that a gradient rests on several pairs.
GRADIENT_RUNS = 24
# It has at most this many points, and further runs repeat them.
GRADIENT_POINTS = 400
# A cycle has at most this many runs, however large the budget is.
MOST_RUNS = 20_000
# A cycle has at most this many points, unless there are more workers.
MOST_POINTS = 1000
# The last cycle may have this multiple of the usual size, so that no scraps are left.
LAST_CYCLE = 1.5
# Each worker gets this many runs in a cycle, so that few workers wait at its end.
RUNS_PER_WORKER = 8
# Between these numbers of relevant dimensions, the gradients' share of the budget grows. A model of a sum
# learns less from a run than a gradient of each output does, so many outputs count as more dimensions.
DENSE = (25, 70)
# Between these numbers of features, the models' trial shrinks to nothing, and the gradients start at once.
WIDE = (120, 250)
# The models' trial takes this share of the budget, to find out whether only a few dimensions matter.
TRIAL_SHARE = 0.2
# The trial takes this many runs per dimension if that is more, since each must show its relevance.
TRIAL_RUNS_PER_DIMENSION = 6


def ramp(value: float, ends: tuple[float, float]) -> float:
    """Return a number that rises from 0 to 1 between the ends, evenly in the logarithm."""
    return float(np.clip(math.log(max(value, 1e-9) / ends[0]) / math.log(ends[1] / ends[0]), 0, 1))


class Size(NamedTuple):
    """A size says how many points a proposal has, and how often each is run."""

    points: int
    runs: int  # per point, in one cycle
    cycles: int = 1  # these points are run in several if the user's cycles are too short to be worth a fit


@dataclass(frozen=True)
class Schedule:
    """A schedule gives the sizes that suit one stage of a search. They vary gradually with the budget."""

    progress: Progress
    dimension: int
    fixed: int | None  # a cycle's runs, where the user has set them
    noisy: bool  # or else each point gets one run

    @property
    def budget(self) -> int:
        """Return the planned number of runs, or a stand-in if none is planned."""
        return self.progress.planned_runs or UNPLANNED

    @property
    def is_free(self) -> bool:
        """Return whether a cycle may have any size, without leaving workers idle or a wish unmet."""
        return not (self.fixed or self.progress.wanted or self.progress.workers > 1)

    @property
    def largeness(self) -> float:
        """Return a number that rises from 0 for a small budget to 1 for a large one."""
        return ramp(self.budget, LARGE_BUDGET)

    @property
    def design_runs(self) -> int:
        """Return the number of runs in the initial design."""
        usual = min(DESIGN_SHARE * self.budget, DESIGN_RUNS_PER_DIMENSION * (self.dimension + 1))
        wide = WIDE_DESIGN_SHARE * self.budget * self.largeness
        return int(min(max(usual, wide, LEAST_DESIGN), MOST_RUNS if self.noisy else MOST_POINTS))

    @property
    def cycles(self) -> float:
        """Return the number of cycles into which the models cut the budget."""
        usual = min(CYCLES + CYCLES_PER_DIMENSION * self.dimension, MOST_CYCLES)
        return usual + min(self.dimension, 30) * self.largeness

    @property
    def repeats(self) -> float:
        """Return the runs per point with which the budget makes as many points as a model can take."""
        return self.budget / (POINTS + POINTS_PER_DIMENSION * self.dimension)

    @property
    def repeats_matter(self) -> bool:
        """Return whether the budget is so large that a noisy point gets more than two runs."""
        return self.repeats > 2

    def handover(self, features: int, relevant: float, outputs: int) -> float:
        """Return the share of the budget from which the gradients propose, if so many features matter."""
        trial = min(max(TRIAL_SHARE, TRIAL_RUNS_PER_DIMENSION * self.dimension / self.budget), 1)
        trial *= 1 - ramp(features * outputs**0.5, WIDE)
        if not trial:
            return 0
        return max(trial, 1 - ramp(relevant * outputs**0.25, DENSE))

    def of_design(self, made: int, first: bool) -> Size:
        """Return the size of a cycle without a model, after so many runs."""
        if made >= self.design_runs:  # there is nothing to model, so more points are of more use than repeats
            return self._split(self._runs(self.budget / self.cycles), 1)
        runs = self.design_runs - made
        # The first cycle is short where it has to show the pace, the noise, or the number of outputs.
        if first and (self.repeats_matter or self.dimension > DENSE[0] or not self.progress.planned_runs):
            runs = LEAST_DESIGN
        return self._split(self._runs(runs), math.ceil(DESIGN_REPEATS * self.repeats))

    def of_models(self, signal: float) -> Size:
        """Return the size of a cycle that the models choose, at this `signal` over the noise near the best.

        Where noise is what limits a search, few and long cycles do. Elsewhere each cycle is a step forward.
        """
        progress = self.progress
        noisiness = 1 - ramp(signal, SIGNALS) if self.noisy else 0.5
        length = (SHORTEST_CYCLE * (LONGEST_CYCLE / SHORTEST_CYCLE) ** noisiness) ** self.largeness
        wanted = length * self.budget / self.cycles
        repeats = length * self.repeats
        runs = self._runs(wanted)
        size_is_set = self.fixed or progress.wanted
        if progress.runs_left and progress.runs_left < LAST_CYCLE * runs and not size_is_set:
            runs = progress.runs_left
        cycles = 1
        if self.fixed and self.noisy and not progress.wanted:
            cycles = max(round(min(wanted / self.fixed, repeats)), 1)
        each = max(round(repeats / cycles), math.ceil(runs / CYCLE_POINTS), 1)
        return self._split(runs, each, cycles)

    def beside_cheap_runs(self, size: Size) -> Size:
        """Return a size in which very few full runs go one by one, as each corrects the cheap ones' bias."""
        return Size(1, 1) if self.is_free and self.budget < self.cycles else size

    def of_gradients(self) -> Size:
        """Return the size for the gradients, which learn from a proposal's points together."""
        planned = self.progress.planned_runs or 0
        least = min(GRADIENT_RUNS, max(LEAST_DESIGN, planned // LEAST_DESIGN))
        wanted = 2 * round(max(least, math.sqrt(planned) / 2, planned / GRADIENT_CYCLES) / 2)
        runs = self._runs(wanted)
        if self.progress.wanted:
            runs = min(max(runs, wanted), MOST_RUNS, self.progress.runs_left or MOST_RUNS)
        return self._split(runs, math.ceil(runs / GRADIENT_POINTS))

    def gradient_cycles(self, size: Size) -> float:
        """Return how many cycles of this size the budget holds."""
        if not self.progress.planned_runs:
            return GRADIENT_CYCLES
        return max(self.budget / (size.points * size.runs), 4)

    def _runs(self, wanted: float) -> int:
        """Return the nearest number of runs that suits the user's cycles, the workers and the budget."""
        progress = self.progress
        if progress.wanted:
            runs = min(progress.wanted, MOST_RUNS)
        elif self.fixed:
            runs = self.fixed
        else:
            wanted = min(max(wanted, progress.overhead_runs, 2), MOST_RUNS)
            each = max(round(wanted / progress.workers), 1)
            if progress.workers > 1:
                affordable = (progress.planned_runs or 0) // (10 * progress.workers)
                each = max(each, min(RUNS_PER_WORKER, affordable))
            runs = progress.workers * each
        return max(min(runs, progress.runs_left or runs), 1)

    def _split(self, runs: int, each: int, cycles: int = 1) -> Size:
        """Return a size of about so many `runs`, with about `each` per point, or one if there is no noise."""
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
