"""A run's folder, open for writing: the journal, and all that is derived from it."""

import json
import logging
from collections import Counter
from pathlib import Path
from typing import Any

from qnetopt.common.files import to_json, write_atomically
from qnetopt.config.experiment import Experiment
from qnetopt.config.yaml_reader import write_yaml
from qnetopt.optimizers.leaders import Leaders
from qnetopt.study.folder import require_same, versions
from qnetopt.study.journal import FORMAT, Journal, Record
from qnetopt.study.ledger import SEARCH, Closed, Ledger
from qnetopt.study.runner import Done
from qnetopt.study.seeds import Purpose, generator
from qnetopt.study.tables import Tables


class Store:
    """Opening one replays its journal into a new optimizer. The caller holds the folder's lock."""

    def __init__(self, experiment: Experiment, folder: Path) -> None:
        self.experiment, self.folder, self.journal = experiment, folder, Journal(folder)
        self.optimizer = experiment.method.optimizer(
            experiment.method.options, experiment.space, experiment.file.runs_per_point
        )
        self.reasons: Counter[str] = Counter()
        identity = json.loads(json.dumps(experiment.identity))
        # Where no run ever succeeded there is nothing to keep, and the user may have mended the cause.
        if any(record.get("blocks") for record in self.journal.read()):
            records = self.journal.read()
            header = next(records)
            require_same(header["experiment"], identity, folder)
            self.ledger = Ledger(header)
            for closed, _ in self.ledger.replay(records):
                self.tell(closed)
            logging.getLogger("qnetopt").info(
                "Continuing %s after %s runs.", folder, f"{self.ledger.totals()['runs']:,}"
            )
        else:
            self.journal = Journal(folder)
            header = {"type": "header", "format": FORMAT, "experiment": identity, "versions": versions()}
            header |= {"space": experiment.space.to_json(), "network": experiment.simulator.network()}
            self.journal.append(header)
            self.ledger = Ledger(header)
        write_atomically(
            folder / "experiment.yaml", write_yaml(experiment.resolved() | {"versions": versions()})
        )
        self.tables = Tables(folder, self.ledger)

    def write(self, record: Record) -> None:
        self.journal.append(record)
        self.ledger.apply(record)

    def keep(self, label: str, done: Done | None, **times: float) -> None:
        if done is None:
            self.journal.sync()
        else:
            self.write(
                {"type": "runs", "of": label, "blocks": done.blocks, "failures": done.failures} | times
            )

    def tell(self, closed: Closed) -> None:
        self.optimizer.tell(closed.cycle, generator(self.ledger.seed, Purpose.TELL, closed.index))
        self.reasons.update(failure["reason"] for failure in closed.outcome.failures)

    def first_failure(self) -> dict[str, Any]:
        return next(record["failures"][0] for record in Journal(self.folder).read() if record.get("failures"))

    def save_result(self, status: str, **parts: Any) -> dict[str, Any]:
        result = {
            "format": FORMAT,
            "status": status,
            "name": self.experiment.name,
            "directory": str(self.folder),
            "optimizer": self.experiment.method.kind,
            "direction": self.experiment.file.direction,
            "seed": self.ledger.seed,
            "best": None,
            "search": self.ledger.totals(),
            "failures": dict(self.reasons.most_common(10)),
        } | (parts or {"best_so_far": self._best_so_far()})
        write_atomically(self.folder / "result.json", text := to_json(result))
        return json.loads(text)

    def _best_so_far(self) -> dict[str, Any] | None:
        ledger = self.ledger
        point, estimate = ledger.closing.get("best_point"), ledger.closing.get("best_so_far")
        if (
            point is None and (batch := ledger.batches.get(SEARCH)) and batch.blocks
        ):  # still in the first cycle
            leaders = Leaders()
            leaders.add(ledger.peek()[0])
            point, estimate = (
                (best.point, ledger.sign * best.objective) if (best := leaders.best()) else (None, None)
            )
        if point is None:
            return None
        values = {"parameters": ledger.space.decode(point), "labels": ledger.space.labels}
        return values | {"search_estimate": estimate, "re_evaluated": False}
