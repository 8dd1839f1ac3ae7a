"""An experiment as its folder's experiment.yaml has it: every default written out, and the versions."""

import contextlib
import importlib.metadata
import os
import platform
from pathlib import Path
from typing import Any

from qnetopt.common.version import __version__
from qnetopt.config.experiment import Experiment
from qnetopt.simulators import Simulator

_APART = {"name", "simulator", "parameters", "optimizer", "final_simulator", "start_from", "learn_from"}
_LEFT_OUT = {"points", "compare", "versions", "cluster"}


def resolved(experiment: Experiment, folder: Path) -> dict[str, Any]:
    file, method, final = experiment.file, experiment.method, experiment.final
    data: dict[str, Any] = {
        "name": experiment.name,
        "simulator": {"kind": experiment.kind} | _settings(experiment.simulator, folder),
        "parameters": {name: own.model_dump(exclude_defaults=True) for name, own in file.parameters.items()},
        "optimizer": {"kind": method.kind} | method.options.model_dump(mode="json", exclude_none=True),
    } | file.model_dump(mode="json", exclude_none=True, exclude=_APART | _LEFT_OUT)
    if "final_runs" not in file.model_fields_set:  # without it, a simulator with no noise gets fewer
        del data["final_runs"]
    if final:
        changes = {"kind": final[0]} | _settings(final[1], folder)
        if final[0] == experiment.kind:
            keys = data["simulator"] | changes
            changes = {
                key: changes.get(key) for key in keys if changes.get(key) != data["simulator"].get(key)
            }
        data["final_simulator"] = changes
    if len(experiment.start_from):
        data["start_from"] = [experiment.space.decode(point) for point in experiment.start_from]
    if experiment.learn_from:
        data["learn_from"] = [_relative(path, str(path), folder) for path in experiment.learn_from]
    return data


def _settings(simulator: Simulator, folder: Path) -> dict[str, Any]:
    """With paths that start at `folder`, so that they still hold when the project has moved."""
    settings = _relative(
        simulator.model_dump(exclude_none=True), simulator.model_dump(mode="json", exclude_none=True), folder
    )
    python, home = settings.get("interpreter", ""), getattr(simulator, "directory", Path.cwd())
    if os.path.isabs(python) and Path(python).is_relative_to(home):
        settings["interpreter"] = os.path.join(".", _relative(Path(python), python, folder))
    return settings


def _relative(value: Any, as_json: Any, folder: Path) -> Any:
    if isinstance(value, dict) and isinstance(as_json, dict):
        return {key: _relative(value.get(key), own, folder) for key, own in as_json.items()}
    if isinstance(value, Path) and value.is_absolute() and value.parts[:2] == folder.absolute().parts[:2]:
        return Path(os.path.relpath(value, folder)).as_posix()
    return as_json


def versions() -> dict[str, str]:
    found = {"qnetopt": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "numba", "scikit-learn", "cmaes", "ax-platform", "sequence"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found
