"""This module gives a folder's experiment.yaml its keys: every default written out, and the versions."""

import contextlib
import functools
import importlib.metadata
import os
import platform
from pathlib import Path
from typing import Any

from qnetopt.common.version import __version__
from qnetopt.config.experiment import Experiment
from qnetopt.simulators import Simulator

_APART = {"name", "simulator", "parameters", "optimizer", "final_simulator", "start_from", "learn_from"}
_LEFT_OUT = {"points", "compare", "versions", "cluster", "references", "quantities", "axes"}


def resolved(experiment: Experiment, folder: Path) -> dict[str, Any]:
    """Return the experiment's keys with every default written out, and paths that start at `folder`."""
    file = experiment.file
    method = experiment.method
    data: dict[str, Any] = {
        "name": experiment.name,
        "simulator": {"kind": experiment.kind} | _settings(experiment.simulator, folder),
        "parameters": {
            name: parameter.model_dump(exclude_defaults=True) for name, parameter in file.parameters.items()
        },
        "optimizer": {"kind": method.kind} | method.options.model_dump(mode="json", exclude_none=True),
    } | file.model_dump(mode="json", exclude_none=True, exclude=_APART | _LEFT_OUT)
    if "final_runs" not in file.model_fields_set:  # without it, a simulator with no noise gets fewer
        del data["final_runs"]
    data |= {key: getattr(file, key) for key in ("references", "quantities", "axes") if getattr(file, key)}
    if file.scenarios and not experiment.simulator.any_parameter:  # their settings may be paths
        in_each = [_settings(simulator, folder) for simulator in experiment.scenarios["simulator"]]
        data["scenarios"]["settings"] = {
            name: [own.get(name) for own in in_each] for name in file.scenarios.settings
        }
    if experiment.final:
        data["final_simulator"] = final_changes(experiment, folder)
    if len(experiment.start_from):
        data["start_from"] = [experiment.space.decode(point) for point in experiment.start_from]
    for given in experiment.learn_from:
        path = _relative(Path(given.path), given.path, folder)
        entry = {"path": path, "objective": given.objective} if given.objective else path
        data.setdefault("learn_from", []).append(entry)
    return data


def final_changes(experiment: Experiment, folder: Path) -> dict[str, Any]:
    """Return the keys in which the final runs' simulator differs from the search's."""
    assert experiment.final
    kind, simulator = experiment.final
    final = {"kind": kind} | _settings(simulator, folder)
    if kind != experiment.kind:
        return final
    searched = {"kind": kind} | _settings(experiment.simulator, folder)
    return {key: final.get(key) for key in searched | final if final.get(key) != searched.get(key)}


def _settings(simulator: Simulator, folder: Path) -> dict[str, Any]:
    """Return the settings with paths that start at `folder`, so that they hold if the project moves."""
    settings = _relative(
        simulator.model_dump(exclude_none=True), simulator.model_dump(mode="json", exclude_none=True), folder
    )
    python = settings.get("interpreter", "")
    home = getattr(simulator, "directory", Path.cwd())
    if os.path.isabs(python) and Path(python).is_relative_to(home):
        settings["interpreter"] = os.path.join(".", _relative(Path(python), python, folder))
    return settings


def _relative(value: Any, as_json: Any, folder: Path) -> Any:
    """Return `as_json`, with each path made relative to `folder` if they share their top folder."""
    if isinstance(value, dict) and isinstance(as_json, dict):
        return {key: _relative(value.get(key), item, folder) for key, item in as_json.items()}
    if isinstance(value, Path) and value.is_absolute() and value.parts[:2] == folder.absolute().parts[:2]:
        return Path(os.path.relpath(value, folder)).as_posix()
    return as_json


def versions() -> dict[str, str]:
    """Return the versions of qnetopt, Python and the installed packages that can change a result."""
    return {"qnetopt": __version__, "python": platform.python_version()} | _package_versions()


@functools.cache
def _package_versions() -> dict[str, str]:
    found = {}
    for package in ("numpy", "scipy", "numba", "scikit-learn", "cmaes", "ax-platform", "sequence"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found
