"""points.csv, cycles.csv and failures.csv, which grow by one cycle at a time.

The journal keeps each one's size and CRC after every cycle. So a resumed search need not write a million
rows again, and yet a table that was torn, edited or deleted is rebuilt.
"""

import itertools
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.common.files import csv_rows
from qnetopt.storage.columns import number_lines, parameter_columns, parameter_lines, result_columns
from qnetopt.storage.journal import Journal, Record
from qnetopt.storage.ledger import Closed, Ledger

NAMES = ("points.csv", "cycles.csv", "failures.csv")
TIMES = ("simulation_s", "training_s", "acquisition_s", "other_s")
Marks = dict[str, list[int]]


class Tables:
    def __init__(self, folder: Path, ledger: Ledger) -> None:
        self.folder, self.ledger = folder, ledger
        self.marks: Marks = dict(ledger.closing.get("tables", {}))
        self.layout = self._layout(ledger.closing)
        if not all(self._cut_back(name) for name in NAMES):
            self._rebuild()

    def add(self, closed: Closed, closing: Record) -> Marks:
        """Call this before `closing` is journalled, and journal the marks with it."""
        if (layout := self._layout(closing)) != self.layout:  # new columns
            self.layout = layout
            self._rebuild()
        self._append(self._rows(closed, closing))
        return dict(self.marks)

    def _layout(self, closing: Record) -> tuple[list[str], ...]:
        return self.ledger.users, self.ledger.metrics, list(closing.get("errors", {}))

    def _cut_back(self, name: str) -> bool:
        """Drop rows that the journal does not have. False if the rest is not as it was written."""
        if name not in self.marks or not (self.folder / name).is_file():
            return False
        (size, expected), crc = self.marks[name], 0
        with (self.folder / name).open("r+b") as file:
            while data := file.read(min(1 << 20, size - file.tell())):
                crc = zlib.crc32(data, crc)
            if (file.tell(), crc) != (size, expected):
                return False
            file.truncate(size)
        return True

    def _rebuild(self) -> None:
        space, (users, metrics, models) = self.ledger.space, self.layout
        parameters, results = parameter_columns(space), result_columns(space, users, metrics)
        headers = [
            ["cycle", *parameters, "runs", "failed_runs", *self.ledger.goal.figures(users), *results],
            ["cycle", "runs", "seconds", "best_so_far", *TIMES, *(f"error.{model}" for model in models)],
            ["cycle", "seed", *parameters, "reason", "traceback"],
        ]
        self.marks = {name: [0, 0] for name in NAMES}
        for name in NAMES:
            (self.folder / f".{name}").write_bytes(b"")
        self._append([csv_rows([header]) for header in headers], prefix=".")
        records = itertools.islice(Journal(self.folder).read(), 1, None)
        for closed, closing in Ledger(self.ledger.header).replay(records):
            self._append(self._rows(closed, closing), prefix=".")
        for name in NAMES:
            os.replace(self.folder / f".{name}", self.folder / name)

    def _rows(self, closed: Closed, closing: Record) -> list[str]:
        (users, metrics, models), cycle, results = self.layout, closed.cycle, closed.results
        figures = closed.figures(self.ledger.goal, users)
        table = np.column_stack([cycle.runs, cycle.failed, figures, results.outputs.widened(users, metrics)])
        values = parameter_lines(self.ledger.space, cycle.points)
        points = "".join(
            f"{closed.number},{own},{rest}\n" for own, rest in zip(values, number_lines(table), strict=True)
        )
        summary: list[Any] = [closed.number, closed.runs_so_far, closing["seconds"], closing["best_so_far"]]
        summary += [closing[key] for key in TIMES] + [closing["errors"].get(model) for model in models]
        ends = np.cumsum(cycle.runs)
        failures = "".join(
            f"{closed.number},{results.seeds[failure['row']]},"
            f"{values[np.searchsorted(ends, failure['row'], 'right')]},"
            + csv_rows([[failure["reason"], failure["traceback"]]])
            for failure in results.failures
        )
        return [points, csv_rows([summary]), failures]

    def _append(self, texts: list[str], prefix: str = "") -> None:
        for name, text in zip(NAMES, texts, strict=True):
            if data := text.encode(errors="backslashreplace"):
                size, crc = self.marks[name]
                with (self.folder / f"{prefix}{name}").open("ab", buffering=0) as file:
                    try:
                        while file.tell() < size + len(data):
                            file.write(data[max(file.tell() - size, 0) :])
                    except OSError:
                        file.truncate(size)  # a full disk leaves whole rows
                        raise
                self.marks[name] = [size + len(data), zlib.crc32(data, crc)]
