"""How `auto` cuts a budget into cycles, points and runs."""

import math
from dataclasses import dataclass

from qnetopt.optimizers.interface import Progress

UNPLANNED = 120  # runs that are assumed while a budget in time has shown no pace
SMALL = 250  # runs: a larger budget gets a wide survey, more cycles, and maybe a second strategy
CYCLES, CYCLES_EACH, MOST_CYCLES = 16, 2, 28  # of Bayesian optimization: in all, per value, and at most
POINTS, POINTS_EACH = 140, 10  # in all and per value, before it puts runs into repeats
CYCLE_POINTS = 40  # and in one cycle
SURVEY_SHARE, SURVEY_EACH, LEAST_SURVEY = 0.2, 4, 6  # of a small budget; runs per value; and runs in all
WIDE_SURVEY, SURVEY_REPEATS = 0.12, 0.25  # of a large budget; and of the later runs per point
MOST_RUNS, MOST_POINTS = 20_000, 1000  # in a cycle
LAST_CYCLE = 1.5  # of the usual size, at most, so that no scraps are left
EACH_WORKER = 8  # runs in a cycle, so that few workers wait at its end


@dataclass(frozen=True)
class Sizes:
    """A size is a cycle's points, and the runs of each."""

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

    def of_probe(self) -> tuple[int, int]:
        return self._split(self._runs(LEAST_SURVEY), 1)

    def of_survey(self, made: int) -> tuple[int, int]:
        """It goes on while all values are equal."""
        runs = self._runs(self.survey_runs - made if made < self.survey_runs else self.budget / self.cycles)
        return self._split(runs, 1 if made >= self.survey_runs else math.ceil(SURVEY_REPEATS * self.repeats))

    def of_model(self, exact: bool) -> tuple[int, int]:
        runs, left = self._runs(self.budget / self.cycles), self.progress.runs_left
        if left and not self.fixed and left < LAST_CYCLE * runs:
            runs = left
        return self._split(runs, 1 if exact else max(round(self.repeats), math.ceil(runs / CYCLE_POINTS)))

    def of_strategy(self, least_runs: int, cycles: int, most_points: int) -> tuple[int, int]:
        planned = self.progress.planned_runs or 0
        least = min(least_runs, max(LEAST_SURVEY, planned // LEAST_SURVEY))
        runs = self._runs(2 * round(max(least, math.sqrt(planned) / 2, planned / cycles) / 2))
        return self._split(runs, math.ceil(runs / most_points))

    def _runs(self, wanted: float) -> int:
        progress, workers = self.progress, self.progress.workers
        wanted = min(max(wanted, progress.overhead_runs, 2), MOST_RUNS)
        each = min(EACH_WORKER, (progress.planned_runs or 0) // (10 * workers)) if workers > 1 else 0
        runs = self.fixed or workers * max(round(wanted / workers), each, 1)
        return max(min(runs, progress.runs_left or runs), 1)

    def _split(self, runs: int, each: int) -> tuple[int, int]:
        each = min(max(each, math.ceil(runs / MOST_POINTS)), runs)
        if self.fixed:  # no later cycle makes up for a remainder
            each = runs // round(runs / each)
        return runs // each, each
