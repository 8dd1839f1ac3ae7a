"""A few runs, to see that the simulator works and how long a search would take."""

import math
from typing import Any

import numpy as np

from qnetopt.common.seeds import Purpose, Stream, generator, run_seeds
from qnetopt.config.experiment import Experiment
from qnetopt.execution.children import STANDARD_ERROR
from qnetopt.execution.dispatch import Dispatcher
from qnetopt.execution.pools import Workers, usable_cores
from qnetopt.execution.tasks import Setup
from qnetopt.optimizers.interface import BATCH
from qnetopt.storage.batch import Batch, Results
from qnetopt.study.checks import Checks
from qnetopt.study.evaluation import describe
from qnetopt.study.failing import all_failed


def trial(experiment: Experiment, jobs: int | None) -> dict[str, Any]:
    """The estimates leave out the optimizer's own time, and the first run's start-up and compiling."""
    file, jobs = experiment.file, Workers(jobs).jobs or usable_cores()
    points = np.vstack(
        [experiment.start_from, experiment.space.sample(8, generator(file.seed, Purpose.TRIAL, 0))]
    )
    setup = Setup.of(experiment.simulator, experiment.space, file.timeout)
    with experiment.document.locating(), Workers(1).open(setup, STANDARD_ERROR) as pool:
        dispatcher = Dispatcher(pool)

        def timed(runs: int, skipped: int = 0) -> tuple[Results, float]:
            batch, seconds = (
                Batch(points[:1], runs, run_seeds(file.seed, Stream.SEARCH, skipped + np.arange(runs))),
                0.0,
            )
            for done in filter(None, dispatcher.make(*batch.missing())):
                batch.add(done.blocks, done.failures)
                seconds += done.seconds
            return batch.results(), seconds / runs

        results, first_s = timed(1)
        if not results.any_sound:
            raise all_failed(experiment, None, results.failures[0], 1)
        first = describe(experiment.goal, results, first_s)
        second, run_s = timed(1, skipped=1)
        if setup.foreign() is None and run_s < 0.05:  # one run of a kernel is mostly overhead
            run_s = timed(math.ceil(0.3 / run_s))[1]
        warnings = Checks(dispatcher, second if second.any_sound else results, jobs > 1).warnings(points[1:])
    search_s = None
    if budget := file.budget:
        runs = math.inf if budget.cycles is None else (budget.cycles + 1) * BATCH * file.runs_per_point
        search_s = min(min(runs, budget.runs or math.inf) * run_s / jobs, budget.time or math.inf)
    final_s = (
        None if experiment.final else math.ceil(file.final_runs / jobs) * run_s * (1 + bool(file.start_from))
    )
    return {
        "warnings": warnings,
        "run": first,
        "run_s": run_s,
        "jobs": jobs,
        "search_s": search_s,
        "final_runs_s": final_s,
    }
