"""Makes the fresh runs of a search's finalists, and decides how many they get."""

import time
from dataclasses import dataclass

import numpy as np

from qnetopt.analysis.repeats import are_alike
from qnetopt.common import limits
from qnetopt.common.arrays import Array
from qnetopt.config.run_counts import least_final_runs
from qnetopt.goal.assessment import assess
from qnetopt.storage.batch import Results
from qnetopt.storage.ledger import START
from qnetopt.study.checks import steady_columns
from qnetopt.study.evaluation import HOPELESS, watched
from qnetopt.study.failing import refuse_misspelt
from qnetopt.study.search.final_count import NOISELESS_RUNS
from qnetopt.study.search.recorder import Recorder
from qnetopt.study.status import Watch

GROWTH = 4  # of the runs, from one look at a verdict on rare events to the next
MOST_GROWN_S = 90  # the longest that a point's fresh runs may take because of that


@dataclass(frozen=True)
class FreshRuns:
    """Holds the runs of some points by their labels, all on the same seeds."""

    results: dict[str, Results]
    noiseless: bool = False  # they were cut short, as all agreed
    risk_share: float = 1  # of a verdict's chance to be wrong, which is left for this look at them


class FreshRunMaker:
    """Journals every run, so a resumed search makes only those that are missing or failed."""

    def __init__(self, recorder: Recorder, watch: Watch) -> None:
        self.recorder = recorder
        self.watch = watch
        self.experiment = recorder.writer.experiment
        self.ledger = recorder.writer.ledger
        self.retried: set[str] = set()  # the labels whose failed runs this process has tried again

    def make(self, points: dict[str, Array], runs: int) -> FreshRuns:
        """Give each point so many runs. If the file names no number, stop early or go on as they show."""
        if "final_runs" in self.experiment.file.model_fields_set:
            return FreshRuns(self.make_exactly(points, runs))
        risk_share = 0.5  # each look halves it, so that all together keep the confidence
        may_end_early = runs > NOISELESS_RUNS >= least_final_runs(self.experiment.goal)
        if may_end_early and not self._has_shown_noise():
            results = self._make_first(points, NOISELESS_RUNS, runs)
            if all(map(_all_alike, results.values())) and not self._needs_more_events(results, risk_share):
                return FreshRuns(results, True, risk_share)
        results = self.make_exactly(points, runs)
        while self._needs_more_events(results, risk_share) and self._can_afford(points, GROWTH * runs):
            runs *= GROWTH
            risk_share /= 2
            results = self.make_exactly(points, runs)
        return FreshRuns(results, False, risk_share)

    def make_exactly(self, points: dict[str, Array], runs: int) -> dict[str, Results]:
        """Give each point so many runs."""
        return self._make_first(points, runs, runs)

    def _has_shown_noise(self) -> bool:
        went_on = any(batch.made[NOISELESS_RUNS:].any() for batch in self.ledger.batches.values())
        return self.ledger.trace.noisy or went_on

    def _needs_more_events(self, results: dict[str, Results], risk_share: float) -> bool:
        """Return whether more runs could settle a verdict. None can show that a chance is exactly zero."""
        if not self.experiment.goal.constrains_outputs:
            return False
        verdicts = []
        for label, fresh in results.items():
            if label != START:
                assessment = assess(self.experiment.goal, fresh.points[0], fresh.outputs, risk_share)
                verdicts.extend(assessment["constraints"])
        if any(verdict["verdict"] == "broken" for verdict in verdicts) and not self.experiment.goal.several:
            return False
        open_margins = [verdict["margin"] for verdict in verdicts if verdict.get("cause") == "few_events"]
        return any(margin["mean"] or margin["sem"] for margin in open_margins)

    def _can_afford(self, points: dict[str, Array], runs: int) -> bool:
        batches = [self.ledger.batches[label] for label in points]
        if any(len(batch.seeds) >= runs for batch in batches):  # that was decided before an interruption
            return True
        seconds = GROWTH * sum(self.ledger.final_seconds[label] for label in points)
        return seconds <= MOST_GROWN_S and runs <= limits.FINAL_RUNS

    def _make_first(self, points: dict[str, Array], runs: int, planned: int) -> dict[str, Results]:
        """Make the first `runs` of each point's `planned` ones, and return them."""
        ledger = self.ledger
        for label, point in points.items():
            if label not in ledger.batches or len(ledger.batches[label].seeds) < planned:
                self.recorder.writer.write({"type": "final", "of": label, "point": point, "runs": planned})
            self._make_missing(label, runs)
        like = None if self.experiment.final else ledger.latest  # no fresh run may define a rare output
        results = {}
        for label in points:
            batch = ledger.batches[label]
            results[label] = batch.results(like, np.arange(len(batch.seeds)) < runs)
        return results

    def _make_missing(self, label: str, runs: int) -> None:
        """Make a point's missing runs, and retry those that failed before an interruption.

        The cause of their failure may be gone.
        """
        batch = self.ledger.batches[label]
        origin = time.perf_counter() - self.ledger.final_seconds[label]
        waiting = ~batch.made
        waiting[runs:] = False
        if label not in self.retried:
            waiting[[failure["run"] for failure in batch.failures]] = True
            self.retried.add(label)
        titles = {START: "runs of the starting point", "branch": "runs of another branch"}
        title = titles.get(label.split()[0], "final runs")
        if not self.ledger.space.size:
            title = "runs"

        def hopeless() -> bool:  # a search has shown that runs can succeed
            return not (self.ledger.space.size or batch.blocks) and tried >= HOPELESS

        tried = 0
        for done in watched(
            self.recorder.dispatcher, batch, np.flatnonzero(waiting), title, self.watch, hopeless
        ):
            if done and not (self.ledger.space.size or batch.blocks):
                refuse_misspelt(self.experiment.goal, done.blocks)
                tried += done.made
            self.recorder.keep(label, done, final_s=time.perf_counter() - origin)


def _all_alike(results: Results) -> bool:
    values = results.outputs.values[:, steady_columns(results.outputs)]
    return not results.failures and are_alike(values, values[:1])
