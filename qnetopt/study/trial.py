"""One run, to see that the simulator works and how long a search would take."""

import math
from typing import Any

import numpy as np

from qnetopt.common.seeds import Purpose, Stream, generator, run_seeds
from qnetopt.config.experiment import Experiment
from qnetopt.execution.children import STANDARD_ERROR
from qnetopt.execution.pools import Workers, usable_cores
from qnetopt.optimizers.interface import BATCH
from qnetopt.simulators.interface import Kernel
from qnetopt.study.evaluation import evaluate
from qnetopt.study.status import unwatched


def trial(experiment: Experiment, jobs: int | None) -> dict[str, Any]:
    """The estimates leave out the optimizer's own time."""
    file, jobs = experiment.file, Workers(jobs).jobs or usable_cores()
    point = np.vstack(
        [experiment.start_from, experiment.space.sample(1, generator(file.seed, Purpose.TRIAL, 0))]
    )[0]

    def timed(runs: int) -> dict[str, Any]:
        seeds = run_seeds(file.seed, Stream.SEARCH, np.arange(runs))
        return evaluate(experiment, point, seeds, Workers(1), unwatched, final=False, log=STANDARD_ERROR)

    first = timed(1)
    run_s = first["seconds"]
    if isinstance(experiment.simulator, Kernel) and run_s < 0.05:  # one run of a kernel is mostly overhead
        runs = math.ceil(0.3 / run_s)
        run_s = timed(runs)["seconds"] / runs
    search_s = None
    if budget := file.budget:
        runs = math.inf if budget.cycles is None else (budget.cycles + 1) * BATCH * file.runs_per_point
        search_s = min(min(runs, budget.runs or math.inf) * run_s / jobs, budget.time or math.inf)
    final_s = (
        None if experiment.final else math.ceil(file.final_runs / jobs) * run_s * (1 + bool(file.start_from))
    )
    return {"run": first, "run_s": run_s, "jobs": jobs, "search_s": search_s, "final_runs_s": final_s}
