"""An experiment as its folder's experiment.yaml has it: every default written out, and the versions."""

import contextlib
import importlib.metadata
import platform
from pathlib import Path
from typing import Any

from qnetopt.common.version import __version__
from qnetopt.config.experiment import Experiment

_APART = {"name", "simulator", "parameters", "optimizer", "final_simulator", "start_from"}
_LEFT_OUT = {"points", "compare", "versions"}


def resolved(experiment: Experiment, folder: Path) -> dict[str, Any]:
    file, method, final = experiment.file, experiment.method, experiment.final
    data: dict[str, Any] = {
        "name": experiment.name,
        "simulator": {"kind": experiment.kind}
        | experiment.simulator.model_dump(mode="json", exclude_none=True),
        "parameters": {name: own.model_dump(exclude_defaults=True) for name, own in file.parameters.items()},
        "optimizer": {"kind": method.kind} | method.options.model_dump(mode="json", exclude_none=True),
    } | file.model_dump(mode="json", exclude_none=True, exclude=_APART | _LEFT_OUT)
    if final:
        changes = {"kind": final[0]} | final[1].model_dump(mode="json", exclude_none=True)
        if final[0] == experiment.kind:
            keys = data["simulator"] | changes
            changes = {
                key: changes.get(key) for key in keys if changes.get(key) != data["simulator"].get(key)
            }
        data["final_simulator"] = changes
    if len(experiment.start_from):
        data["start_from"] = [experiment.space.decode(point) for point in experiment.start_from]
    return data


def versions() -> dict[str, str]:
    found = {"qnetopt": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "numba", "scikit-learn", "cmaes", "ax-platform", "sequence"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found
