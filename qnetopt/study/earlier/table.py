"""A table of earlier results, as pandas, numpy, a spreadsheet or another optimizer saves it."""

import itertools
import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError, shown, suggest
from qnetopt.common.text import listing
from qnetopt.goal import Goal, Outputs
from qnetopt.space import Axis
from qnetopt.study.earlier.cells import BLANK, UnclearMark, decimal_marks, number_of
from qnetopt.study.earlier.sheet import Sheet, unnamed
from qnetopt.study.earlier.source import Source, as_number
from qnetopt.study.earlier.titles import PREFIXES, Wanted, assigned, key_of, stem_of

# Titles that say no more than that the column is what was optimized.
OBJECTIVE = (
    "objective",
    "value",
    "values_0",
    "score",
    "target",
    "result",
    "fitness",
    "obj",
    "fun",
    "f",
    "fx",
    "y",
)
# Columns that are no outputs.
BOOKKEEPING = re.compile(
    r"|unnamed\d*|index|id|number|trial|cycle|run|runs|failedruns|runcost|seed|objectivesem|margin\d+"
)
CLOCK = re.compile(r"time|seconds|duration|elapsed|wall|cpu|date|step|iteration")
UTILITY = re.compile(r"utility(?:\.(.+))?", re.I)


def read_table(path: Path, name: str, goal: Goal, objective: str | None = None) -> Source:
    """`objective` is the title of its column, with a minus if that holds the opposite."""
    names = [
        column for axis in goal.space.axes.values() for spelling in _spellings(axis) for column in spelling
    ]
    parameters: list[Wanted] = [("input", column) for column in dict.fromkeys(names)]
    return _Table(Sheet.read(path, name, parameters, goal.space.columns), goal, parameters).source(objective)


def _spellings(axis: Axis) -> list[list[str]]:
    """Of its columns' titles. Elements may count from 0 or 1, or share a cell as a list."""
    counted = [[f"{axis.name}{i + start}" for i in range(len(axis.columns))] for start in (0, 1)]
    return [axis.columns, *counted, [axis.name]] if axis.labels else [axis.columns]


