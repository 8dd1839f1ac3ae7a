"""The fresh runs of a search's winner, from which every reported figure comes."""

import time
from typing import Any

import numpy as np

from qnetopt.analysis.fronts import front_of, nearest_of
from qnetopt.common.arrays import Array
from qnetopt.common.files import csv_table, write_atomically
from qnetopt.common.results import Caveat
from qnetopt.config.resolved import final_changes
from qnetopt.execution.tasks import Probe
from qnetopt.goal.assessment import gain
from qnetopt.storage.batch import Batch, Results
from qnetopt.storage.columns import final_csv
from qnetopt.storage.ledger import BEST, START
from qnetopt.study import warnings
from qnetopt.study.checks import Checks, steady_columns
from qnetopt.study.evaluation import describe, flat_figures, watched
from qnetopt.study.failing import all_failed
from qnetopt.study.final import branches
from qnetopt.study.final.diagnosis import Diagnosis
from qnetopt.study.final.winner import Judged, replacement
from qnetopt.study.search.loop import Search
from qnetopt.study.search.recorder import Recorder
from qnetopt.study.status import Watch

# If these all agree, an event that strikes 2% of runs would have shown with 95% confidence.
NOISELESS_RUNS = 150


def confirm(recorders: list[Recorder], search: Search, watch: Watch) -> dict[str, Any]:
    """`warnings`, and `best` or `front`; with a starting point also `start` and `gain`.

    The last recorder makes the runs.
    """
    writer = recorders[-1].writer
    experiment, ledger, goal = writer.experiment, writer.ledger, writer.experiment.goal
    while True:
        if ledger.front:
            points = {f"front {i}": point for i, point in enumerate(ledger.front["points"])}
        else:
            points = {BEST: ledger.batches[BEST].points[0]}
            points |= dict(zip([START], experiment.start_from, strict=False))
        runs = experiment.file.final_runs // (len(points) if ledger.front else 1)
        results, noiseless = _fresh_runs(recorders[-1], points, runs, watch)
        winners = [fresh for label, fresh in results.items() if label != START]
        others = {} if ledger.front else branches.others_than(points[BEST], ledger.branches, goal.space)
        if others:  # together they get as many runs as the winner
            runs = len(results[BEST].seeds)
            results |= _fresh_runs(recorders[-1], others, max(runs // len(others), min(runs, 2)), watch)[0]
        described = {
            label: describe(goal, result, ledger.final_seconds[label]) for label, result in results.items()
        }
        if not _replace(search, results, described, [START, *others]):
            break
    if not (sound := [winner for winner in winners if winner.any_sound]):
        write_atomically(writer.folder / "final.csv", final_csv(goal, winners))
        writer.save_result("failed")
        raise all_failed(experiment, writer.folder, winners[0].failures[0], len(winners[0].seeds), True)
    described = {
        label: point | ({"noiseless": True} if noiseless and label not in (START, *others) else {})
        for label, point in described.items()
    }
    found = _checked(recorders, sound[len(sound) // 2]) + warnings.of_runs(winners, "final runs")
    found += warnings.of_optimizer(ledger.troubles)
    measured = [
        point
        for label, point in described.items()
        if label not in (START, *others) and results[label].any_sound
    ]
    found += warnings.of_simulator(recorders[-1].dispatcher.pool.setup.simulator, goal, measured)
    if ledger.front:
        kept = front_of([described[label] for label in points])
        front = [{key: x for key, x in described[f"front {i}"].items() if key != "goal"} for i in kept]
        shown = [winners[i] for i in kept] or sound
        parts: dict[str, Any] = (
            {"front": front} if front else {"front": [], "nearest": nearest_of(list(described.values()))}
        )
        found = warnings.of_front(parts) + found
        write_atomically(writer.folder / "front.csv", csv_table([flat_figures(point) for point in front]))
    else:
        parts, shown, best = {label: described[label] for label in points}, winners, described[BEST]
        if others:
            labels = [BEST, *others]
            parts["branches"] = branches.compared(
                search.learner.seen,
                [results[label] for label in labels],
                [described[label] for label in labels],
            )
        found = warnings.of_rules(best) + warnings.of_values(best) + found
        if best["objective"]["mean"] is not None:
            found += Diagnosis(search, points[BEST], best).warnings()
        if sketch := recorders[-1].dispatcher.pool.setup.simulator.sketch_of(best["parameters"]):
            parts["sketch"] = sketch
        if START in points:
            parts["gain"] = gain(goal, *((points[label], results[label].outputs) for label in (BEST, START)))
    write_atomically(writer.folder / "final.csv", final_csv(goal, shown))
    if experiment.final:
        parts["final_simulator"] = final_changes(experiment, writer.folder)
    if ledger.replaced:
        parts["replaced"] = [
            {
                "reason": record["reason"],
                "parameters": None if ledger.front else goal.space.decode(record["judged"]["point"]),
            }
            for record in ledger.replaced
        ]
    return {"warnings": found} | parts


def _replace(
    search: Search, results: dict[str, Results], described: dict[str, Any], rivals: list[str]
) -> bool:
    """Journal another winner or front, if the fresh runs call for one."""
    ledger, seen, experiment = search.ledger, search.learner.seen, search.experiment
    if ledger.replaced is None:
        return False
    judged = {
        label: Judged.of(seen, result, described[label]["feasible"]) for label, result in results.items()
    }
    others = [judged.pop(label) for label in rivals if label in judged]
    before = [Judged(**record["judged"]) for record in ledger.replaced]
    found = replacement(
        seen, winners := [*judged.values()], others, before, not experiment.final, search.safer
    )
    if found is None:
        return False
    record = {"replaced": [*ledger.replaced, {"reason": found.reason, "judged": vars(winners[0])}]}
    if ledger.front:
        search.writer.write(ledger.front | record | {"points": found.points})
    else:
        final = {"type": "final", "of": BEST, "runs": experiment.file.final_runs, "point": found.points[0]}
        search.writer.write(final | record)
    return True


def _fresh_runs(
    recorder: Recorder, points: dict[str, Array], wanted: int, watch: Watch
) -> tuple[dict[str, Results], bool]:
    """Also whether they were cut short, for lack of noise."""
    file, ledger, retried = recorder.writer.experiment.file, recorder.writer.ledger, set[str]()

    def up_to(runs: int) -> dict[str, Results]:
        for label, point in points.items():
            if label not in ledger.batches or len(ledger.batches[label].seeds) < wanted:
                recorder.writer.write({"type": "final", "of": label, "point": point, "runs": wanted})
            _make(recorder, label, runs, watch, retry=wanted * (label not in retried))
            retried.add(label)
        batches = {label: ledger.batches[label] for label in points}
        like = None if recorder.writer.experiment.final else ledger.latest  # no run may define a rare output
        return {
            label: batch.results(like, np.arange(len(batch.seeds)) < runs) for label, batch in batches.items()
        }

    # An earlier sitting may have found so.
    unsure = any(batch.made[NOISELESS_RUNS:].any() for batch in ledger.batches.values())
    if wanted > NOISELESS_RUNS and not (
        "final_runs" in file.model_fields_set or ledger.trace.noisy or unsure
    ):
        results = up_to(NOISELESS_RUNS)
        if all(map(_all_alike, results.values())):
            return results, True
    return up_to(wanted), False


def _make(recorder: Recorder, label: str, runs: int, watch: Watch, retry: int) -> None:
    """Of the first `retry` runs, those that failed in an earlier sitting too: their cause may be gone."""
    ledger = recorder.writer.ledger
    batch, origin = ledger.batches[label], time.perf_counter() - ledger.final_seconds[label]
    waiting = ~batch.made
    waiting[runs:] = False
    waiting[[failure["run"] for failure in batch.failures if failure["run"] < retry]] = True
    title = {START: "runs of the starting point", "branch": "runs of another branch"}.get(
        label.split()[0], "final runs"
    )
    for done in watched(recorder.dispatcher, batch, np.flatnonzero(waiting), title, watch):
        recorder.keep(label, done, final_s=time.perf_counter() - origin)


def _all_alike(results: Results) -> bool:
    values = results.outputs.values[:, steady_columns(results.outputs)]
    return not results.failures and np.allclose(values, values[:1], rtol=1e-12, atol=0, equal_nan=True)


def _checked(recorders: list[Recorder], winner: Results) -> warnings.Warnings:
    """Once for each winner. A finished folder of format 1 stays as it is."""
    writer = recorders[-1].writer
    foreign = [
        recorder.dispatcher for recorder in recorders if recorder.dispatcher.pool.setup.simulator.foreign()
    ]
    if foreign and writer.ledger.check is None and writer.ledger.header["format"] > 1:
        found: dict[str, Caveat] = {}
        for dispatcher in foreign:
            known = winner
            if dispatcher is not recorders[-1].dispatcher:  # the winner's runs were another simulator's
                batch, done = (
                    Batch(writer.ledger.goal, winner.points, 1, winner.seeds[:1]),
                    dispatcher.probe(winner.points[0], int(winner.seeds[0]), Probe()),
                )
                batch.add(done.blocks, done.failures)
                known = batch.results()
            checks = Checks(dispatcher, known, parallel=dispatcher.pool.workers() > 1)
            found = {
                warning["kind"]: warning for warning in checks.warnings(writer.ledger.trace.sample().points)
            } | found
        writer.write({"type": "check", "warnings": list(found.values())})
    return list(writer.ledger.check["warnings"]) if writer.ledger.check else []
