"""A scan's runs, which scan.jsonl keeps. Each round has its own seeds, which all its points share."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.seeds import Stream, run_seeds
from qnetopt.execution.dispatch import Dispatcher
from qnetopt.goal import Goal, Outputs
from qnetopt.goal.outputs import joined
from qnetopt.storage.batch import Batch
from qnetopt.storage.journal import FORMAT, Journal

MOST_EACH = 2**22  # runs of a point in a round


class Runs:
    def __init__(self, folder: Path, goal: Goal, seed: int, dispatcher: Dispatcher) -> None:
        self.journal, self.seed, self.dispatcher = Journal(folder, "scan.jsonl"), seed, dispatcher
        self.goal = goal
        self.stored: dict[tuple[bytes, int], list[dict[str, Any]]] = defaultdict(list)
        self.outputs: dict[tuple[bytes, int], Outputs] = {}  # by point and round
        self.count = self.failed = 0
        for record in self.journal.read():
            if record["type"] == "runs":
                self.stored[record["point"].tobytes(), record["round"]].append(record)

    def make(self, points: list[Array], number: int, runs: int, tick: Callable[[int], None]) -> None:
        """Those that an earlier sitting has not made."""
        points, batches = list({own.tobytes(): own for own in points}.values()), []
        for i, point in enumerate(points):
            records = self.stored[point.tobytes(), number]
            seeds = np.arange(max([runs, *(own["size"] for own in records)])) + number * MOST_EACH
            batches.append(
                batch := Batch(self.goal, point[None], len(seeds), run_seeds(self.seed, Stream.SCAN, seeds))
            )
            for record in records:
                batch.add(record["blocks"], record["failures"])
            if len(waiting := np.flatnonzero(~batch.made[:runs])):
                self.dispatcher.add(batch.points, batch.seeds, waiting, of=i)
            self.count += runs - len(waiting)
        while self.dispatcher.start(lambda: False):
            if done := self.dispatcher.collect():
                if not self.journal.size and not self.journal.appended:
                    self.journal.append({"type": "header", "format": FORMAT})
                found = {"blocks": done.blocks, "failures": done.failures}
                self.journal.append(
                    {"type": "runs", "point": points[done.of], "round": number, "size": runs} | found
                )
                batches[done.of].add(done.blocks, done.failures)
                self.count += done.made
            tick(self.count)
        for point, batch in zip(points, batches, strict=True):
            outputs = batch.results(among=np.arange(len(batch.seeds)) < runs).outputs
            self.outputs[point.tobytes(), number] = outputs
            self.failed += int(outputs.failed.sum())

    def paired(self, point: Array, winner: Array, rounds: list[int]) -> list[Outputs]:
        """Of the point and of the winner, with the same columns."""
        both = joined([self.outputs[own.tobytes(), number] for own in (point, winner) for number in rounds])
        halves = zip(np.split(both.values, 2), np.split(both.failed, 2), strict=True)
        return [
            replace(both, values=values, failed=failed, runs=np.array([len(failed)]))
            for values, failed in halves
        ]
