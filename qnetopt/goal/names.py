"""What a name in an expression stands for."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from qnetopt.common.errors import InputError, shown, suggest
from qnetopt.space import Space
from qnetopt.space.parameters import position

Columns = tuple[Sequence[str], Sequence[str]]  # the users and the metrics
Settings = Mapping[str, Any]  # by dotted name: a number, or a mapping of labels to numbers


class Meaning(NamedTuple):
    kind: str  # parameter, setting or output
    items: tuple[Any, ...]  # per element: its dimension, its value or its column
    labels: tuple[str, ...] = ()  # of a vector
    role: str = ""  # the prefix that names this meaning alone, if that is not its kind


class UnknownName(InputError):
    """It may yet turn out to be an output."""

    close = False  # a known name is much like it


class Names:
    """Without `columns`, the simulator's outputs are not known yet."""

    def __init__(self, space: Space, settings: Settings, columns: Columns | None = None) -> None:
        self.space, self.columns = space, columns
        self.meanings: dict[str, list[Meaning]] = {}
        self.words: list[str] = []  # to suggest
        for name, axis in space.axes.items():
            self._add(
                name,
                Meaning("parameter", tuple(space.dimensions_of[name].tolist()), tuple(axis.labels or ())),
            )
        for name, value in settings.items():
            if not any(
                name == own or own.startswith(f"{name}.") for own in space.axes
            ):  # a parameter overrides it
                values = value if isinstance(value, Mapping) else {}
                self._add(name, Meaning("setting", tuple(values.values()) or (value,), tuple(values)))
        for name, meaning in _outputs(*columns) if columns else []:
            self._add(name, meaning)

    def _add(self, name: str, meaning: Meaning) -> None:
        self.words.append(name)
        for own in (name, f"{meaning.role or meaning.kind}.{name}"):
            if all(other[:2] != meaning[:2] for other in self.meanings.setdefault(own, [])):
                self.meanings[own].append(meaning)

    def find(self, name: str, label: str | None) -> Meaning:
        """Its errors continue the sentence "The rule ..."."""
        found = self.meanings.get(name, [])
        head, _, last = name.rpartition(".")
        if (
            not found
            and label is None
            and any(own.labels and own.kind != "output" for own in self.meanings.get(head, []))
        ):
            return self.find(head, last)
        if not found:
            remedy = suggest(name, self.words)
            if self.columns and not remedy.startswith("Did"):
                remedy += " If only some runs have it, give it as None in the others"
            error = UnknownName(
                f"names {shown(name)}, which is no parameter, numeric setting or output. {remedy}"
            )
            # The other users of a family are like it, and still to come.
            error.close = (
                bool(difflib.get_close_matches(name.lower(), map(str.lower, self.words), 1, 0.75))
                and head not in self.meanings
            )
            raise error
        # A metric `rate` beside `rate.alice` is the one that `metric.rate` means.
        if (
            len(
                found := [own for own in found if not own.labels]
                if name.startswith("metric.") and len(found) > 1
                else found
            )
            > 1
        ):
            ways = " or ".join(dict.fromkeys(f"{own.role or own.kind}.{name}" for own in found))
            raise InputError(f"names {shown(name)}, which has two meanings. Write {ways}")
        [meaning] = found
        if meaning.kind == "parameter":
            choices = self.space.axis_of[meaning.items[0]].choices or []
            if any(type(choice) not in (int, float, bool) for choice in choices):
                raise InputError(f"names {name}, whose choices are not numbers. Take it out")
        if label is None:
            return meaning
        if not meaning.labels:
            raise InputError(f"names {name}[{label}], but {name} is not a vector. Write {name}")
        return Meaning(meaning.kind, (meaning.items[position(label, meaning.labels)],))


def _outputs(users: Sequence[str], metrics: Sequence[str]) -> Iterator[tuple[str, Meaning]]:
    if users and "utility" not in users:
        yield "utility", Meaning("output", tuple(range(len(users))), tuple(users), "utility")
    order = {user: i for i, user in enumerate(users)}
    for role, names, first in [("utility", users, 0), ("metric", metrics, len(users))]:
        families: dict[str, dict[str, int]] = {}
        for column, name in enumerate(names, first):
            yield name, Meaning("output", (column,), role=role)
            family, dot, label = name.partition(".")
            if dot and role == "metric":
                families.setdefault(family, {})[label] = column
        for family, members in families.items():
            labels = sorted(members, key=lambda label: order.get(label, len(order)))
            yield family, Meaning("output", tuple(members[label] for label in labels), tuple(labels), role)


def numeric_settings(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """In the form of `Settings`. Text, and lists of anything but numbers, are left out."""
    found: dict[str, Any] = {}
    for key, value in values.items():
        items = {str(i): own for i, own in enumerate(value)} if isinstance(value, list) else value
        if isinstance(value, int | float):
            found[prefix + key] = float(value)
        elif (
            isinstance(items, Mapping)
            and items
            and all(isinstance(own, int | float) for own in items.values())
        ):
            found[prefix + key] = {str(label): float(own) for label, own in items.items()}
        if isinstance(value, Mapping) and len(value) <= 1000:
            found |= numeric_settings({str(name): own for name, own in value.items()}, f"{prefix}{key}.")
    return found
