"""Which of a table's columns holds what, by the titles that people and other programs give them."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal

Role = Literal["input", "output"]
Wanted = tuple[Role, str]
# What Optuna, MLflow, Ray Tune and Weights & Biases put before a name.
PREFIXES: dict[Role, re.Pattern[str]] = {
    "input": re.compile(r"(?:h?params?|(?:hyper)?parameters?|config)[_./: ]\s*(.+)", re.I),
    "output": re.compile(r"(?:metrics?|summary|last_result|user_attrs|values?)[_./: ]\s*(.+)", re.I),
}


def loosely(title: str) -> str:
    """Without signs or a unit in brackets."""
    return re.sub(r"[\W_]+", "", re.sub(r"\s+[(\[][^\d]*[)\]]$", "", title.strip()))


def key_of(title: str) -> str:
    return loosely(title).lower()


def stem_of(title: str, role: Role) -> str:
    return found[1] if (found := PREFIXES[role].fullmatch(title)) else title


def matches(wanted: Iterable[Wanted], titles: Sequence[str]) -> list[tuple[int, Wanted, int]]:
    """Every name with each column that could be it, the closest first: a rank, the name and the position.

    The exact spelling comes before a loose one, and that before another case. Among equals, a title whose
    prefix gives its role comes first. The last part of a path, as in eval/rate, comes last.
    """
    index: dict[tuple[Role, int, str], list[tuple[int, int]]] = {}
    for position, title in enumerate(titles):
        for role in PREFIXES:
            stem = stem_of(title, role)
            forms = [(0, stem)] * (stem != title) + [(1, title)]
            if stem != title or not any(prefix.fullmatch(title) for prefix in PREFIXES.values()):
                forms.append((6, re.split("/" if stem == title else "[/.]", stem)[-1]))
            elif title.startswith("user_attrs"):  # Optuna's users keep anything there
                forms.append((6, stem_of(title, "output")))
            for offset, form in forms:
                for level, spelling in enumerate(_spellings(form)):
                    index.setdefault((role, level, spelling), []).append((offset + 2 * level, position))
    return sorted(
        (rank, (role, name), position)
        for role, name in wanted
        for level, spelling in enumerate(_spellings(name))
        for rank, position in index.get((role, level, spelling), [])
        if spelling
    )


def assigned(wanted: Iterable[Wanted], titles: Sequence[str]) -> dict[Wanted, list[int]]:
    """Per name its column, and then any other that fits it as well. A column serves one name."""
    found: dict[Wanted, list[int]] = {}
    ranks: dict[Wanted, int] = {}
    used = set[int]()
    for rank, name, position in matches(wanted, titles):
        if position not in used and ranks.setdefault(name, rank) == rank:
            used |= set() if name in found else {position}
            found.setdefault(name, []).append(position)
    return {name: [first, *(i for i in others if i not in used)] for name, (first, *others) in found.items()}


def _spellings(name: str) -> list[str]:
    return [name, loosely(name), key_of(name)]
