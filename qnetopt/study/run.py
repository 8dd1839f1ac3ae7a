"""One search, from claiming its folder to the winner's fresh runs."""

import contextlib
import logging
import time
from pathlib import Path
from typing import Any

from qnetopt.analysis.estimates import estimate
from qnetopt.common.arrays import Array
from qnetopt.common.errors import Interrupted
from qnetopt.common.files import write_atomically
from qnetopt.config.experiment import Experiment
from qnetopt.study.batch import Outcome
from qnetopt.study.columns import final_csv
from qnetopt.study.dispatch import Dispatcher
from qnetopt.study.evaluation import describe, watched
from qnetopt.study.failing import all_failed
from qnetopt.study.folder import claimed, default_folder
from qnetopt.study.pool import Workers
from qnetopt.study.runner import Setup
from qnetopt.study.search import Search
from qnetopt.study.status import Watch
from qnetopt.study.store import Store

BEST, START = "best", "start"


def run(experiment: Experiment, out: Path | None, workers: Workers, watch: Watch) -> dict[str, Any]:
    """Search, or go on searching, and return what result.json holds."""
    experiment.require_search()
    folder = out or default_folder(experiment.name, experiment.hash)
    with claimed(folder, "journal.jsonl"), experiment.document.locating():
        store = Store(experiment, folder)
        try:
            return _search_and_confirm(store, workers, watch)
        except KeyboardInterrupt:
            raise Interrupted(store.save_result("interrupted")) from None
        finally:
            store.journal.close()


def _search_and_confirm(store: Store, workers: Workers, watch: Watch) -> dict[str, Any]:
    experiment, ledger, log = store.experiment, store.ledger, store.folder / "simulator.log"
    with contextlib.ExitStack() as pools:

        def dispatcher_of(simulator: Any) -> Dispatcher:
            return Dispatcher(
                pools.enter_context(
                    workers.open(Setup(simulator, experiment.space, experiment.file.timeout), log)
                )
            )

        # Loaded first, so that a missing engine shows before the search and not after it.
        final = experiment.final and dispatcher_of(experiment.final[1])
        search = Search(store, dispatcher_of(experiment.simulator), watch)
        search.run()
        if BEST not in ledger.batches:
            winner, dependence = search.winner(), store.optimizer.dependence()
            store.write(
                {
                    "type": "final",
                    "of": BEST,
                    "point": winner,
                    "runs": experiment.file.final_runs,
                    "dependence": dependence,
                }
            )
        points = {BEST: ledger.batches[BEST].points[0]}
        if len(experiment.start_from):
            points[START] = experiment.start_from[0]
        outcomes = {
            label: _final_runs(store, final or search.dispatcher, label, point, watch)
            for label, point in points.items()
        }

    described = {
        label: describe(experiment, points[label], outcomes[label], ledger.final_seconds[label])
        for label in points
    }
    offsets = {label: -ledger.sign * ledger.space.penalty(point[None])[0] for label, point in points.items()}
    write_atomically(store.folder / "final.csv", final_csv(ledger.space, outcomes[BEST], offsets[BEST]))
    if not outcomes[BEST].users:
        store.save_result("failed")
        raise all_failed(
            experiment, store.folder, outcomes[BEST].failures[0], experiment.file.final_runs, final=True
        )
    if START in points:  # both points had the same seeds, so the runs are paired
        best, start = (outcomes[label].utilities.sum(axis=1) + offsets[label] for label in (BEST, START))
        described["gain"] = estimate(ledger.sign * (best - start))
    if failed := described[BEST]["failed_runs"]:
        logging.getLogger("qnetopt").warning(
            "%d final runs failed. The figures describe the others only.", failed
        )
    return store.save_result("complete", **described)


def _final_runs(store: Store, dispatcher: Dispatcher, label: str, point: Array, watch: Watch) -> Outcome:
    ledger, runs = store.ledger, store.experiment.file.final_runs
    if label not in ledger.batches or len(ledger.batches[label].seeds) < runs:
        store.write({"type": "final", "of": label, "point": point, "runs": runs})
    batch, origin = ledger.batches[label], time.perf_counter() - ledger.final_seconds[label]
    title = "final runs" if label == BEST else "runs of the starting point"
    for done in watched(dispatcher, batch, runs, title, watch):
        store.keep(label, done, final_s=time.perf_counter() - origin)
    return batch.outcome([], [], runs)
