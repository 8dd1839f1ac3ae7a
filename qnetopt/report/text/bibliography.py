"""The papers that qnetopt can cite. Each field of references.bib was checked against a source."""

import functools
import re
from dataclasses import dataclass
from pathlib import Path

_LETTERS = {r"{\~n}": "ñ", r"{\'A}": "Á", "--": "–", "{": "", "}": ""}


@dataclass(frozen=True)
class Paper:
    bibtex: str
    fields: dict[str, str]  # as plain text

    @property
    def short(self) -> str:
        """As in `Li et al. 2021`."""
        names = [name.partition(",")[0] for name in self.fields["author"].split(" and ")]
        many = len(names) > 2 or "others" in names
        return f"{names[0] + ' et al.' if many else ' and '.join(names)} {self.fields['year']}"

    @property
    def long(self) -> str:
        fields = self.fields
        names = [" ".join(name.split(", ")[::-1]) for name in fields["author"].split(" and ")]
        venue = next(
            fields[key] for key in ("journal", "booktitle", "publisher", "howpublished") if key in fields
        )
        place = " ".join(filter(None, [venue, fields.get("volume")])) + f", {fields.get('pages')}" * (
            "pages" in fields
        )
        text = (
            f"{', '.join(names).replace(', others', ' et al.')}, “{fields['title']}”, {place} "
            f"({fields['year']})."
        )
        return text + f" doi:{fields.get('doi')}" * ("doi" in fields)


@functools.cache
def papers() -> dict[str, Paper]:
    """By their keys."""
    found = {}
    for entry in Path(__file__).with_name("references.bib").read_text("utf-8").strip().split("\n\n"):
        fields = dict(re.findall(r"(?m)^  (\w+) = \{(.*)\},$", entry))
        for spelt, letter in _LETTERS.items():
            fields = {key: text.replace(spelt, letter) for key, text in fields.items()}
        found[entry[entry.index("{") + 1 : entry.index(",")]] = Paper(entry, fields)
    return found
