"""Runs a scan in a search's folder: checks the folder, and writes scan.json and scan.csv."""

import contextlib
import json
from pathlib import Path
from typing import Any

from qnetopt.common import limits
from qnetopt.common.errors import InputError, Interrupted, shown
from qnetopt.common.files import csv_table, to_json
from qnetopt.common.results import ScanResult
from qnetopt.config.experiment import Experiment
from qnetopt.execution.pools import Workers
from qnetopt.released.defaults import as_searched
from qnetopt.storage.folders import require_as_searched
from qnetopt.storage.journal import FORMAT, Journal
from qnetopt.storage.lock import claimed
from qnetopt.storage.summaries import RUN, SCAN, kind_of, own_files, read_summary
from qnetopt.study.paired import PairedRuns
from qnetopt.study.scan.findings import rows_of
from qnetopt.study.scan.sensitivity import Sensitivity
from qnetopt.study.scan.tolerances import is_noisy, tolerances
from qnetopt.study.scan.variations import Variations
from qnetopt.study.status import Watch


def winner_in(folder: Path) -> dict[str, Any]:
    """Return the folder's result. Raise InputError unless it is a finished search with a feasible winner."""
    result: Any = read_summary(folder / "result.json") if kind_of(folder) == RUN else {"status": "complete"}
    if result["status"] != "complete":
        raise InputError("this search has not finished. Run it to its end first.", place=str(folder))
    best = result.get("best")
    if not best or not best.get("feasible", True) or best["objective"]["mean"] is None:
        problem = (
            "has no single winner to scan through. "
            "Name one search with one objective, whose constraints hold."
        )
        raise InputError(problem, place=str(folder))
    return result


def scan(
    folder: Path,
    experiment: Experiment,
    loss: str | float,
    settings: list[str] | None,
    runs: int | None,
    workers: Workers,
    watch: Watch,
) -> ScanResult:
    """Scan around the folder's winner, and return what scan.json holds.

    The scan varies the named `settings`, or all of them if the list is empty. If `settings` is None, it finds
    the parameters' tolerances. An earlier scan of the other kind stays in scan.json.
    """
    result = winner_in(folder)
    header = Journal(folder).header() or {}
    experiment = as_searched(experiment, header)
    require_as_searched(experiment, folder)
    if runs is not None and not (isinstance(runs, int) and runs <= limits.COUNT):
        raise InputError(f"The scan's runs are {shown(runs)}, but must be an integer up to {limits.COUNT:,}.")
    if settings is None and not experiment.space.size:
        raise InputError(
            "has no parameters to scan. Add --settings, to rank its settings.", place=str(folder)
        )
    files = own_files(folder)
    files.require_unedited([SCAN, "scan.csv"])
    best = result["best"]
    code = header.get("code", {}).get("simulator", {})
    round_runs = experiment.goal.round_runs
    searched = int(result["search"].get("cost", result["search"]["runs"])) // round_runs
    with claimed(folder, RUN):
        try:
            if settings is None:
                with PairedRuns(experiment, folder / "scan.jsonl", workers) as made:
                    made.setup.code.update(code)
                    found = tolerances(folder, experiment, best, loss, runs, searched, made, watch)
            else:
                winner = experiment.space.encode(best["parameters"])
                variations = Variations(experiment, header, winner, is_noisy(experiment, best))
                study = Sensitivity(variations, settings)
                study.make(folder, study.runs_each(runs, searched + best["runs"]), code, workers, watch)
                found = study.to_json()
        except KeyboardInterrupt:
            raise Interrupted({"status": "interrupted", "directory": str(folder), "warnings": []}) from None
        head = {
            "format": FORMAT,
            "status": "complete",
            "name": result["name"],
            "directory": str(folder),
            "point": best["parameters"],
            "digits": best.get("digits", {}),
        }
        text = to_json(_with_earlier(folder, head, found))
        files.replace(SCAN, text)
        found = json.loads(text)
        if "parameters" in found:
            files.replace("scan.csv", csv_table(rows_of(found)))
    return found


def _with_earlier(folder: Path, head: dict[str, Any], found: dict[str, Any]) -> dict[str, Any]:
    """Return scan.json's content: `head` and `found`, merged into any earlier scan of the same point."""
    before: dict[str, Any] = {}
    with contextlib.suppress(InputError):
        stored = read_summary(folder / SCAN)
        if stored["point"] == head["point"]:
            before = stored
    of_settings = before.get("settings_scan", {}).get("warnings", [])
    of_tolerances = [warning for warning in before.get("warnings", []) if warning not in of_settings]
    if "settings" in found:
        found["settings_scan"]["warnings"] = found["warnings"]
        warnings = of_tolerances + found["warnings"]
    else:
        warnings = found["warnings"] + of_settings
    return head | before | head | found | {"warnings": warnings}
