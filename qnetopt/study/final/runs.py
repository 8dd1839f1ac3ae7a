"""Builds a search's result from the fresh runs of its finalists."""

from typing import Any

from qnetopt.analysis.fronts import front_of, nearest_of
from qnetopt.common.files import csv_table
from qnetopt.common.results import ResultWarning
from qnetopt.config.resolved import final_changes
from qnetopt.execution.tasks import Probe
from qnetopt.goal.assessment import gain
from qnetopt.released.records import is_format_1
from qnetopt.simulators import Simulator
from qnetopt.storage.batch import Batch, Results
from qnetopt.storage.columns import final_csv
from qnetopt.storage.writer import Writer
from qnetopt.study import failing_seeds, warnings
from qnetopt.study.checks import Checks
from qnetopt.study.description import flat_figures
from qnetopt.study.failing import all_failed
from qnetopt.study.final import branches
from qnetopt.study.final.diagnosis import Diagnosis
from qnetopt.study.final.finalists import Finalist, Finalists, settled_finalists
from qnetopt.study.final.gap import gap_of_winner
from qnetopt.study.search.loop import Search
from qnetopt.study.search.recorder import Recorder
from qnetopt.study.seeding import require_seed_to_matter
from qnetopt.study.status import Watch


def confirm(recorders: list[Recorder], search: Search, watch: Watch) -> dict[str, Any]:
    """Return the parts of result.json that come from fresh runs. The last recorder makes those."""
    writer = search.writer
    finalists = settled_finalists(recorders[-1], search, watch)
    if not any(winner.results.any_succeeded for winner in finalists.winners):
        _give_up(writer, finalists.winners)

    found = _run_warnings(recorders, writer, finalists.winners)
    if writer.ledger.front:
        parts = _front_parts(writer, finalists.winners, found)
    else:
        simulator = recorders[-1].dispatcher.pool.setup.simulator
        parts = _winner_parts(search, finalists, simulator, found)
    return parts | _history_parts(writer)


