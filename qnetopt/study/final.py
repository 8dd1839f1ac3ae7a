"""The fresh runs of a search's winner, from which every reported figure comes."""

import time
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.files import write_atomically
from qnetopt.execution.tasks import Probe
from qnetopt.storage.batch import Batch, Results
from qnetopt.storage.columns import final_csv
from qnetopt.storage.ledger import BEST, START
from qnetopt.study import warnings
from qnetopt.study.checks import Checks, steady_columns
from qnetopt.study.evaluation import describe, watched
from qnetopt.study.failing import all_failed
from qnetopt.study.recorder import Recorder
from qnetopt.study.status import Watch

# If these all agree, an event that strikes 2% of runs would have shown with 95% confidence.
NOISELESS_RUNS = 150


def confirm(recorders: list[Recorder], watch: Watch, exhausted: bool) -> dict[str, Any]:
    """`warnings` and `best`, and with a starting point `start` and `gain`.

    The last recorder makes the runs.
    """
    writer = recorders[-1].writer
    experiment, ledger, goal = writer.experiment, writer.ledger, writer.experiment.goal
    points = {BEST: ledger.batches[BEST].points[0]}
    if len(experiment.start_from):
        points[START] = experiment.start_from[0]
    results, noiseless = _fresh_runs(recorders[-1], points, watch)
    write_atomically(writer.folder / "final.csv", final_csv(goal, results[BEST]))
    if not results[BEST].any_sound:
        writer.save_result("failed")
        raise all_failed(experiment, writer.folder, results[BEST].failures[0], len(results[BEST].seeds), True)
    found = _checked(recorders, results[BEST]) + warnings.of_runs(results[BEST], "final runs")
    found += warnings.of_search(experiment, ledger, results[BEST], exhausted) + warnings.of_optimizer(
        ledger.troubles
    )
    described = {label: describe(goal, own, ledger.final_seconds[label]) for label, own in results.items()}
    if noiseless:
        described[BEST]["noiseless"] = True
    if START in points:
        described["gain"] = goal.gain(*((points[label], results[label].outputs) for label in (BEST, START)))
    return {"warnings": found} | described


def _fresh_runs(
    recorder: Recorder, points: dict[str, Array], watch: Watch
) -> tuple[dict[str, Results], bool]:
    """Also whether they were cut short, for lack of noise."""
    file, ledger, retried = recorder.writer.experiment.file, recorder.writer.ledger, set[str]()

    def up_to(runs: int) -> dict[str, Results]:
        for label, point in points.items():
            if label not in ledger.batches or len(ledger.batches[label].seeds) < file.final_runs:
                recorder.writer.write({"type": "final", "of": label, "point": point, "runs": file.final_runs})
            _make(recorder, label, runs, watch, retry=label not in retried)
            retried.add(label)
        return {label: ledger.batches[label].results(limit=runs) for label in points}

    if not (
        "final_runs" in file.model_fields_set
        or ledger.trace.noisy
        or ledger.batches[BEST].made[NOISELESS_RUNS:].any()
    ):
        results = up_to(NOISELESS_RUNS)
        if all(map(_all_alike, results.values())):
            return results, True
    return up_to(file.final_runs), False


def _make(recorder: Recorder, label: str, runs: int, watch: Watch, retry: bool) -> None:
    """With `retry`, those that failed in an earlier sitting too: their cause may be gone."""
    ledger = recorder.writer.ledger
    batch, origin = ledger.batches[label], time.perf_counter() - ledger.final_seconds[label]
    waiting = ~batch.made
    waiting[runs:] = False
    waiting[
        [
            own["run"]
            for own in batch.failures
            if retry and own["run"] < recorder.writer.experiment.file.final_runs
        ]
    ] = True
    title = "final runs" if label == BEST else "runs of the starting point"
    for done in watched(recorder.dispatcher, batch, np.flatnonzero(waiting), title, watch):
        recorder.keep(label, done, final_s=time.perf_counter() - origin)


def _all_alike(results: Results) -> bool:
    values = results.outputs.values[:, steady_columns(results.outputs)]
    return not results.failures and np.allclose(values, values[:1], rtol=1e-12, atol=0, equal_nan=True)


def _checked(recorders: list[Recorder], winner: Results) -> warnings.Warnings:
    """Once for each winner. A finished folder of format 1 stays as it is."""
    writer = recorders[-1].writer
    foreign = [own.dispatcher for own in recorders if own.dispatcher.pool.setup.simulator.foreign()]
    if foreign and writer.ledger.check is None and writer.ledger.header["format"] > 1:
        found: dict[str, dict[str, str]] = {}
        for dispatcher in foreign:
            known = winner
            if dispatcher is not recorders[-1].dispatcher:  # the winner's runs were another simulator's
                batch, done = (
                    Batch(winner.points, 1, winner.seeds[:1]),
                    dispatcher.probe(winner.points[0], int(winner.seeds[0]), Probe()),
                )
                batch.add(done.blocks, done.failures)
                known = batch.results()
            checks = Checks(dispatcher, known, parallel=dispatcher.pool.slots() > 1)
            found = {own["kind"]: own for own in checks.warnings(writer.ledger.trace.sample().points)} | found
        writer.write({"type": "check", "warnings": list(found.values())})
    return list(writer.ledger.check["warnings"]) if writer.ledger.check else []
