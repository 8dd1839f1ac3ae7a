"""Finds an experiment's own folder, and checks that a search may continue in it."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qnetopt.common.digests import short_hash
from qnetopt.common.errors import InputError, QnetoptError
from qnetopt.common.owned import OwnFiles
from qnetopt.common.text import file_name, listing
from qnetopt.config.experiment import Experiment
from qnetopt.config.identity import Identity
from qnetopt.released.defaults import as_begun
from qnetopt.released.names import released_differences, released_run_hash
from qnetopt.simulators.external.command import Command
from qnetopt.simulators.external.sources import code_digest
from qnetopt.simulators.external.user import UserSimulator
from qnetopt.storage.journal import Journal
from qnetopt.storage.summaries import RUN, read_summary

RESULTS = Path("results")
RUN_FILES = ("result.json", "points.csv", "cycles.csv", "failures.csv", "final.csv", "front.csv", "model.pkl")


def named(name: str, short: str) -> Path:
    """Return the default folder for an experiment's name and short hash."""
    return RESULTS / f"{file_name(name)}-{short}"


def owner(experiment: Experiment, identity: Identity, by_default: bool) -> dict[str, Any]:
    """Return what a folder keeps of its experiment, so that it can be found again under any name."""
    return {"name": experiment.name, "identity": identity.to_json(), "by_default": by_default}


def default_folder(
    experiment: Experiment, identity: Identity, marker: str = RUN, suffix: str = "", released_hash: str = ""
) -> Path:
    """Return the folder of this search, comparison or sweep if there is one, or else a new name.

    A comparison or a sweep gives the `released_hash` that release 1.0.0 put in its folder's name.
    """
    name = experiment.name + suffix
    short = identity.hash
    released_hash = released_hash or released_run_hash(experiment)
    for folder in (named(name, short), named(name, released_hash)):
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
    """Return the keys in which the folder differs from the experiment, in the user's words."""
    if stored.get("identity"):
        keys = identity.differences(stored["identity"])
    else:
        keys = released_differences(experiment, identity, stored)
    simulator = experiment.simulator
    if isinstance(simulator, UserSimulator):
        for path, part in simulator.free_names().items():
            keys = [key.replace(f"contents of {part}", f"contents of {path.name}") for key in keys]
    return keys + edited_code(experiment, folder)


def edited_code(experiment: Experiment, folder: Path) -> list[str]:
    """Return what differs beyond the identity: files that only the runs showed, and a command's `take`.

    A file that is gone is checked when it loads.
    """
    found: dict[str, None] = {}
    for section, simulator in experiment.simulators.items():
        if not isinstance(simulator, UserSimulator):
            continue
        for journal in folder.rglob(RUN):
            header = Journal(journal.parent).header() or {}
            for entry in header.get("code", {}).get(section, {}).values():
                places = [simulator.directory / entry["path"], Path(entry.get("absolute", ""))]
                path = next(filter(Path.is_file, places), None)
                if path and code_digest(path) != entry["digest"]:
                    found[f"{section}.contents of {path.name}"] = None
            if isinstance(simulator, Command) and not _read_alike(simulator.take, header, section):
                found[f"{section}.result.take"] = None
    return list(found)


def takes_of(experiment: Experiment) -> dict[str, str]:
    """Return which of several results each command takes, by its key in the file, where it says so."""
    simulators = experiment.simulators.items()
    return {key: one.take for key, one in simulators if isinstance(one, Command) and one.take}


def _read_alike(take: str | None, header: dict[str, Any], section: str) -> bool:
    """Return whether a journal's runs would have been read the same with this `take`.

    Without one, every run had a single result. Up to release 1.2.0, the last of several counted.
    """
    if "take" not in header:
        return take in (None, "last")
    return header["take"].get(section, take) == take


def require_continuable(experiment: Experiment, folder: Path) -> bool:
    """Raise InputError if a search of this experiment may not write to the folder. It changes nothing.

    Return whether the folder has runs to go on from. Where none ever succeeded there is nothing to keep, and
    the user may have mended the cause.
    """
    journal = Journal(folder)
    has_runs = any(record.get("blocks") for record in journal.read())
    if has_runs:
        header = journal.header() or {}
        begun = as_begun(experiment, header)
        require_same(differing(begun, Identity.of(begun), header, folder), folder)
    replaced = (
        RUN_FILES if is_read_from(experiment, folder / "experiment.yaml") else (*RUN_FILES, "experiment.yaml")
    )
    OwnFiles(folder, holds_results=True).require_unedited(replaced)
    return has_runs


def is_read_from(experiment: Experiment, path: Path) -> bool:
    """Return whether this is the experiment's own file, which the user may have edited in its folder."""
    source = experiment.document.path
    return source is not None and source.resolve() == path.resolve()


def require_as_searched(experiment: Experiment, folder: Path) -> None:
    """Raise InputError if new runs of a finished search's experiment would not be like its own."""
    keys = differing(experiment, Identity.of(experiment), Journal(folder).header() or {}, folder)
    if keys := [key for key in keys if not key.startswith("learn_from")]:
        raise InputError(f"has changed since the search, in {listing(keys)}. Undo that.", place=str(folder))


def require_same(keys: list[str], folder: Path) -> None:
    """Raise InputError if there are any `keys` in which the folder's experiment differs."""
    if keys:
        raise InputError(
            f"holds a different experiment. These differ: {', '.join(keys)}. Choose another --out.",
            place=str(folder),
        )


def earlier_folders(experiment: Experiment, marker: str) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Yield the folders that this experiment file may have made, with their records, latest first."""
    for path in sorted(RESULTS.glob(f"*/{marker}"), key=lambda path: -path.stat().st_mtime):
        try:
            stored = Journal(path.parent).header() if marker == RUN else read_summary(path)
        except (QnetoptError, OSError) as error:
            logging.getLogger("qnetopt").debug("%s", error)
            continue
        if stored and _same_file(experiment, stored.get("name", "")):
            yield path.parent, stored


def _same_file(experiment: Experiment, name: str) -> bool:
    """Return whether the experiment's file may be the one that made a folder under this name.

    A file that gave its folder another name counts as renamed once it is gone.

    A copy has its own folder.
    """
    path = experiment.document.path
    if name == experiment.name or experiment.file.name or path is None:
        return name == experiment.name
    return not any((path.parent / f"{name}{suffix}").exists() for suffix in (path.suffix, ".yaml", ".yml"))
