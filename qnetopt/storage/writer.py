"""A run's folder, open for writing: the journal, and all that is derived from it."""

import contextlib
import json
import logging
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qnetopt.common.errors import InputError
from qnetopt.common.files import to_json, write_atomically
from qnetopt.common.results import SearchResult
from qnetopt.common.text import counted
from qnetopt.common.units import format_time
from qnetopt.config.document import Document
from qnetopt.config.experiment import Experiment
from qnetopt.config.identity import Identity
from qnetopt.config.resolved import resolved, versions
from qnetopt.config.yaml_reader import write_yaml
from qnetopt.optimizers.observations import Observations
from qnetopt.optimizers.predictor import Model, Predictor
from qnetopt.storage.folders import differing, owner, require_same
from qnetopt.storage.journal import FORMAT, Journal, Record
from qnetopt.storage.ledger import SEARCH, Closed, Ledger
from qnetopt.storage.tables import Tables


class Writer:
    """Opening one replays the journal, and hands each ended cycle to `learn`. The caller holds the lock.

    The journal and experiment.yaml stay as they are until there is something to add.
    """

    def __init__(
        self, experiment: Experiment, folder: Path, by_default: bool, learn: Callable[[Closed], None]
    ) -> None:
        self.experiment, self.folder, self.journal = experiment, folder, Journal(folder)
        identity = Identity.of(experiment)
        self.header: Record = {"type": "header", "format": FORMAT} | owner(experiment, identity, by_default)
        self.header |= {
            "seed": experiment.file.seed,
            "versions": versions(),
        }
        self.header |= experiment.goal.to_json() | {"network": experiment.simulator.network()}
        self.header["code"] = {}  # per simulator, what its runs loaded beyond the files in the identity
        self.searched = False  # in this sitting
        # Where no run ever succeeded there is nothing to keep, and the user may have mended the cause.
        if any(record.get("blocks") for record in self.journal.read()):
            require_same(differing(experiment, identity, self.journal.header() or {}, folder), folder)
            records = self.journal.read()
            self.ledger = Ledger(next(records))
            for closed, _ in self.ledger.replay(records):
                learn(closed)
            logging.getLogger("qnetopt").info(
                "Continuing %s after %s runs.", folder, f"{self.ledger.totals()['runs']:,}"
            )
            stored = self.ledger.header
            self.header |= {"versions": stored["versions"], "code": stored.get("code", {})}
            self.header["by_default"] |= stored["by_default"]
            self._note_timeouts()
        else:
            self.journal, self.ledger, self.searched = Journal(folder), Ledger(self.header), True
            self.journal.append(self.header)
        if self.searched or self._experiment_is_stale():
            self._save_experiment()
        self.tables = Tables(folder, self.ledger)

    def write(self, record: Record) -> None:
        searching = record["type"] == "cycle" or record.get("of") == SEARCH
        if not self.journal.appended or (searching and not self.searched):
            self.searched |= searching
            self._save_experiment()
        if self.ledger.header["format"] < FORMAT:  # the records from here on are of today's format
            self.ledger.apply(self.journal.append(self.header))
        self.ledger.apply(self.journal.append(record))

    def keep_code(self, section: str, code: dict[str, Any]) -> None:
        """Call this before writing the runs that loaded it."""
        if code.keys() - self.header["code"].get(section, {}).keys():
            self.header["code"] = self.header["code"] | {section: code}
            self.write(dict(self.header))

    def _note_timeouts(self) -> None:
        timeout = self.experiment.file.timeout
        now = f"timeout: still running after {format_time(timeout)}" if timeout else ""
        if count := sum(
            n for why, n in self.ledger.reasons.items() if why.startswith("timeout:") and why != now
        ):
            note = (
                "%s of this search passed an earlier timeout, and stay failed. For a new search, give an "
                "--out."
            )
            logging.getLogger("qnetopt").warning(note, counted(count, "run"))

    def _experiment_is_stale(self) -> bool:
        """It is lost, the files that it names have moved, or its labels have changed."""
        try:
            before = Document.read(self.folder / "experiment.yaml").data
        except InputError:
            return True
        now = resolved(self.experiment, self.folder)
        moved = any(before.get(key) != now[key] for key in self.experiment.simulators)
        return (self.ledger.header["format"] > 1 and moved) or before.get("labels", {}) != now["labels"]

    def _save_experiment(self) -> None:
        """It tells what made the folder: the budget that the search last ran under, and every version."""
        path, first, now = self.folder / "experiment.yaml", self.header["versions"], versions()
        data, before = resolved(self.experiment, self.folder), {}
        with contextlib.suppress(InputError):
            before = Document.read(path).data
        if not self.searched and "budget" in before:
            data["budget"] = before["budget"]
        later = (
            before["versions"].get("continued_with", []) if isinstance(before.get("versions"), dict) else []
        )
        later = later + [now] * (now not in [first, *later])
        write_atomically(
            path, write_yaml(data | {"versions": first | ({"continued_with": later} if later else {})})
        )

    def save_model(self, model: Model | None) -> None:
        if model is not None:
            predictor = Predictor(self.header["space"], model, self.ledger.goal.sign, self.header["goal"])
            write_atomically(self.folder / "model.pkl", pickle.dumps(predictor))

    def save_result(self, status: str, **parts: Any) -> SearchResult:
        result = {
            "format": FORMAT,
            "status": status,
            "name": self.experiment.name,
            "directory": str(self.folder),
            "optimizer": self.experiment.method.kind,
            "direction": self.ledger.goal.direction,
            "seed": self.ledger.seed,
            "warnings": [],
            "best": None,
            "search": self.ledger.totals(),
            "failures": dict(self.ledger.reasons.most_common(10)),
        } | (parts or {"best_so_far": self._best_so_far()})
        result |= {"learned_from": self.ledger.earlier.sources} if self.ledger.earlier else {}
        write_atomically(self.folder / "result.json", text := to_json(result))
        return json.loads(text)

    def _best_so_far(self) -> dict[str, Any] | None:
        ledger = self.ledger
        point, estimate = ledger.closing.get("best_point"), ledger.closing.get("best_so_far")
        if point is None:  # in the first cycle
            seen = Observations(ledger.goal)
            with contextlib.suppress(InputError):  # the goal may name an output that is yet to come
                for proposal in (
                    number for number, opened in ledger.open.items() if opened.made and opened.level is None
                ):
                    cycle, results, _ = ledger.peek(proposal)
                    seen.add(cycle.points, results.outputs, cycle.seed_groups)
            if best := seen.best():
                point, estimate = best.point, ledger.goal.sign * best.objective
        if point is None:
            return None
        values = {"parameters": ledger.space.decode(point), "labels": ledger.space.labels}
        return values | {"search_estimate": estimate, "re_evaluated": False}