def _run_warnings(recorders: list[Recorder], writer: Writer, winners: list[Finalist]) -> list[ResultWarning]:
    """Check the simulators, and return the warnings about them, the fresh runs and the optimizer."""
    setup = recorders[-1].dispatcher.pool.setup
    succeeded = [winner for winner in winners if winner.results.any_succeeded]
    found = _simulator_warnings(recorders, succeeded[len(succeeded) // 2].results)
    fresh = [winner.results for winner in winners]
    of_seeds = failing_seeds.of_search(writer, fresh)
    found += of_seeds + warnings.of_runs(fresh, "final runs", follow_seed=bool(of_seeds))
    found += warnings.of_optimizer(writer.ledger.troubles)
    found += warnings.of_simulator(setup, writer.experiment.goal, [one.described for one in succeeded])
    return found


def _give_up(writer: Writer, winners: list[Finalist]) -> None:
    """Save the search as failed, and raise the error that says that all its fresh runs failed."""
    _save_final_runs(writer, winners)
    writer.save_result("failed")
    first = winners[0].results
    causes = failing_seeds.of_search(writer, [first])
    raise all_failed(
        writer.experiment, writer.folder, first.failures[0], len(first.seeds), True, causes=causes
    )


def _front_parts(writer: Writer, winners: list[Finalist], found: list[ResultWarning]) -> dict[str, Any]:
    """Return the `warnings` and the `front`, or the `nearest` point if none is left on it."""
    kept = [winners[i] for i in front_of([winner.described for winner in winners])]
    front = [one.described.copy() for one in kept]
    for point in front:
        point.pop("goal", None)
    parts: dict[str, Any] = {"front": front}
    if not front:
        parts["nearest"] = nearest_of([winner.described for winner in winners])
    writer.files.replace("front.csv", csv_table([flat_figures(point) for point in front]))
    _save_final_runs(writer, kept or [winner for winner in winners if winner.results.any_succeeded])
    return {"warnings": warnings.of_front(parts) + found} | parts


def _winner_parts(
    search: Search, finalists: Finalists, simulator: Simulator, found: list[ResultWarning]
) -> dict[str, Any]:
    """Return the `warnings` and `best`, and how that compares with the start and the other branches."""
    [winner] = finalists.winners
    best = winner.described
    found = warnings.of_constraints(best) + warnings.of_values(best) + found
    gap = gap_of_winner(search, best)
    if best["objective"]["mean"] is not None:
        found += Diagnosis(search, winner.point, best, gap).warnings()
    parts: dict[str, Any] = {"warnings": found, "best": best, "gap": gap}
    if start := finalists.start:
        parts["start"] = start.described
        goal = search.experiment.goal
        parts["gain"] = gain(
            goal, (winner.point, winner.results.outputs), (start.point, start.results.outputs)
        )
    if finalists.branches:
        compared = [winner, *finalists.branches]
        results = [one.results for one in compared]
        conclusion = {} if search.experiment.final else search.ledger.conclusion  # its gaps would not hold
        parts["branches"] = branches.compared(
            search.learner.seen,
            results,
            [one.described for one in compared],
            conclusion,
            search.learner.block_runs * search.experiment.goal.round_runs,
        )
    if not search.experiment.scenarios and (sketch := simulator.sketch_of(best["parameters"])):
        parts["sketch"] = sketch
    _save_final_runs(search.writer, [winner])
    return parts


def _history_parts(writer: Writer) -> dict[str, Any]:
    """Return how the fresh runs differed from the usual ones, and which winners they `replaced`."""
    ledger = writer.ledger
    parts: dict[str, Any] = {}
    if writer.experiment.final:
        parts["final_simulator"] = final_changes(writer.experiment, writer.folder)
    is_named = "final_runs" in writer.experiment.file.model_fields_set
    if "affordable_runs" in ledger.conclusion and not is_named:
        parts["affordable_final_runs"] = ledger.conclusion["affordable_runs"]
    for record in ledger.replaced or []:
        parameters = None if ledger.front else ledger.space.decode(record["judged"]["point"])
        parts.setdefault("replaced", []).append({"reason": record["reason"], "parameters": parameters})
    return parts


def _save_final_runs(writer: Writer, finalists: list[Finalist]) -> None:
    writer.files.replace("final.csv", final_csv(writer.experiment.goal, [one.results for one in finalists]))


def _simulator_warnings(recorders: list[Recorder], winner: Results) -> list[ResultWarning]:
    """Check the user's simulators, once for each winner. A finished folder of format 1 stays as it is."""
    writer = recorders[-1].writer
    ledger = writer.ledger
    foreign = [recorder for recorder in recorders if recorder.dispatcher.pool.setup.simulator.foreign()]
    if not (ledger.check and ledger.check.get("seeds")):
        require_seed_to_matter(
            recorders[-1].dispatcher, writer.experiment.goal, winner, recorders[-1].section
        )
    if foreign and ledger.check is None and not is_format_1(ledger.header):
        by_kind: dict[str, ResultWarning] = {}
        for recorder in foreign:
            known = winner if recorder is recorders[-1] else _first_run_again(recorder, winner)
            checks = Checks(recorder.dispatcher, known, parallel=recorder.dispatcher.pool.workers() > 1)
            for warning in checks.warnings(ledger.trace.sample().points):
                by_kind.setdefault(warning["kind"], warning)
        writer.write({"type": "check", "warnings": list(by_kind.values()), "seeds": True})
    return list(ledger.check["warnings"]) if ledger.check else []


def _first_run_again(recorder: Recorder, winner: Results) -> Results:
    """Return the winner's first run, made by another simulator than the one that made its fresh runs."""
    batch = Batch(recorder.writer.ledger.goal, winner.points, 1, winner.seeds[:1])
    done = recorder.dispatcher.probe(winner.points[0], int(winner.seeds[0]), Probe())
    batch.add(done.blocks, done.failures)
    return batch.results()
