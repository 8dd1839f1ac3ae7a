"""Which folder is an experiment's own."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qnetopt.common.digests import short_hash
from qnetopt.common.errors import InputError, QnetoptError
from qnetopt.common.text import file_name, listing
from qnetopt.config.experiment import Experiment
from qnetopt.config.identity import Identity
from qnetopt.simulators.external.sources import code_digest
from qnetopt.simulators.external.user import UserSimulator
from qnetopt.storage.journal import Journal
from qnetopt.storage.summaries import RUN, read_summary

RESULTS = Path("results")


def named(name: str, short: str) -> Path:
    return RESULTS / f"{file_name(name)}-{short}"


def owner(experiment: Experiment, identity: Identity, by_default: bool) -> dict[str, Any]:
    """What a folder keeps, so that it can be found again under any name."""
    return {"name": experiment.name, "identity": identity.to_json(), "by_default": by_default}


def default_folder(experiment: Experiment, identity: Identity, marker: str = RUN, suffix: str = "") -> Path:
    """The folder of this search, comparison or sweep if there is one, or else a new name."""
    name, short = experiment.name + suffix, identity.hash
    for folder in (named(name, short), named(name, identity.released_hash)):
        if folder.exists() and not edited_code(experiment, folder):
            return folder
    nearest: tuple[list[str], Path] | None = None
    for folder, stored in earlier_folders(experiment, marker):
        keys = differing(experiment, identity, stored, folder)
        if not keys and stored.get("by_default"):
            return folder
        unrelated = "simulator.kind" in keys and stored.get("name") != experiment.name
        if keys and not unrelated and (nearest is None or len(keys) < len(nearest[0])):
            nearest = keys, folder
    if nearest:
        note = "This starts anew, since it differs from %s in: %s."
        logging.getLogger("qnetopt").info(note, nearest[1], listing(nearest[0], 8))
    while named(name, short).exists():  # it differs in code that only a run can show
        short = short_hash(short)
    return named(name, short)


def differing(experiment: Experiment, identity: Identity, stored: dict[str, Any], folder: Path) -> list[str]:
    """In what the folder differs, in the user's words."""
    keys, simulator = identity.differences(stored), experiment.simulator
    for path, part in (simulator.free_names() if isinstance(simulator, UserSimulator) else {}).items():
        keys = [key.replace(f"contents of {part}", f"contents of {path.name}") for key in keys]
    return keys + edited_code(experiment, folder)


def edited_code(experiment: Experiment, folder: Path) -> list[str]:
    """Among the files that the folder's runs turned out to load.

    One that is gone is checked when it loads.
    """
    found: dict[str, None] = {}
    for section, simulator in experiment.simulators.items():
        for journal in folder.rglob(RUN) if isinstance(simulator, UserSimulator) else []:
            for entry in (Journal(journal.parent).header() or {}).get("code", {}).get(section, {}).values():
                places = [simulator.directory / entry["path"], Path(entry.get("absolute", ""))]  # type: ignore[attr-defined]
                if (path := next(filter(Path.is_file, places), None)) and code_digest(path) != entry[
                    "digest"
                ]:
                    found[f"{section}.contents of {path.name}"] = None
    return list(found)


def require_same(keys: list[str], folder: Path) -> None:
    if keys:
        raise InputError(
            f"holds a different experiment. These differ: {', '.join(keys)}. Choose another --out.",
            place=str(folder),
        )


def earlier_folders(experiment: Experiment, marker: str) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The folders that this experiment file may have made, the latest first."""
    for path in sorted(RESULTS.glob(f"*/{marker}"), key=lambda path: -path.stat().st_mtime):
        try:
            stored = Journal(path.parent).header() if marker == RUN else read_summary(path)
        except (QnetoptError, OSError) as error:
            logging.getLogger("qnetopt").debug("%s", error)
            continue
        if stored and _same_file(experiment, stored.get("name", "")):
            yield path.parent, stored


def _same_file(experiment: Experiment, name: str) -> bool:
    """A file that gave its folder another name counts as renamed once it is gone.

    A copy has its own folder.
    """
    path = experiment.document.path
    if name == experiment.name or experiment.file.name or path is None:
        return name == experiment.name
    return not any((path.parent / f"{name}{suffix}").exists() for suffix in (path.suffix, ".yaml", ".yml"))
