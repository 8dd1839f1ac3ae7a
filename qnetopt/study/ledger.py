"""The state of a search, as its journal's records build it. A live search and a replay take the same path."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.cycle import Cycle
from qnetopt.space import Space
from qnetopt.study.batch import Batch, Outcome
from qnetopt.study.journal import Record
from qnetopt.study.seeds import Stream, run_seeds

SEARCH = "search"


@dataclass(frozen=True)
class Closed:
    """A cycle that has ended."""

    index: int  # among all batches: the user's own points come first, and share the number 0
    number: int
    cycle: Cycle
    outcome: Outcome
    runs_so_far: int


class Ledger:
    def __init__(self, header: Record) -> None:
        self.header = header
        self.space = Space.from_json(header["space"])
        self.seed: int = header["experiment"]["seed"]
        self.sign = -1.0 if header["experiment"].get("direction") == "minimize" else 1.0
        self.users: list[str] = []
        self.metric_names: list[str] = []
        self.batches: dict[str, Batch] = {}  # the open cycle under SEARCH, and the final runs by label
        self.opening: Record = {}  # the record that began the latest cycle
        self.closing: Record = {}  # the record that ended the latest one
        self.closed = self.cycles = self.runs = self.points = self.failed_runs = 0
        self.seconds = 0.0
        self.final_seconds: dict[str, float] = {}
        self.dependence: Array | None = None
        self._seeds_used = 0

    def replay(self, records: Iterable[Record]) -> Iterator[tuple[Closed, Record]]:
        for record in records:
            closed = self.close() if record["type"] == "close" else None
            self.apply(record)
            if closed:
                yield closed, record

    def apply(self, record: Record) -> None:
        self.seconds = record.get("seconds", self.seconds)
        if record["type"] == "cycle":
            self.opening = record
            self.batches[SEARCH] = self._open(record)
        elif record["type"] == "final":
            seeds = run_seeds(self.seed, Stream.FINAL, np.arange(record["runs"]))
            batch, before = (
                Batch(record["point"][None], record["runs"], seeds),
                self.batches.get(record["of"]),
            )
            if before and (before.points == batch.points).all():  # more runs of the same point
                batch.add(before.blocks, before.failures)
            else:
                self.final_seconds[record["of"]] = 0.0
            self.dependence = record.get("dependence", self.dependence)
            self.batches[record["of"]] = batch
        elif record["type"] == "runs":
            self.batches[record["of"]].add(record["blocks"], record["failures"])
            if "final_s" in record:
                self.final_seconds[record["of"]] = record["final_s"]
        elif record["type"] == "close":
            self.closing = record

    def _open(self, record: Record) -> Batch:
        points, runs = record["points"], record["runs"]
        luck = (
            np.arange(len(points))
            if record["luck"] is None
            else np.unique(record["luck"], return_inverse=True)[1]
        )
        indices = self._seeds_used + (luck[:, None] * runs + np.arange(runs)).ravel()
        self._seeds_used += len(indices)
        return Batch(points, runs, run_seeds(self.seed, Stream.SEARCH, indices))

    def peek(self) -> tuple[Cycle, Outcome]:
        """The open cycle, with the runs that it has."""
        batch, given, memo = self.batches[SEARCH], self.opening["given"], self.opening["memo"]
        outcome = batch.outcome(self.users, self.metric_names)
        runs = np.bincount(outcome.point_of)
        asked = np.flatnonzero(runs)
        points, runs = batch.points[asked], runs[asked]
        utilities, complete = self.sign * outcome.utilities, runs == batch.runs_per_point
        return Cycle(
            points, runs, utilities, self.space.penalty(points), asked, complete, given, memo
        ), outcome

    def close(self) -> Closed:
        """End the open cycle. Final runs of an earlier winner no longer count."""
        cycle, outcome = self.peek()
        self.batches = {}
        self.users, self.metric_names = outcome.users, outcome.metric_names
        self.runs += len(cycle.utilities)
        self.points += len(cycle.points)
        self.failed_runs += len(outcome.failures)
        closed = Closed(self.closed, self.cycles, cycle, outcome, self.runs)
        self.closed += 1
        self.cycles += not cycle.given
        return closed

    def totals(self) -> dict[str, Any]:
        """The `search` part of result.json, which counts the runs of an open cycle too."""
        batch = self.batches.get(SEARCH)
        return {
            "runs": self.runs + (int(batch.made.sum()) if batch else 0),
            "points": self.points,
            "cycles": max(self.cycles - 1, 0),
            "failed_runs": self.failed_runs + (len(batch.failures) if batch else 0),
            "seconds": self.seconds,
        }
