"""The search loop: ask, simulate, journal, tell."""

import logging
import pickle
import time
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.common import limits
from qnetopt.common.errors import WorkError
from qnetopt.common.files import write_atomically
from qnetopt.optimizers.interface import Progress, Proposal
from qnetopt.optimizers.predictor import Predictor
from qnetopt.study.budget import Meter
from qnetopt.study.dispatch import Dispatcher
from qnetopt.study.failing import all_failed, hopeless
from qnetopt.study.ledger import SEARCH
from qnetopt.study.seeds import Purpose, generator
from qnetopt.study.status import Status, Watch, time_left
from qnetopt.study.store import Store

REFRESH_S = 0.1  # result.json and model.pkl are rewritten no more often than this


class Search:
    def __init__(self, store: Store, dispatcher: Dispatcher, watch: Watch) -> None:
        self.store, self.dispatcher, self.watch = store, dispatcher, watch
        self.experiment, self.ledger, self.optimizer = store.experiment, store.ledger, store.optimizer
        self.meter = Meter(self.experiment.require_search(), self.ledger, self.experiment.file.runs_per_point)
        self.began = (self.meter.seconds(), self.meter.share())
        self.fitted = not self.ledger.closed
        self.refreshed, self.stale = 0.0, True

    def run(self) -> None:
        while SEARCH in self.ledger.batches or self._open_cycle():
            self._simulate()
            if not self.ledger.batches[SEARCH].made.any():
                break  # the time ran out while asking; a larger budget will find the cycle open
            self._close_cycle()
        if not self.ledger.users:
            self._give_up()
        self._refresh(always=True)

    def winner(self) -> Any:
        self._fit_once()
        return self.optimizer.recommend(generator(self.ledger.seed, Purpose.RECOMMEND, self.ledger.closed))

    def _open_cycle(self) -> bool:
        if self.meter.spent():
            return False
        self._fit_once()
        start, given = self.meter.seconds(), not self.ledger.closed and len(self.experiment.start_from) > 0
        rng = generator(self.ledger.seed, Purpose.ASK, self.ledger.closed)
        proposal = (
            Proposal(self.experiment.start_from) if given else self.optimizer.ask(self._progress(), rng)
        )
        runs = int(proposal.runs or self.experiment.file.runs_per_point)
        points = np.asarray(proposal.points, float)[: self.meter.points_left(runs)]
        if not len(points):
            return False
        self._require_sound(points, runs)
        if not given and 2 * len(points) * runs <= self.dispatcher.pool.slots() and not self.ledger.cycles:
            note = "A cycle has %d runs for %d workers. For more, raise the optimizer's cycle_runs or batch."
            logging.getLogger("qnetopt").info(note, len(points) * runs, self.dispatcher.pool.slots())
        luck = None if proposal.luck is None else proposal.luck[: len(points)]
        record = {
            "type": "cycle",
            "given": given,
            "points": points,
            "runs": runs,
            "luck": luck,
            "memo": proposal.memo,
        }
        self.store.write(
            record | {"acquisition_s": self.meter.seconds() - start, "seconds": self.meter.seconds()}
        )
        return True

    def _simulate(self) -> None:
        batch, unproven = self.ledger.batches[SEARCH], not self.ledger.users
        for done in self.dispatcher.make(batch, across_points=unproven, stop=self.meter.out_of_time):
            self.store.keep(SEARCH, done, seconds=self.meter.seconds())
            if unproven and hopeless(self.ledger):
                self._give_up()
            self._refresh()

    def _close_cycle(self) -> None:
        ledger, simulated = self.ledger, self.meter.seconds()
        closed = ledger.close()
        self.store.tell(closed)
        errors = dict.fromkeys(ledger.closing.get("errors", {})) | self._fit()
        best, now = self.optimizer.best(), self.meter.seconds()
        times = {
            "simulation_s": simulated - ledger.opening["seconds"],
            "training_s": now - simulated,
            "acquisition_s": ledger.opening["acquisition_s"],
        }
        times["other_s"] = max(now - ledger.closing.get("seconds", 0) - sum(times.values()), 0)
        record = {"type": "close", "seconds": now, "errors": errors} | {
            key: round(s, 6) for key, s in times.items()
        }
        record |= {"best_so_far": best and ledger.sign * best.objective, "best_point": best and best.point}
        self.store.write(record | {"tables": self.store.tables.add(closed, record)})
        self.stale = True
        self._refresh()

    def _fit(self) -> dict[str, float]:
        self.fitted = True
        return self.optimizer.fit(
            self._progress(), generator(self.ledger.seed, Purpose.FIT, self.ledger.closed)
        )

    def _fit_once(self) -> None:
        """After a resume, the optimizer has been told everything but has not trained."""
        if not self.fitted:
            self._fit()

    def _progress(self) -> Progress:
        return self.meter.progress(self.dispatcher.pool.slots())

    def _require_sound(self, points: Any, runs: int) -> None:
        space, kind = self.experiment.space, self.experiment.method.kind
        inside = points.shape[1:] == (space.size,) and ((space.low <= points) & (points <= space.high)).all()
        if not (inside and not (points[:, space.discrete] % 1).any() and space.allows(points).all()):
            raise WorkError(
                f"The optimizer {kind} asked for a point outside the space. It should use space.repair."
            )
        if len(points) * runs > limits.RUNS_PER_CYCLE:
            raise WorkError(
                f"One cycle would make more than {limits.RUNS_PER_CYCLE:,} runs. Lower the batch."
            )

    def _give_up(self) -> None:
        self.store.save_result("failed")
        raise all_failed(
            self.experiment, self.store.folder, self.store.first_failure(), self.ledger.totals()["runs"]
        )

    def _refresh(self, always: bool = False) -> None:
        if not always and time.monotonic() < self.refreshed + REFRESH_S:
            return
        self.refreshed = time.monotonic()
        if self.stale:
            self.stale = False
            self.store.save_result("running")
            self._save_model(self.store.folder / "model.pkl")
        totals, share = self.ledger.totals(), 1.0 if always else self.meter.share()
        left_s = time_left(self.meter.seconds() - self.began[0], self.began[1], share)
        best = self.ledger.closing.get("best_so_far")
        self.watch(Status("search", share, totals["runs"], totals["failed_runs"], left_s, best))

    def _save_model(self, path: Path) -> None:
        if (model := self.optimizer.model()) is not None:
            predictor = Predictor(self.ledger.header["space"], model, self.ledger.sign)
            write_atomically(path, pickle.dumps(predictor))