class _Table:
    def __init__(self, sheet: Sheet, goal: Goal, parameters: list[Wanted]) -> None:
        self.sheet, self.goal, self.titles = sheet, goal, sheet.titles
        self.users = {
            found[1] or "user1": position
            for position, title in enumerate(sheet.titles)
            if (found := UTILITY.fullmatch(stem_of(title, "output")))
        }
        self.named = [
            name.removeprefix("metric.")
            for name in map(str, goal.output_names)
            if name not in self.users and not UTILITY.fullmatch(name)
        ]
        # A setting or an output may differ from a parameter only in its case.
        self.others: list[Wanted] = [("input", name) for name in goal.settings if name not in goal.space.axes]
        self.others += [("output", name) for name in self.named]
        loose = assigned(parameters + self.others, sheet.titles)
        self.spelling = {
            axis.name: max(_spellings(axis), key=lambda names: self._found(names, loose))
            for axis in goal.space.axes.values()
        }
        self.inputs: list[Wanted] = [("input", name) for names in self.spelling.values() for name in names]
        self.places = assigned(self.inputs + self.others, sheet.titles)
        self.taken: dict[str, str] = {}  # per name, the title of its column

    def source(self, objective: str | None) -> Source:
        sheet, goal = self.sheet, self.goal
        if not self.places.keys() & self.inputs:
            raise unnamed(sheet.name, self.titles, goal.space.columns)
        metrics = {} if objective else self._metrics()
        column, sign = self._chosen(objective) if objective else (self._objective(metrics), 1)
        users = {} if objective else self.users
        self.taken |= {f"utility.{user}": self.titles[position] for user, position in users.items()}
        needed = [*users.values(), *(metrics[name] for name in self.named if name in metrics)]
        self._leave_out_unreadable(needed or [position for position in [column] if position is not None])
        columns, blanks = self._parameters()
        found = [self._numbers(i, strict=i in needed) for i in [*users.values(), *metrics.values()]]
        values = np.column_stack([np.zeros((len(sheet.rows), 0)), *found])
        failed = np.isnan(values).all(axis=1) | (
            np.isnan(values[:, : len(users)]).any(axis=1) & goal.sums_utilities
        )
        outputs = Outputs(list(users), list(metrics), values, failed, np.ones(len(failed), int))
        keys = [key_of(title) for title in self.titles]
        runs = self._numbers(keys.index("runs")) if "runs" in keys else outputs.runs
        source = Source(sheet.name, sheet.name, columns, outputs, np.clip(np.nan_to_num(runs, nan=1), 1, 1e9))
        source.why_not_reusable, source.titles, source.left_out, source.blanks = (
            "it is a table",
            self.taken,
            sheet.left_out,
            blanks,
        )
        if column is not None:
            source.objective, source.objective_name = (
                sign * self._numbers(column),
                "-" * (sign < 0) + self.titles[column],
            )
        for (role, name), (position, *_) in self.places.items():
            if role == "input" and name in goal.settings and (role, name) not in self.inputs:
                source.context[name] = self._numbers(position), as_number(goal.settings[name])
        return source

    @staticmethod
    def _found(names: list[str], places: dict[Wanted, list[int]]) -> int:
        return sum(("input", name) in places for name in names)

    def _place(self, wanted: Wanted) -> int | None:
        first, *others = self.places.get(wanted) or [-1]
        if others := [i for i in others if self.sheet.column(i) != self.sheet.column(first)]:
            titles = listing([shown(self.titles[i]) for i in (first, *others)])
            raise InputError(
                f"has {titles}, and each could be {wanted[1]}. Keep one of them.", place=self.sheet.name
            )
        if first >= 0:
            self.taken[wanted[1]] = self.titles[first]
        return first if first >= 0 else None

    def _metrics(self) -> dict[str, int]:
        """The columns of numbers that are no inputs, by the goal's names for them or else by their titles."""
        found = {
            name: position for name in self.named if (position := self._place(("output", name))) is not None
        }
        used = {*self.users.values(), *(places[0] for places in self.places.values())}
        for position, title in enumerate(self.titles):
            other = (
                position in used or PREFIXES["input"].fullmatch(title) or BOOKKEEPING.fullmatch(key_of(title))
            )
            if not other and any(np.isfinite(number_of(cell, {"."})) for cell in self.sheet.column(position)):
                found.setdefault(
                    title if re.match(r"values?_\d+$", title) else stem_of(title, "output"), position
                )
        return found

    def _objective(self, metrics: dict[str, int]) -> int | None:
        """For where the outputs do not give the goal's.

        A lone column of results will do, unless it is a clock's or the goal names another output.
        """
        keys = {key_of(name): position for name, position in reversed(metrics.items())}
        for title in (self.goal.objective or "objective", *OBJECTIVE):
            if key_of(title) in keys:
                return keys[key_of(title)]
        lone = [position for key, position in keys.items() if not CLOCK.search(key)]
        return lone[0] if len(lone) == 1 and not self.named else None

    def _chosen(self, objective: str) -> tuple[int, int]:
        """The column, and its sign."""
        negated = objective not in self.titles and objective.startswith("-")
        title = objective[negated:].strip()
        if not (found := assigned([("output", title)], self.titles)):
            problem = (
                f"has no column {shown(title)} for its objective. {suggest(title, filter(None, self.titles))}"
            )
            raise InputError(problem, place=self.sheet.name)
        return found["output", title][0], -1 if negated else 1

    def _leave_out_unreadable(self, results: list[int]) -> None:
        inputs = [self.places[wanted][0] for wanted in self.inputs if wanted in self.places]
        ranges = [
            self.places["input", name][0]
            for axis in self.goal.space.axes.values()
            for name in self.spelling[axis.name]
            if axis.choices is None and ("input", name) in self.places and not self._is_list(axis)
        ]
        for position in ranges + results:
            pairs = zip(self.sheet.column(position), self._numbers(position), strict=True)
            bad = ["" if np.isfinite(number) or BLANK.fullmatch(cell) else cell for cell, number in pairs]
            reason = (
                f"for no number under {self.titles[position]}, such as {shown(next(filter(None, bad), ''))}"
            )
            self.sheet.leave_out([reason * bool(cell) for cell in bad], with_line=True)
        blank = [all(BLANK.fullmatch(cells[i]) for i in inputs) for _, cells in self.sheet.rows]
        self.sheet.leave_out(["without a point" * empty for empty in blank])

    def _is_list(self, axis: Axis) -> bool:
        return bool(axis.labels) and self.spelling[axis.name] == [axis.name]

    def _parameters(self) -> tuple[dict[str, list[Any]], int]:
        """Also the number of rows in which one is blank.

        Such a parameter did not apply, so any of the column's values will do in its place.
        """
        columns, blank = {}, np.zeros(len(self.sheet.rows), bool)
        for axis in self.goal.space.axes.values():
            for column, values in self._of_parameter(axis).items():
                missing = [value is None and None not in (axis.choices or []) for value in values]
                if known := [value for value, lacking in zip(values, missing, strict=True) if not lacking]:
                    fillers, blank = itertools.cycle(known), blank | missing
                    columns[column] = [
                        next(fillers) if gap else value for value, gap in zip(values, missing, strict=True)
                    ]
        return columns, int(blank.sum())

    def _of_parameter(self, axis: Axis) -> dict[str, list[Any]]:
        places = [self._place(("input", name)) for name in self.spelling[axis.name]]
        if not self._is_list(axis):
            return {
                column: [
                    _value(axis, *pair)
                    for pair in zip(self.sheet.column(i), self._numbers(i, axis.choices is None), strict=True)
                ]
                for column, i in zip(axis.columns, places, strict=True)
                if i is not None
            }
        assert places[0] is not None
        size, found = len(axis.columns), []
        for cell in self.sheet.column(places[0]):
            items = re.findall(r"[^\s,;\[\]()'\"]+", re.sub(r"np\.\w+|array", "", cell)) or [""]
            items = items if len(items) == size else items * size if len(items) == 1 else ["?"] * size
            found.append([_value(axis, item, number_of(item, {"."})) for item in items])
        return {column: [row[i] for row in found] for i, column in enumerate(axis.columns)}

    @cached_property
    def _marks(self) -> set[str]:
        return decimal_marks(cell for _, cells in self.sheet.rows for cell in cells)

    def _numbers(self, position: int, strict: bool = True) -> Array:
        """Where it is not `strict`, an unclear cell is NaN and no error."""
        cells, numbers = self.sheet.column(position), np.full(len(self.sheet.rows), np.nan)
        marks = decimal_marks(cells) or self._marks
        for row, cell in enumerate(cells):
            try:
                numbers[row] = number_of(cell, marks)
            except UnclearMark:
                if strict:
                    raise InputError(
                        f"{self.titles[position]} is {shown(cell)}, which could be {cell.replace(',', '.')} "
                        f"or {cell.replace(',', '')}. Write numbers with a decimal point and no separator "
                        "of thousands.",
                        place=f"{self.sheet.name}:{self.sheet.rows[row][0]}",
                    ) from None
        return numbers


def _value(axis: Axis, cell: str, number: float) -> Any:
    """None if it is blank."""
    if cell in (axis.choices or []):
        return cell
    return None if BLANK.fullmatch(cell) else float(number) if np.isfinite(number) else cell
