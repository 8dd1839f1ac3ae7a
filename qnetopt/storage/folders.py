"""Which folder is an experiment's own."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qnetopt.common.digests import short_hash
from qnetopt.common.errors import InputError, QnetoptError
from qnetopt.common.text import file_name
from qnetopt.config.experiment import Experiment
from qnetopt.config.identity import Identity
from qnetopt.storage.journal import Journal
from qnetopt.storage.summaries import RUN, read_summary

RESULTS = Path("results")


def named(name: str, own_hash: str) -> Path:
    return RESULTS / f"{file_name(name)}-{own_hash}"


def owner(experiment: Experiment, identity: Identity, by_default: bool) -> dict[str, Any]:
    """What a folder keeps, so that it can be found again under any name."""
    return {"name": experiment.name, "identity": identity.to_json(), "by_default": by_default}


def default_folder(experiment: Experiment, identity: Identity, marker: str = RUN, suffix: str = "") -> Path:
    """The folder of this search, comparison or sweep if there is one, or else a new name."""
    name = experiment.name + suffix
    for folder in (named(name, identity.hash), named(name, short_hash(identity.released))):
        if folder.exists():
            return folder
    for folder, stored in _earlier(experiment, marker):
        if not identity.differences(stored):
            return folder
    return named(name, identity.hash)


def require_same(keys: list[str], folder: Path) -> None:
    if keys:
        raise InputError(
            f"holds a different experiment. These differ: {', '.join(keys)}. Choose another --out.",
            place=str(folder),
        )


def _earlier(experiment: Experiment, marker: str) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The folders that this experiment file may have made by default, the latest first."""
    for path in sorted(RESULTS.glob(f"*/{marker}"), key=lambda path: -path.stat().st_mtime):
        try:
            stored = Journal(path.parent).header() if marker == RUN else read_summary(path)
        except (QnetoptError, OSError) as error:
            logging.getLogger("qnetopt").debug("%s", error)
            continue
        if stored and stored.get("by_default") and _same_file(experiment, stored["name"]):
            yield path.parent, stored


def _same_file(experiment: Experiment, name: str) -> bool:
    """A file that gave its folder another name counts as renamed once it is gone.

    A copy has its own folder.
    """
    path = experiment.document.path
    if name == experiment.name or experiment.file.name or path is None:
        return name == experiment.name
    return not any((path.parent / f"{name}{suffix}").exists() for suffix in (path.suffix, ".yaml", ".yml"))
