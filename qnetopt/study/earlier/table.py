"""A table of earlier results, as pandas, numpy, Optuna or a spreadsheet saves it."""

import re
from pathlib import Path

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError
from qnetopt.common.rows import rows_in
from qnetopt.common.text import listing, read_text
from qnetopt.goal import Goal, Outputs
from qnetopt.space import Axis
from qnetopt.study.earlier.source import Source, as_number

MOST_BYTES, MOST_ROWS, HEADER_WITHIN = 100_000_000, 20_000, 20
OBJECTIVE = ("objective", "value", "values0", "score", "target", "result")
# Columns that are no outputs.
BOOKKEEPING = re.compile(
    r"|unnamed\d*|index|id|number|trial|cycle|run|runs|failedruns|seed|objectivesem|margin\d+"
)
Columns = dict[str, list[str]]


def read_table(path: Path, name: str, goal: Goal) -> Source:
    cells = _columns(read_text(path, MOST_BYTES), name, goal)
    titles, columns = {_key(title): title for title in reversed(cells)}, Columns()
    used = set[str]()
    for axis in goal.space.axes.values():
        found, own = _of_parameter(axis, cells, titles)
        columns, used = columns | found, used | own
    if not columns:
        raise _unnamed(name, list(cells), goal)
    numbers = {
        title: values
        for title, own in cells.items()
        if title not in used
        and np.isfinite(values := np.array([as_number(_decimal(cell)) for cell in own])).any()
    }
    count = len(next(iter(columns.values())))
    runs = np.clip(np.nan_to_num(numbers.get(titles.get("runs", "runs"), np.ones(count)), nan=1), 1, 1e9)
    numbers = {title: own for title, own in numbers.items() if not BOOKKEEPING.fullmatch(_key(title))}
    source = Source(name, name, columns, _outputs(numbers, count, goal), runs, why_not_own="it is a table")
    named = [
        titles[key] for key in (_key(goal.objective or "objective"), *OBJECTIVE) if titles.get(key) in numbers
    ]
    if title := next(iter(named or (numbers if len(numbers) == 1 else [])), None):
        source.objective, source.objective_name = numbers[title], title
    for title in (title for title in numbers if title in goal.settings):
        source.context[title] = numbers[title], as_number(goal.settings[title])
    return source


def _columns(text: str, name: str, goal: Goal) -> Columns:
    """The header is the first row that names a parameter. numpy writes it as a comment."""
    wanted = {_key(own) for axis in goal.space.axes.values() for own in (axis.name, *axis.columns)}
    lines = text.split("\n")
    for i, line in enumerate(lines[:HEADER_WITHIN]):
        bare = line.lstrip("#% ")
        words = {_key(word) for word in re.split(r"[,;|\t ]", bare)}
        if bare != line and words & wanted and re.match(r"\s*[-+.\d]", "".join(lines[i + 1 : i + 2])):
            lines[i] = bare
    rows = [cells for _, cells in rows_in("\n".join(lines), name)]
    named = [i for i, row in enumerate(rows[:HEADER_WITHIN]) if len(row) > 1 and wanted & {*map(_key, row)}]
    if not named:
        raise _unnamed(name, rows[0] if rows else [], goal)
    header, body = rows[named[0]], [row for row in rows[named[0] + 1 :] if row != rows[named[0]]][-MOST_ROWS:]
    if not body:
        raise InputError("has only a header. Add a row per point.", place=name)
    if all(len(row) > len(header) for row in body):
        if any(len(row) > len(header) + 1 for row in body) or len({row[0] for row in body}) < len(body):
            raise InputError(
                "has more cells than titles. If it has decimal commas, separate by ;", place=name
            )
        header = ["", *header]  # R gives the rows' names no title
    body = [row for row in body if len(row) <= len(header)]
    return {title: [row[i] if i < len(row) else "" for row in body] for i, title in enumerate(header)}


def _of_parameter(axis: Axis, cells: Columns, titles: dict[str, str]) -> tuple[Columns, set[str]]:
    """Its columns, and the titles that they had. Elements may count from 1, or share a cell as a list."""
    size, found = len(axis.columns), Columns()
    spellings = [
        axis.columns,
        *([f"{axis.name}{i + start}" for i in range(size)] for start in (0, 1) if axis.labels),
    ]
    best = max(spellings, key=lambda names: sum(_key(own) in titles for own in names))
    used = {
        column: titles[_key(own)]
        for column, own in zip(axis.columns, best, strict=True)
        if _key(own) in titles
    }
    if used:
        found = {column: cells[title] for column, title in used.items()}
    elif title := titles.get(_key(axis.name)):
        lists = [
            re.findall(r"[^\s,;\[\]()'\"]+", re.sub(r"np\.\w+|array", "", cell)) for cell in cells[title]
        ]
        lists = [own if len(own) == size else own * size if len(own) == 1 else [""] * size for own in lists]
        found, used = (
            {column: [own[i] for own in lists] for i, column in enumerate(axis.columns)},
            {"": title},
        )
    return {column: [*map(_decimal, own)] for column, own in found.items()}, set(used.values())


def _outputs(numbers: dict[str, Array], count: int, goal: Goal) -> Outputs:
    users = {
        title.partition(".")[2] or "user1": own
        for title, own in numbers.items()
        if re.match(r"utility(\.|$)", title)
    }
    spelled = {_key(str(name)): str(name) for name in goal.output_names}
    metrics = {
        spelled.get(_key(title), title.removeprefix("metric.")): own
        for title, own in numbers.items()
        if not re.match(r"utility(\.|$)", title)
    }
    values = np.column_stack([np.zeros((count, 0)), *users.values(), *metrics.values()])
    failed = np.isnan(values[:, : len(users)]).any(axis=1) | np.isnan(values).all(axis=1)
    return Outputs(list(users), list(metrics), values, failed, np.ones(count, int))


def _key(title: str) -> str:
    """Without case, signs, a unit in brackets, or what other programs put before it."""
    title = re.sub(
        r"^(params?|parameter|config|user_attrs)[_./]|\s+[(\[][^\d]*[)\]]$", "", title.strip().lower()
    )
    return re.sub(r"[\W_]+", "", title)


def _decimal(cell: str) -> str:
    cell = cell.replace("−", "-")
    return cell.replace(",", ".") if re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", cell) else cell


def _unnamed(name: str, titles: list[str], goal: Goal) -> InputError:
    found = f"Its first row has {listing(titles, 8)}. " if titles else ""
    return InputError(
        f"has no column for any parameter. {found}Title them {listing(goal.space.columns, 8)}.", place=name
    )
