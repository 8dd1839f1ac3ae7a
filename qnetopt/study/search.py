"""The search loop: ask, simulate, journal, tell."""

import logging
import time
from typing import Any

import numpy as np

from qnetopt.common import limits
from qnetopt.common.arrays import Array
from qnetopt.common.errors import WorkError
from qnetopt.optimizers.interface import Progress, Proposal
from qnetopt.storage.codec import typed
from qnetopt.storage.ledger import BEST, SEARCH
from qnetopt.study.budget import Meter
from qnetopt.study.failing import all_failed, hopeless, refuse_misspelt
from qnetopt.study.learner import Learner
from qnetopt.study.recorder import Recorder
from qnetopt.study.status import Status, Watch, time_left

REFRESH_S = 0.1  # result.json and model.pkl are rewritten no more often than this


def _never_twice(points: Array, luck: Array) -> Array:
    """A point that stands twice in a seed group gets seeds of its own the second time."""
    groups = np.unique(luck, return_inverse=True)[1]
    firsts = np.unique(np.column_stack([groups, points]), axis=0, return_index=True)[1]
    if len(firsts) == len(points):
        return luck
    rows = np.arange(len(points))
    return np.where(np.isin(rows, firsts), groups, len(points) + rows)


class Search:
    def __init__(self, recorder: Recorder, learner: Learner, watch: Watch) -> None:
        self.recorder, self.learner, self.watch = recorder, learner, watch
        self.writer, self.dispatcher = recorder.writer, recorder.dispatcher
        self.experiment, self.ledger, self.optimizer = (
            self.writer.experiment,
            self.writer.ledger,
            learner.optimizer,
        )
        self.meter = Meter(self.experiment.require_search(), self.ledger, self.experiment.file.runs_per_point)
        self.began = (self.meter.seconds(), self.meter.share())
        self.refreshed, self.stale = 0.0, True

    def run(self) -> None:
        while SEARCH in self.ledger.batches or self._open_cycle():
            self._simulate()
            if not self.ledger.batches[SEARCH].made.any():
                break  # the time ran out while asking; a larger budget will find the cycle open
            self._close_cycle()
        if not self.ledger.any_sound:
            self._give_up()
        if self.ledger.header["format"] > 1:  # a released folder stays as it is, until the search goes on
            self.writer.tables.pool()
        self._refresh(always=True)

    def conclude(self) -> None:
        """Journal the winner or the front, unless that was done."""
        file, ledger = self.experiment.file, self.ledger
        most = max(min(file.front_points, file.final_runs // 2), 1)  # each needs two runs for an error
        if BEST in ledger.batches or (ledger.front and ledger.front["most"] == most):
            return
        self.learner.catch_up(self._progress())
        if ledger.goal.several:
            record = {"type": "front", "points": self.learner.front(most), "most": most}
        else:
            record = {"type": "final", "of": BEST, "runs": file.final_runs, "point": self.learner.recommend()}
            record |= {"dependence": self.optimizer.dependence()}
        self.writer.write(record | {"troubles": getattr(self.optimizer, "troubles", [])})

    def _open_cycle(self) -> bool:
        if self.meter.spent():
            return False
        self.learner.catch_up(self._progress())
        start, given = self.meter.seconds(), not self.ledger.closed and len(self.experiment.start_from) > 0
        proposal = Proposal(self.experiment.start_from) if given else self.learner.ask(self._progress())
        runs = int(proposal.runs or self.experiment.file.runs_per_point)
        points = np.asarray(proposal.points, float)[: self.meter.points_left(runs)]
        if not len(points):
            return False
        self._require_sound(points, runs)
        if not given and 2 * len(points) * runs <= self.dispatcher.pool.slots() and not self.ledger.cycles:
            note = "A cycle has %d runs for %d workers. For more, raise the optimizer's cycle_runs or batch."
            logging.getLogger("qnetopt").info(note, len(points) * runs, self.dispatcher.pool.slots())
        luck = None if proposal.luck is None else _never_twice(points, proposal.luck[: len(points)])
        record = {
            "type": "cycle",
            "given": given,
            "points": points,
            "runs": runs,
            "luck": luck,
            "memo": self._storable(proposal.memo),
            "memo_version": self.optimizer.memo_version,
        }
        self.writer.write(
            record | {"acquisition_s": self.meter.seconds() - start, "seconds": self.meter.seconds()}
        )
        return True

    def _simulate(self) -> None:
        batch, unproven = self.ledger.batches[SEARCH], not self.ledger.any_sound

        def stop() -> bool:
            return self.meter.out_of_time() or (unproven and hopeless(self.ledger))

        for done in self.dispatcher.make(*batch.missing(across_points=unproven), stop=stop):
            if unproven and done:
                refuse_misspelt(self.ledger.goal, done.blocks)
            self.recorder.keep(SEARCH, done, seconds=self.meter.seconds())
            self._refresh()
        if unproven and hopeless(
            self.ledger
        ):  # even with the runs that were still going: failures come first
            self._give_up()

    def _close_cycle(self) -> None:
        ledger, simulated = self.ledger, self.meter.seconds()
        closed = ledger.close()
        self.learner.tell(closed)
        errors = dict.fromkeys(ledger.closing.get("errors", {})) | self.learner.fit(self._progress())
        best, now = self.learner.best(), self.meter.seconds()
        times = {
            "simulation_s": simulated - ledger.opening["seconds"],
            "training_s": now - simulated,
            "acquisition_s": ledger.opening["acquisition_s"],
        }
        times["other_s"] = max(now - ledger.closing.get("seconds", 0) - sum(times.values()), 0)
        record = {"type": "close", "seconds": now, "errors": errors} | {
            key: round(s, 6) for key, s in times.items()
        }
        record |= {
            "best_so_far": ledger.goal.sign * best.objective
            if best and np.isfinite(best.objective)
            else None,
            "best_point": best and best.point,
        }
        self.writer.write(record | {"tables": self.writer.tables.add(closed, record)})
        self.stale = True
        self._refresh()

    def _storable(self, memo: dict[str, Any]) -> Any:
        try:
            return typed(memo)
        except TypeError as error:
            problem = f"The optimizer {self.learner.kind} put {error} in its memo."
            raise WorkError(f"{problem} A memo holds numbers, text, arrays and their collections.") from None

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
        self.writer.save_result("failed")
        raise all_failed(
            self.experiment, self.writer.folder, self.writer.first_failure(), self.ledger.totals()["runs"]
        )

    def _refresh(self, always: bool = False) -> None:
        if not always and time.monotonic() < self.refreshed + REFRESH_S:
            return
        self.refreshed = time.monotonic()
        if self.stale:
            self.stale = False
            self.writer.save_result("running")
            self.writer.save_model(self.learner.model())
        totals, share = self.ledger.totals(), 1.0 if always else self.meter.share()
        left_s = time_left(self.meter.seconds() - self.began[0], self.began[1], share)
        best = self.ledger.closing.get("best_so_far")
        self.watch(Status("search", share, totals["runs"], totals["failed_runs"], left_s, best))
