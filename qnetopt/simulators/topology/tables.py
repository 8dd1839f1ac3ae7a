"""Edge lists and CSV files, as people and spreadsheets save them."""

import logging
import re
from collections import Counter

from qnetopt.common.errors import InputError, shown
from qnetopt.common.rows import Row, rows_in
from qnetopt.simulators.topology.graph import Draft, amount, km_per_unit

_FROM = re.compile(r"(source|src|from|start|origin|(node|end|site|city)[ _-]?(1|a))([ _-]?(node|id))?")
_TO = re.compile(r"(target|dst|dest|destination|to|end|(node|end|site|city)[ _-]?(2|b))([ _-]?(node|id))?")
_NUMERIC = re.compile(r"[-+]?[0-9.,]*[0-9][0-9.,]*([eE][-+]?[0-9]+)?")
_NETWORKX_DATA = re.compile(r"\s\{([^{}]*)\}\s*$")


def read_table(text: str, name: str, header: bool | None) -> Draft:
    rows = rows_in(text, name, lambda line: _NETWORKX_DATA.sub(_length_in_data, line))
    start = _first_edge(rows, name) if header is None else int(header)
    titles = [cell.lower() for cell in rows[start - 1][1]] if 0 < start <= len(rows) else []
    a, b = _ends(titles) or (0, 1)
    others = [i for i in range(len(titles)) if i not in (a, b)]
    units = {i: unit for i in others if (unit := km_per_unit(titles[i]))} if len(titles) > 1 else {2: 1.0}
    length = min(units, key=lambda i: len(titles) > i and "weight" in titles[i], default=None)
    delay = next((i for i in others if re.fullmatch(r".*delay.*\bms\W*", titles[i].replace("_", " "))), None)
    commas = [cell for _, cells in rows[start:] for cell in cells[2:] if re.fullmatch(r"\d*,\d+", cell)]
    surely_decimal = any(not re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) for cell in commas)

    if rows and start >= len(rows):
        raise InputError(
            "has only a header, and no edges. Add a row per edge.", place=f"{name}:{rows[-1][0]}"
        )
    draft = Draft()
    for line, cells in rows[start:]:
        try:
            if len(cells) <= max(a, b):
                raise InputError(f"has {shown(cells)} where an edge belongs. Give two nodes per row.")
            if len(cells) > (len(titles) if len(titles) > 2 else 3):
                raise InputError(
                    f"has {len(cells)} cells, {shown(cells)}, and no header that names them. If one is a "
                    "number with a decimal comma, write a point; if a name has a space, quote it."
                )
            _require_whole_names(cells[a], cells[b])
            km = _number(cells, length, surely_decimal)
            draft.edge(cells[a], cells[b], None if km is None or length is None else km * units[length])
            if (ms := _number(cells, delay, surely_decimal)) is not None:
                draft.delay(cells[a], cells[b], ms)
        except InputError as error:
            raise InputError(f"the row {error.message}", place=f"{name}:{line}") from None
    return draft


def _require_whole_names(*names: str) -> None:
    for name in names:
        if re.search(r"\ufffd|\?\?|^\?$", name):
            raise InputError(
                f"names {shown(name)}, whose letters were lost when the file was saved in a legacy "
                "encoding, so different nodes may now look alike. Save the original again as UTF-8."
            )
        if "?" in name:
            note = (
                "The node %r may have lost a letter to a legacy encoding. If so, save the original as UTF-8."
            )
            logging.getLogger("qnetopt").warning(note, name)


def _number(cells: list[str], column: int | None, surely_decimal: bool) -> float | None:
    if column is None or column >= len(cells) or cells[column].lower() in ("", "na", "n/a", "nan", "null"):
        return None
    cell = cells[column].replace("−", "-")
    if not surely_decimal and re.fullmatch(r"\d+,\d+", cell):
        raise InputError(f"has {cell}, whose comma may mark decimals or thousands. Write it without one.")
    if surely_decimal and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell):
        raise InputError(
            f"has {cell} beside decimal commas, so its point may mark thousands. Leave that out."
        )
    return amount(cell.replace(",", ".") if re.fullmatch(r"\d*,\d+([eE].*)?", cell) else cell, "a number")


def _length_in_data(found: re.Match[str]) -> str:
    """networkx ends a line with the edge's attributes: `0 1 {'weight': 3}`."""
    for key, value in re.findall(r"'(\w+)': ([-+.0-9e]+)", found[1]):
        if unit := km_per_unit(key):
            return f" {amount(value, 'a length') * unit}"
    return ""


def _ends(titles: list[str]) -> tuple[int, int] | None:
    a = next((i for i, title in enumerate(titles) if _FROM.fullmatch(title)), None)
    b = next((i for i, title in enumerate(titles) if _TO.fullmatch(title) and i != a), None)
    return None if a is None or b is None else (a, b)


def _first_edge(rows: list[Row], name: str) -> int:
    """The number of rows that are a title or a header."""
    uses = Counter(cell for _, cells in rows for cell in cells[:2])
    for i, (_, cells) in enumerate(rows[:10]):
        ends = _ends([cell.lower() for cell in cells])
        if ends and all(uses[cells[end]] <= 1 for end in ends) and (i + 1 < len(rows) or len(uses) <= i + 2):
            return i + 1
    for i, (line, cells) in enumerate(rows[:-1]):
        last = rows[-1][1]
        worded = [not _NUMERIC.fullmatch(cell) for cell in cells]
        if len(cells) < 2 and any(worded):
            continue
        if i >= 10 or len(cells) < 2 or any(uses[cell] > 1 for cell in cells[:2]) or not any(worded):
            return i
        if any(word and _NUMERIC.fullmatch(below) for word, below in zip(worded, last, strict=False)):
            continue  # words above numbers
        if len(rows) - i > 2:
            raise InputError(
                f"{shown(cells)} may be a header or an edge that touches no other. "
                "Say which, with header: true or header: false beside the file's name.",
                place=f"{name}:{line}",
            )
        return i
    return max(len(rows) - 1, 0)
