"""The fresh runs of a search's winner, from which every reported figure comes."""

import logging
import time
from typing import Any

from qnetopt.common.arrays import Array
from qnetopt.common.files import write_atomically
from qnetopt.execution.dispatch import Dispatcher
from qnetopt.storage.batch import Results
from qnetopt.storage.columns import final_csv
from qnetopt.storage.ledger import BEST, START
from qnetopt.storage.writer import Writer
from qnetopt.study.evaluation import describe, watched
from qnetopt.study.failing import all_failed
from qnetopt.study.status import Watch


def confirm(writer: Writer, dispatcher: Dispatcher, watch: Watch) -> dict[str, Any]:
    """`best`, and with a starting point `start` and `gain`."""
    experiment, ledger, goal = writer.experiment, writer.ledger, writer.experiment.goal
    points = {BEST: ledger.batches[BEST].points[0]}
    if len(experiment.start_from):
        points[START] = experiment.start_from[0]
    results = {label: _fresh_runs(writer, dispatcher, label, point, watch) for label, point in points.items()}
    write_atomically(writer.folder / "final.csv", final_csv(goal, results[BEST]))
    if not results[BEST].any_sound:
        writer.save_result("failed")
        raise all_failed(experiment, writer.folder, results[BEST].failures[0], len(results[BEST].seeds), True)
    described = {label: describe(goal, own, ledger.final_seconds[label]) for label, own in results.items()}
    if START in points:
        described["gain"] = goal.gain(*((points[label], results[label].outputs) for label in (BEST, START)))
    if failed := described[BEST]["failed_runs"]:
        logging.getLogger("qnetopt").warning(
            "%d final runs failed. The figures describe the others only.", failed
        )
    return described


def _fresh_runs(writer: Writer, dispatcher: Dispatcher, label: str, point: Array, watch: Watch) -> Results:
    ledger, runs = writer.ledger, writer.experiment.file.final_runs
    if label not in ledger.batches or len(ledger.batches[label].seeds) < runs:
        writer.write({"type": "final", "of": label, "point": point, "runs": runs})
    batch, origin = ledger.batches[label], time.perf_counter() - ledger.final_seconds[label]
    title = "final runs" if label == BEST else "runs of the starting point"
    for done in watched(dispatcher, batch, runs, title, watch):
        writer.write(
            done.record(label, final_s=time.perf_counter() - origin)
        ) if done else writer.journal.sync()
    return batch.results(limit=runs)
