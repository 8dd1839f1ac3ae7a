"""The titles and the rows of a table of earlier results, less the rows of trials that did not finish."""

import contextlib
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qnetopt.common import limits
from qnetopt.common.errors import InputError
from qnetopt.common.rows import Row, rows_in
from qnetopt.common.text import listing, read_text
from qnetopt.execution.child.printed import parsed
from qnetopt.study.earlier.source import as_number, unusable
from qnetopt.study.earlier.titles import Wanted, key_of, matches

MOST_ROWS, HEADER_WITHIN = 20_000, 20
NO_TEXT = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers", ".parquet", ".feather", ".pkl", ".db", ".sqlite3")
STATES = ("state", "status", "trialstate", "trialstatus", "runstatus")
UNFINISHED = re.compile(
    r"(?:\w+\.)?(pruned|fail(?:ed|ure)?|running|waiting|killed|scheduled|crashed|error(?:ed)?|pending|paused"
    r"|preempt(?:ed|ing)|abandoned|early.?stopped|stale|candidate|staged|cancell?ed|aborted|timeout)",
    re.I,
)


@dataclass
class Sheet:
    name: str
    titles: list[str]
    rows: list[Row]  # each with a cell per title
    left_out: Counter[str] = field(default_factory=Counter)  # rows, by the reason

    @classmethod
    def read(cls, path: Path, name: str, parameters: list[Wanted], columns: list[str]) -> "Sheet":
        """`parameters` are all spellings of the space's `columns`."""
        if path.suffix.lower() in NO_TEXT:
            raise InputError("is no table in text. Save it as CSV, and name that file.", place=name)
        rows = rows_in(_uncommented(read_text(path, limits.TABLE_BYTES), parameters), name, multiline=True)
        if (place := _header_in(rows, parameters)) is None:
            raise unnamed(name, rows[0][1] if rows else [], columns)
        titles, repeats = _titles(rows, place), (rows[place][1], rows[max(place - 1, 0)][1])
        if not (body := [row for row in rows[place + 1 :] if row[1] not in repeats]):
            raise InputError("has only a header. Add a row per point.", place=name)
        if all(len(cells) > len(titles) for _, cells in body):
            if any(len(cells) > len(titles) + 1 for _, cells in body) or len({c[0] for _, c in body}) < len(
                body
            ):
                raise InputError(
                    "has more cells than titles. If it has decimal commas, separate by ;", place=name
                )
            titles = ["", *titles]  # R gives the rows' names no title
        sheet = cls(name, titles, [(line, cells + [""] * (len(titles) - len(cells))) for line, cells in body])
        sheet.leave_out(
            ["for more cells than titles" * (len(cells) > len(titles)) for _, cells in body], True
        )
        sheet._leave_out_unfinished({position for _, _, position in matches(parameters, titles)})
        sheet.leave_out(
            [f"as older than the last {MOST_ROWS:,}" * (i > MOST_ROWS) for i in range(len(sheet.rows), 0, -1)]
        )
        sheet._unpack()
        return sheet

    def column(self, position: int) -> list[str]:
        return [cells[position] for _, cells in self.rows]

    def leave_out(self, reasons: list[str], with_line: bool = False) -> None:
        """Per row its reason, or nothing if it stays."""
        first = next((line for (line, _), reason in zip(self.rows, reasons, strict=True) if reason), 0)
        self.left_out.update(reason + f", first in line {first}" * with_line for reason in reasons if reason)
        self.rows = [row for row, reason in zip(self.rows, reasons, strict=True) if not reason]
        if not self.rows:
            raise unusable(self.name, self.left_out)

    def _leave_out_unfinished(self, parameters: set[int]) -> None:
        """Ray Tune has a row for each of a trial's reports, of which the last is its result."""
        keys = [key_of(title) for title in self.titles]
        for position in (i for i, key in enumerate(keys) if key in STATES and i not in parameters):
            states = map(UNFINISHED.fullmatch, self.column(position))
            self.leave_out(
                [f"for the {self.titles[position]} {state[1]}" if state else "" for state in states]
            )
        if {"effort", "runcost"} <= set(keys):  # one of ours
            self.leave_out(
                ["for a lower effort" * (cost != "1") for cost in self.column(keys.index("runcost"))]
            )
        if {"trialid", "trainingiteration"} <= set(keys):
            trials, steps = (self.column(keys.index(key)) for key in ("trialid", "trainingiteration"))
            last = {trials[i]: i for i in sorted(range(len(trials)), key=lambda i: as_number(steps[i]))}
            self.leave_out(
                [
                    "for a later report of the same trial" * (last[trial] != i)
                    for i, trial in enumerate(trials)
                ]
            )

    def _unpack(self) -> None:
        """A column of dicts, as Weights & Biases' `config` and `summary` are, gives a column per key."""
        for position, title in enumerate(list(self.titles)):
            found = [_leaves(_dict_in(cell), title) for cell in self.column(position)]
            for key in dict.fromkeys(key for leaves in found for key in leaves if key not in self.titles):
                self.titles.append(key)
                for (_, cells), leaves in zip(self.rows, found, strict=True):
                    cells.append(leaves.get(key, ""))


def unnamed(name: str, titles: list[str], columns: list[str]) -> InputError:
    found = f"Its first row has {listing(titles, 8)}. " if titles else ""
    return InputError(
        f"has no column for any parameter. {found}Title them {listing(columns, 8)}.", place=name
    )


def _uncommented(text: str, parameters: list[Wanted]) -> str:
    """numpy writes the header as a comment."""
    lines = text.split("\n", HEADER_WITHIN + 1)
    for i, line in enumerate(lines[:HEADER_WITHIN]):
        bare = line.lstrip("#% ")
        above_numbers = bare != line and re.match(r"\s*[-+.\d]", "".join(lines[i + 1 : i + 2]))
        if above_numbers and matches(parameters, re.split(r"[,;|\t ]", bare)):
            lines[i] = bare
    return "\n".join(lines)


def _header_in(rows: list[Row], parameters: list[Wanted]) -> int | None:
    """The first row that names a parameter, or else that above a dict of them."""
    first = [cells for _, cells in rows[:HEADER_WITHIN]]
    for i, cells in enumerate(first):
        if len(cells) > 1 and matches(parameters, cells):
            return i
    return 0 if len(first) > 1 and any(map(_dict_in, first[1])) else None


def _titles(rows: list[Row], place: int) -> list[str]:
    """pandas writes two rows for titles of two levels."""
    titles, above = rows[place][1], rows[place - 1][1] if place else []
    if len(above) < len(titles) or all(titles[1:]):
        return titles
    titles = titles + [""] * (len(above) - len(titles))
    return ["_".join(filter(None, pair)) for pair in zip(above, titles, strict=True)]


def _dict_in(cell: str) -> dict[str, Any]:
    with contextlib.suppress(ValueError, RecursionError):
        if cell.startswith("{"):
            return parsed(cell)
    return {}


def _leaves(value: Any, path: str) -> dict[str, str]:
    if not isinstance(value, dict):
        return {path: str(value)}
    return {
        name: leaf for key, item in value.items() for name, leaf in _leaves(item, f"{path}/{key}").items()
    }
