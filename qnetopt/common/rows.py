"""The cells of a table in text, whatever its separators, comments and empty columns."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator

from qnetopt.common.errors import InputError

Row = tuple[int, list[str]]  # the line's number, and its cells
_SPACED_WITH_COMMA = re.compile(r"[^\s,]+\s+[^\s,]+(\s+[0-9]+,[0-9]+)+")
_QUOTED_CELL = re.compile(r'(?:^|(?<=[,;|\s]))"(?:[^"]|"")*+"(?=[,;|\s]|$)')


def rows_in(text: str, name: str, tidy: Callable[[str], str] = str, multiline: bool = False) -> list[Row]:
    """If it is `multiline`, a quoted cell may hold line breaks."""
    lines, source = [], enumerate(text.replace("\xa0", " ").split("\n"), 1)
    for number, line in source:
        if not re.match(r"""\s*"?(#|%|//|sep=.\s*$)""", line) and line.strip(' \t,;|"'):
            line = _uncommented(line)
            if line.count('"') % 2:
                line = _uncommented(_continued(line, source if multiline else iter([]), f"{name}:{number}"))
            lines.append((number, tidy(line)))
    separator = _separator([line.strip(" ") for _, line in lines[:500]])
    rows = [(number, _cells(line, separator)) for number, line in lines]
    used = {i for _, cells in rows for i, cell in enumerate(cells) if cell}  # the columns that are not empty
    return [(number, [cell for i, cell in enumerate(cells) if i in used] or [""]) for number, cells in rows]


def _uncommented(line: str) -> str:
    comments = re.finditer(r"\s#(?=\s|[^\d,;]|$)", line)
    return line[
        : next((found.start() for found in comments if not line.count('"', 0, found.start()) % 2), None)
    ]


def _continued(line: str, rest: Iterator[tuple[int, str]], place: str) -> str:
    """Line breaks become spaces. A stray quote must not swallow rows."""
    parts, quotes = [line], 1
    while quotes % 2 and (following := next(rest, None)):
        parts.append(following[1])
        quotes += following[1].count('"')
    if '"' in _QUOTED_CELL.sub("", joined := " ".join(parts)):
        raise InputError("the row has a quote that does not close. Close it.", place=place)
    return joined


def _separator(lines: list[str]) -> str:
    unquoted = [re.sub(r'"[^"]*"', "_", line).strip() for line in lines]
    votes: Counter[str] = Counter()
    for line in unquoted:
        found = [mark for mark in "\t;|," if mark in line]
        if found == [","] and _SPACED_WITH_COMMA.fullmatch(line):
            found = []
        if found or " " in line:
            votes[(found or [" "])[0]] += 1
    if set(votes) == {"\t", " "} and all(len(line.split()) <= 3 for line in unquoted[-votes["\t"] :]):
        return " " if " " in unquoted[-1] or votes[" "] > 2 else "\t"
    return max("\t;|, ", key=votes.__getitem__)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
    else:
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells or [""]
