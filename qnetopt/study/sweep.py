"""One search per value of one key."""

import json
import re
from pathlib import Path
from typing import Any

from qnetopt.common.digests import short_hash
from qnetopt.common.errors import InputError, Interrupted, shown, suggest, under
from qnetopt.common.files import csv_table, to_json, write_atomically
from qnetopt.common.text import file_name
from qnetopt.common.units import format_value
from qnetopt.config.document import Document, plain, split_key
from qnetopt.config.experiment import Experiment, by_kind
from qnetopt.config.identity import Identity
from qnetopt.config.schema import ExperimentFile
from qnetopt.execution.pools import Workers
from qnetopt.simulators import SIMULATORS
from qnetopt.storage.folders import default_folder, owner, require_same
from qnetopt.storage.journal import FORMAT
from qnetopt.storage.lock import claimed
from qnetopt.storage.summaries import SWEEP, read_summary
from qnetopt.study.evaluation import flat_figures
from qnetopt.study.run import run
from qnetopt.study.status import Watch, titled
from qnetopt.study.warnings import gathered

NEIGHBOURS = 8  # the latest searches that a warm one learns from


def sweep(
    document: Document,
    key: str,
    values: list[Any],
    warm: bool,
    out: Path | None,
    jobs: int | None,
    watch: Watch,
) -> dict[str, Any]:
    """Run what is missing, and return what sweep.json holds. Every value is checked before any runs."""
    values = plain(values)
    names = [_folder_name(value) for value in values]
    if not values or len(set(names)) < len(names):
        raise InputError(f"The values of {key} are {shown(values)}. Give at least one, and each once.")
    full = _full_key(document, key)
    experiments = [Experiment.of(document.override({full: value}, "--vary")) for value in values]
    for experiment in experiments:
        experiment.require_search()
    name, setting = experiments[0].name, re.sub(r"^simulator\.(settings\.)?", "", full)
    if full != setting and setting in experiments[0].space.axes:
        raise InputError(
            f"{setting} is a parameter, which overrides every value given to --vary. Remove one of the two."
        )
    first = Identity.of(experiments[0])
    identity = first.extended(
        {"the varied key": full} | ({"warm": True} if warm else {}),
        [key, first.released_hash] + [True] * warm,
    )
    folder = out or default_folder(experiments[0], identity, SWEEP, "-sweep")
    own_keys = owner(experiments[0], identity, out is None)
    result: dict[str, Any] = {
        "format": FORMAT,
        "status": "running",
        "name": name,
        "directory": str(folder),
        "key": key,
        "warnings": [],
        "searches": [],
    }
    with Workers(jobs, experiments[0].file.cluster) as workers, claimed(folder, SWEEP):
        if (folder / SWEEP).exists():
            require_same(
                ["the varied key"] * (read_summary(folder / SWEEP)["key"] not in (key, full, setting)), folder
            )
        else:
            write_atomically(folder / SWEEP, to_json(result | own_keys))
        for value, own, experiment in zip(values, names, experiments, strict=True):
            before = [folder / one for one in names[: len(result["searches"]) * warm][-NEIGHBOURS:]]
            try:
                found = run(experiment, folder / own, workers, titled(watch, f"{key} = {value}"), before)
            except KeyboardInterrupt:
                raise Interrupted(result | {"status": "interrupted"}) from None
            result["searches"].append({"value": value} | found)
            result["status"] = "complete" if len(result["searches"]) == len(values) else "running"
            labelled = [(f"{key} = {format_value(own['value'])}", own) for own in result["searches"]]
            result["warnings"] = gathered(labelled, len(labelled))
            write_atomically(folder / "sweep.csv", csv_table(rows_of(result)))
            write_atomically(folder / SWEEP, to_json(result | own_keys))
    return result


def _full_key(document: Document, key: str) -> str:
    """A bare setting's name stands for the simulator's."""
    head, given = str(split_key(key)[0]), document.data.get("simulator")
    if head in ExperimentFile.model_fields:
        return key
    with document.locating(), under("simulator"):
        simulator = by_kind(given, SIMULATORS)[1]
    own = list(given.get("settings") or {}) if simulator.any_parameter and isinstance(given, dict) else []
    if head in own:
        return f"simulator.settings.{key}"
    if head in simulator.model_fields:
        return f"simulator.{key}"
    remedy = suggest(head, [*own, *simulator.model_fields, *ExperimentFile.model_fields])
    raise InputError(
        f"--vary names {shown(head)}, which is neither a setting nor a key of the file. {remedy}"
    )


def _folder_name(value: Any) -> str:
    """Different values get different names, also where letter case does not count."""
    text = value if isinstance(value, str) else json.dumps(value)
    return text if text == file_name(text).lower() else f"{file_name(text)}-{short_hash(value)}"


def rows_of(result: dict[str, Any]) -> list[dict[str, Any]]:
    """A row per value; with several objectives, one per point of its front."""
    return [
        {result["key"]: search["value"]}
        | {f"result.{key}" if key == result["key"] else key: own for key, own in flat_figures(point).items()}
        | {"directory": search["directory"]}
        for search in result["searches"]
        for point in ([search["best"]] if search["best"] else search["front"])
    ]
