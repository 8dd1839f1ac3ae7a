"""Writes a run's folder: the journal, and all that is derived from it."""

import contextlib
import json
import logging
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qnetopt.analysis.digits import usual_digits
from qnetopt.common.errors import InputError
from qnetopt.common.files import to_json
from qnetopt.common.owned import OwnFiles
from qnetopt.common.results import SearchResult
from qnetopt.common.text import counted
from qnetopt.common.units import format_time
from qnetopt.config.document import Document
from qnetopt.config.experiment import Experiment
from qnetopt.config.identity import Identity
from qnetopt.config.resolved import resolved, versions
from qnetopt.config.yaml_reader import write_yaml
from qnetopt.models.observations import Observations
from qnetopt.optimizers.predictor import Model, Predictor
from qnetopt.released.records import is_format_1
from qnetopt.storage.folders import is_read_from, owner, require_continuable, takes_of
from qnetopt.storage.journal import FORMAT, Journal, Record
from qnetopt.storage.ledger import SEARCH, Closed, Ledger
from qnetopt.storage.tables import Tables


class Writer:
    """A writer is a run's folder, open for writing. The caller holds the lock.

    Opening one replays the journal, and hands each ended cycle to `learn`.

    The journal and experiment.yaml stay as they are until there is something to add.
    """

    def __init__(
        self, experiment: Experiment, folder: Path, by_default: bool, learn: Callable[[Closed], None]
    ) -> None:
        self.experiment = experiment
        self.folder = folder
        self.journal = Journal(folder)
        self.files = OwnFiles(folder, holds_results=True)
        self.header = _header_of(experiment, by_default)
        self.searched = False  # whether this writer has begun the search or added to it
        if require_continuable(experiment, folder):
            self.ledger = self._replay(learn)
            self._continue_header()
            self._note_timeouts()
        else:
            self.ledger = Ledger(self.header)
            self.searched = True
            self.journal.append(self.header)
        if self.searched or self._experiment_is_stale():
            self._save_experiment()
        if self.ledger.space.size:
            self.tables = Tables(self.files, self.ledger)

    def _replay(self, learn: Callable[[Closed], None]) -> Ledger:
        """Return the ledger of the stored journal, after handing each ended cycle to `learn`."""
        records = self.journal.read()
        ledger = Ledger(next(records))
        for closed, _ in ledger.replay(records):
            learn(closed)
        if ledger.space.size:
            runs = f"{ledger.totals()['runs']:,}"
            logging.getLogger("qnetopt").info("Continuing %s after %s runs.", self.folder, runs)
        return ledger

    def _continue_header(self) -> None:
        """Copy into the new header what the stored one says of the search so far."""
        stored = self.ledger.header
        self.header["versions"] = stored["versions"]
        self.header["code"] = stored.get("code", {})
        self.header["by_default"] |= stored["by_default"]

    def close(self) -> None:
        self.journal.close()
        if self.ledger.space.size:
            with contextlib.suppress(OSError):  # on a full disk, the tables simply stay marked as growing
                self.tables.close()

    def write(self, record: Record) -> None:
        """Append a record to the journal, and apply it to the ledger."""
        searching = record["type"] == "cycle" or record.get("of") == SEARCH
        if not self.journal.appended or (searching and not self.searched):
            self.searched |= searching
            self._save_experiment()
        has_new_take = self.ledger.header.get("take", {}) != self.header["take"]
        if self.ledger.header["format"] < FORMAT or has_new_take:  # it describes the records from here on
            self.ledger.apply(self.journal.append(self.header))
        self.ledger.apply(self.journal.append(record))

    def keep_code(self, section: str, code: dict[str, Any]) -> None:
        """Journal a simulator's newly loaded code. Call this before writing the runs that loaded it."""
        if code.keys() - self.header["code"].get(section, {}).keys():
            self.header["code"] = self.header["code"] | {section: code}
            self.write(dict(self.header))

    def _note_timeouts(self) -> None:
        """Warn of runs that failed under another timeout than the present one."""
        timeout = self.experiment.file.timeout
        now = f"timeout: still running after {format_time(timeout)}" if timeout else ""
        reasons = self.ledger.reasons
        count = sum(n for why, n in reasons.items() if why.startswith("timeout:") and why != now)
        if count:
            note = (
                "%s of this search passed an earlier timeout, and stay failed. For a new search, give an "
                "--out."
            )
            logging.getLogger("qnetopt").warning(note, counted(count, "run"))

    def _experiment_is_stale(self) -> bool:
        """Return whether experiment.yaml is lost, names files that have moved, or reports other things."""
        try:
            before = Document.read(self.folder / "experiment.yaml").data
        except InputError:
            return True
        now = resolved(self.experiment, self.folder)
        moved = any(before.get(key) != now[key] for key in self.experiment.simulators)
        reworded = any(before.get(key, {}) != now.get(key, {}) for key in ("labels", "quantities", "axes"))
        return (moved and not is_format_1(self.ledger.header)) or reworded

    def _save_experiment(self) -> None:
        """Write experiment.yaml, with the budget that the search last ran under, and every version used."""
        path = self.folder / "experiment.yaml"
        first = self.header["versions"]
        now = versions()
        if is_read_from(self.experiment, path):
            return
        data = resolved(self.experiment, self.folder)
        before: dict[str, Any] = {}
        with contextlib.suppress(InputError):
            before = Document.read(path).data
        if not self.searched and "budget" in before:
            data["budget"] = before["budget"]
        later = []
        if isinstance(before.get("versions"), dict):
            later = before["versions"].get("continued_with", [])
        if now not in [first, *later]:
            later = [*later, now]
        data["versions"] = first | ({"continued_with": later} if later else {})
        self.files.replace(path.name, write_yaml(data))

    def save_model(self, model: Model | None) -> None:
        """Write model.pkl, if there is a model."""
        if model is not None:
            predictor = Predictor(self.header["space"], model, self.ledger.goal.sign, self.header["goal"])
            self.files.replace("model.pkl", pickle.dumps(predictor))

    def save_result(self, status: str, **parts: Any) -> SearchResult:
        """Write result.json, and return it as read back. Without `parts` it gives the best point so far."""
        result: dict[str, Any] = {
            "format": FORMAT,
            "status": status,
            "name": self.experiment.name,
            "directory": str(self.folder),
            "optimizer": self.experiment.method.kind if self.ledger.space.size else None,
            "direction": self.ledger.goal.direction,
            "seed": self.ledger.seed,
            "warnings": [],
            "best": None,
            "search": self.ledger.totals(),
            "failures": dict(self.ledger.reasons.most_common(10)),
        } | (parts or {"best_so_far": self._best_so_far()})
        if status != "running":
            result["search"]["distinct_points"] = self.ledger.distinct_points()
        if status == "complete":
            result["search"]["stopped_by"] = self.ledger.conclusion.get("stopped_by")
        if self.ledger.earlier:
            result["learned_from"] = self.ledger.earlier.sources
        text = to_json(result)
        self.files.replace("result.json", text)
        return json.loads(text)

    def _best_so_far(self) -> dict[str, Any] | None:
        """Return the best point by the search's own runs, or None if there is none yet."""
        ledger = self.ledger
        point = ledger.closing.get("best_point")
        estimate = ledger.closing.get("best_so_far")
        if point is None:  # in the first cycle
            seen = Observations(ledger.goal)
            with contextlib.suppress(InputError):  # the goal may name an output that is yet to come
                for proposal, opened in ledger.open.items():
                    if opened.made and opened.level is None:
                        cycle, results, _ = ledger.peek(proposal)
                        seen.add(cycle.points, results.outputs, cycle.seed_groups)
            if best := seen.best():
                point, estimate = best.point, ledger.goal.sign * best.objective
        if point is None:
            return None
        values = {"parameters": ledger.space.decode(point), "labels": ledger.space.labels}
        values["digits"] = usual_digits(ledger.space, point)
        return values | {"search_estimate": estimate, "re_evaluated": False}


def _header_of(experiment: Experiment, by_default: bool) -> Record:
    """Return the first record of a new journal. `by_default` says that the user did not name the folder."""
    header: Record = {"type": "header", "format": FORMAT}
    header |= owner(experiment, Identity.of(experiment), by_default)
    header["seed"] = experiment.file.seed
    header["versions"] = versions()
    header |= experiment.goal.to_json()
    header["network"] = experiment.simulator.network()
    header["code"] = {}  # per simulator, what its runs loaded beyond the files in the identity
    header["take"] = takes_of(experiment)
    if experiment.max_seed:
        header["max_seed"] = experiment.max_seed
    return header
