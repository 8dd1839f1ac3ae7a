"""Writes points.csv, cycles.csv and failures.csv, which grow by one cycle at a time.

The journal keeps each one's size and CRC after every cycle. So a resumed search need not write a million
rows again, and yet a table that was torn or deleted is rebuilt. So is one that was pooled.
"""

import csv
import itertools
import os
import re
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.files import cell, csv_rows, write_atomically
from qnetopt.common.owned import OwnFiles
from qnetopt.goal import Outputs
from qnetopt.optimizers.cycle import Cycle
from qnetopt.storage.columns import number_lines, parameter_columns, parameter_lines, result_columns
from qnetopt.storage.journal import Journal, Record
from qnetopt.storage.ledger import Closed, Ledger, figures_of

NAMES = ("points.csv", "cycles.csv", "failures.csv")
TIMES = ("simulation_s", "training_s", "acquisition_s", "other_s")
EFFORT = ("effort", "run_cost")  # the columns after the parameters, where the effort varies
CSV_LINE = re.compile(r'(?:[^"\n]++|"[^"]*+")*+\n')  # a quoted choice may hold a line break
Marks = dict[str, list[int]]


class Tables:
    """This keeps a search's three CSV files in agreement with its journal."""

    def __init__(self, files: OwnFiles, ledger: Ledger) -> None:
        self.files = files
        self.folder = files.folder
        self.ledger = ledger
        self.marks: Marks = dict(ledger.closing.get("tables", {}))
        self.layout = self._layout(ledger.closing)
        self._restore()

    def _restore(self) -> None:
        """Make the tables agree with the journal. A copy is kept of one that may have been edited."""
        doubtful = [name for name in NAMES if not self.files.is_unedited(name)]
        for name in doubtful:
            if not self._is_as_marked(name):
                self.files.back_up(name)
        self.files.mark(NAMES, growing=True)
        if not all(self._cut_back(name) for name in NAMES):
            self._rebuild()

    def close(self) -> None:
        """Record the tables as they stand, so that a later edit shows."""
        self.files.mark(NAMES, growing=False)

    def _is_as_marked(self, name: str) -> bool:
        path = self.folder / name
        return path.is_file() and [path.stat().st_size, zlib.crc32(path.read_bytes())] == self.marks.get(name)

    def add(self, closed: Closed, closing: Record) -> Marks:
        """Append a cycle's rows, and return each table's size and CRC.

        Call this before `closing` is journalled, and journal the marks with it.
        """
        if (layout := self._layout(closing)) != self.layout:  # new columns
            self.layout = layout
            self._rebuild()
        self._append(self._rows(closed, closing))
        return dict(self.marks)

    def pool(self) -> None:
        """Merge the rows of points.csv that repeat a point into its first. Call this after the search."""
        path = self.folder / "points.csv"
        with path.open(encoding="utf-8", newline="") as file:
            all_lines = CSV_LINE.findall(file.read())
        lines = all_lines[1:]  # without the header
        groups = self._rows_by_point(lines)
        repeated = [rows for rows in groups if len(rows) > 1]
        if not repeated:
            return
        for rows, pooled in zip(repeated, self._pooled_lines(repeated), strict=True):
            first_cycle = lines[rows[0]].partition(",")[0]
            lines[rows[0]] = f"{first_cycle},{pooled}\n"
        write_atomically(path, all_lines[0] + "".join(lines[rows[0]] for rows in groups))

    def _rows_by_point(self, lines: list[str]) -> list[list[int]]:
        """Return the numbers of the lines of points.csv, grouped by point. A cheap row stays alone."""
        width = len(self.ledger.space.columns)
        run_cost_column = 1 + width + EFFORT.index("run_cost")  # after the cycle and the parameters
        groups: dict[int | tuple[str, ...], list[int]] = {}
        for i, cells in enumerate(csv.reader(lines)):
            if self.ledger.goal.effort and cells[run_cost_column] != "1":
                groups[i] = [i]
            else:
                parameters = tuple(cells[1 : 1 + width])
                groups.setdefault(parameters, []).append(i)
        return list(groups.values())

    def _pooled_lines(self, groups: list[list[int]]) -> list[str]:
        """Return a line of points.csv for each group of rows, from all its runs and without the cycle."""
        ledger = self.ledger
        points, outputs = self._runs_of(groups)
        scores, _ = Cycle.scored(ledger.scorer, points, outputs, asked=outputs.runs, complete=outputs.runs)
        figures = figures_of(ledger.goal, ledger.users, outputs, scores, scores.standing)
        table = np.column_stack([scores.runs, scores.failed, figures, outputs.means])
        full_effort = self._effort_cells(None)
        return [
            f"{parameters}{full_effort},{results}"
            for parameters, results in zip(
                parameter_lines(ledger.space, points), number_lines(table), strict=True
            )
        ]

    def _runs_of(self, groups: list[list[int]]) -> tuple[Array, Outputs]:
        """Return, for each group of rows of points.csv, its point and all its runs."""
        users = self.ledger.users
        metrics = self.ledger.metrics
        wanted = {row for rows in groups for row in rows}
        found = {}
        row = 0
        for closed, _ in self._replay():
            outputs, points = closed.results.outputs, closed.results.points
            if indices := [i for i in range(len(points)) if row + i in wanted]:
                values = replace(outputs, runs=np.ones(len(outputs.failed), int)).widened(users, metrics)
                ends = np.cumsum(outputs.runs)
                for i in indices:
                    runs = slice(ends[i] - outputs.runs[i], ends[i])
                    found[row + i] = points[i], values[runs], outputs.failed[runs]
            row += len(points)
        _, values, failed = zip(*(found[row] for rows in groups for row in rows), strict=True)
        counts = np.array([sum(len(found[row][2]) for row in rows) for rows in groups])
        outputs = Outputs(users, metrics, np.vstack(values), np.concatenate(failed), counts)
        return np.array([found[rows[0]][0] for rows in groups]), outputs

    def _replay(self) -> Iterator[tuple[Closed, Record]]:
        return Ledger(self.ledger.header).replay(itertools.islice(Journal(self.folder).read(), 1, None))

    def _layout(self, closing: Record) -> tuple[list[str], ...]:
        """Return the users, metrics and models that have columns."""
        return self.ledger.users, self.ledger.metrics, list(closing.get("errors", {}))

    def _cut_back(self, name: str) -> bool:
        """Drop rows that the journal does not have. Return whether the rest is as it was written."""
        if name not in self.marks or not (self.folder / name).is_file():
            return False
        size, expected = self.marks[name]
        crc = 0
        with (self.folder / name).open("r+b") as file:
            while data := file.read(min(1 << 20, size - file.tell())):
                crc = zlib.crc32(data, crc)
            if (file.tell(), crc) != (size, expected):
                return False
            file.truncate(size)
        return True

    def _rebuild(self) -> None:
        """Write the tables anew from the journal, into hidden files that then replace them."""
        space = self.ledger.space
        users, metrics, models = self.layout
        parameters = parameter_columns(space)
        results = result_columns(space, users, metrics)
        cost = []
        if self.ledger.goal.effort:
            parameters += EFFORT
            cost = ["cost"]
        headers = [
            ["cycle", *parameters, "runs", "failed_runs", *self.ledger.goal.figures(users), *results],
            [
                "cycle",
                "runs",
                *cost,
                "seconds",
                "best_so_far",
                *TIMES,
                *(f"error.{model}" for model in models),
            ],
            ["cycle", "seed", *parameters, "reason", "traceback"],
        ]
        self.marks = {name: [0, 0] for name in NAMES}
        for name in NAMES:
            (self.folder / f".{name}").write_bytes(b"")
        self._append([csv_rows([header]) for header in headers], prefix=".")
        for closed, closing in self._replay():
            self._append(self._rows(closed, closing), prefix=".")
        for name in NAMES:
            os.replace(self.folder / f".{name}", self.folder / name)

    def _rows(self, closed: Closed, closing: Record) -> list[str]:
        """Return the text that a cycle adds to each table, in the order of `NAMES`."""
        users, metrics, models = self.layout
        cycle = closed.cycle
        results = closed.results
        figures = closed.figures(self.ledger.goal, users)
        table = np.column_stack([cycle.runs, cycle.failed, figures, results.outputs.widened(users, metrics)])
        values = [
            line + self._effort_cells(cycle.effort)
            for line in parameter_lines(self.ledger.space, cycle.points)
        ]
        points = "".join(
            f"{closed.number},{value},{rest}\n"
            for value, rest in zip(values, number_lines(table), strict=True)
        )
        summary: list[Any] = [closed.number, closed.runs_so_far]
        if self.ledger.goal.effort:
            summary.append(round(closed.cost_so_far, 9))
        summary += [closing["seconds"], closing["best_so_far"]]
        summary += [closing[key] for key in TIMES] + [closing["errors"].get(model) for model in models]
        ends = np.cumsum(cycle.runs)
        failures = "".join(
            f"{closed.number},{results.seeds[failure['row']]},"
            f"{values[np.searchsorted(ends, failure['row'], 'right')]},"
            + csv_rows([[failure["reason"], failure["traceback"]]])
            for failure in results.failures
        )
        return [points, csv_rows([summary]), failures]

    def _effort_cells(self, level: int | None) -> str:
        effort = self.ledger.goal.effort
        return f",{cell(effort.value(level))},{effort.cost(level):.12g}" if effort else ""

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
