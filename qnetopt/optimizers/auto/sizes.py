"""How `auto` cuts a budget into cycles, points and runs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from qnetopt.optimizers.interface import Progress

UNPLANNED = 120  # runs that are assumed while a budget in time has shown no pace
SMALL = 250  # runs: a larger budget gets a wide survey, more cycles, and maybe a second strategy
CYCLES, CYCLES_EACH, MOST_CYCLES = 16, 2, 28  # of Bayesian optimization: in all, per value, and at most
POINTS, POINTS_EACH = 140, 10  # in all and per value, before it puts runs into repeats
CYCLE_POINTS = 40  # and in one cycle
SURVEY_SHARE, SURVEY_EACH, LEAST_SURVEY = 0.2, 4, 6  # of a small budget; runs per value; and runs in all
WIDE_SURVEY, SURVEY_REPEATS = 0.12, 0.25  # of a large budget; and of the later runs per point
MOST_RUNS, MOST_POINTS = 20_000, 1000  # in a cycle
BOLD, BOLD_RUNS = 3, 96  # a bold search makes this many times fewer cycles, if each then has these runs
LAST_CYCLE = 1.5  # of the usual size, at most, so that no scraps are left
EACH_WORKER = 8  # runs in a cycle, so that few workers wait at its end


class Size(NamedTuple):
    points: int
    runs: int  # of each, in one cycle
    cycles: int = (
        1  # that simulate these points. Where the user has set short cycles, one is not worth a fit.
    )


@dataclass(frozen=True)
class Sizes:
    progress: Progress
    values: int
    fixed: int | None  # a cycle's runs, where the user has set them

    @property
    def budget(self) -> int:
        return self.progress.planned_runs or UNPLANNED

    @property
    def large(self) -> bool:
        return self.budget > SMALL

    @property
    def survey_runs(self) -> int:
        usual = min(SURVEY_SHARE * self.budget, SURVEY_EACH * (self.values + 1))
        return int(min(max(usual, WIDE_SURVEY * self.budget * self.large, LEAST_SURVEY), MOST_RUNS))

    @property
    def cycles(self) -> int:
        """A large budget gets one more per value."""
        return min(CYCLES + CYCLES_EACH * self.values, MOST_CYCLES) + self.values * self.large

    @property
    def repeats(self) -> float:
        return self.budget / (POINTS + POINTS_EACH * self.values)

    def of_probe(self) -> Size:
        return self._split(self._runs(LEAST_SURVEY), 1)

    def of_survey(self, made: int) -> Size:
        """It goes on while all values are equal."""
        runs = self._runs(self.survey_runs - made if made < self.survey_runs else self.budget / self.cycles)
        return self._split(runs, 1 if made >= self.survey_runs else math.ceil(SURVEY_REPEATS * self.repeats))

    def of_model(self, single: bool) -> Size:
        """`single` gives each point one run."""
        runs, left = self._runs(wanted := self.budget / self.cycles), self.progress.runs_left
        if left and not (self.fixed or self.progress.wanted) and left < LAST_CYCLE * runs:
            runs = left
        cycles = self._cycles_for(wanted, 1 if single else self.repeats)
        each = 1 if single else max(round(self.repeats / cycles), math.ceil(runs / CYCLE_POINTS))
        return self._split(runs, each, cycles)

    def of_strategy(self, least_runs: int, cycles: int, most_points: int, bold: bool, whole: bool) -> Size:
        """A strategy that needs its points `whole` gets no fewer than in a cycle."""
        planned = self.progress.planned_runs or 0
        if bold and planned // (cycles // BOLD) >= BOLD_RUNS:
            cycles //= BOLD
        least = min(least_runs, max(LEAST_SURVEY, planned // LEAST_SURVEY))
        runs = self._runs(wanted := 2 * round(max(least, math.sqrt(planned) / 2, planned / cycles) / 2))
        if self.progress.wanted and whole:
            runs = min(max(runs, wanted), MOST_RUNS, self.progress.runs_left or MOST_RUNS)
        each = math.ceil(max(runs, wanted * bool(self.progress.wanted)) / most_points)
        return self._split(runs, each, self._cycles_for(wanted, wanted / most_points))

    def _cycles_for(self, runs: float, each: float) -> int:
        return max(round(min(runs / self.fixed, each)), 1) if self.fixed and not self.progress.wanted else 1

    def _runs(self, wanted: float) -> int:
        progress, workers = self.progress, self.progress.workers
        wanted = min(max(wanted, progress.overhead_runs, 2), MOST_RUNS)
        each = min(EACH_WORKER, (progress.planned_runs or 0) // (10 * workers)) if workers > 1 else 0
        runs = (
            min(progress.wanted, MOST_RUNS) or self.fixed or workers * max(round(wanted / workers), each, 1)
        )
        return max(min(runs, progress.runs_left or runs), 1)

    def _split(self, runs: int, each: int, cycles: int = 1) -> Size:
        each = max(each, math.ceil(runs / MOST_POINTS))
        if self.progress.wanted:
            left = self.progress.runs_left or math.inf
            each = int(min(each, left, MOST_RUNS))
            return Size(math.ceil(min(runs, left - each + 1) / each), each)
        each = min(each, runs)
        each = runs // round(runs / each)  # this leaves the fewest over
        return Size(runs // each, each, cycles)
