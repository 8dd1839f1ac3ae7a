"""This module gives each simulator's identity as release 1.0.0 had it.

Where that release's results were wrong, the identity has a key that no folder has, so that none is continued.
"""

import importlib.metadata
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qnetopt.common.digests import digest
from qnetopt.common.results import Json
from qnetopt.simulators import Simulator
from qnetopt.simulators.external.live import fingerprint

if TYPE_CHECKING:  # an experiment loads its own simulator only
    from qnetopt.simulators.external.command import Command
    from qnetopt.simulators.external.python import PythonFunction
    from qnetopt.simulators.external.user import UserSimulator
    from qnetopt.simulators.metro.model import Metro
    from qnetopt.simulators.switch.model import Switch
    from qnetopt.simulators.topology import Networked


def simulator_identity(kind: str, simulator: Simulator) -> Json:
    """Return what release 1.0.0 stored of a simulator. For a plugin, that is its identity of today."""
    identity = BY_KIND[kind](simulator) if kind in BY_KIND else simulator.identity()
    return {"kind": kind} | identity


def _of_switch(switch: "Switch") -> Json:
    if switch.engine == "netsquid":
        return switch.identity() | {"first arrivals": "seeded"}  # they ignored the seed
    return switch.identity()


def _of_metro(metro: "Metro") -> Json:
    if _may_use_sequence_0_8(metro):
        return _of_networked(metro) | {"purified pairs": "count"}  # they were missed
    return _of_networked(metro)


def _may_use_sequence_0_8(metro: "Metro") -> bool:
    if metro.engine != "sequence":
        return False
    if metro.interpreter:
        return True
    try:
        return importlib.metadata.version("sequence").startswith("0.")
    except importlib.metadata.PackageNotFoundError:
        return True


def _of_networked(simulator: "Networked") -> Json:
    """Return an identity in which a topology's file counts by its bytes, and not by its network."""
    topology = simulator.topology.model_dump(mode="json", exclude_defaults=True)
    if simulator.topology.file:
        topology["file"] = f"contents {digest(simulator.topology.file)}"
        if simulator.graph.corrected:
            topology["file"] += ", read anew"  # it was read wrongly
    return simulator.identity() | {"topology": topology}


def _of_function(simulator: "PythonFunction") -> Json:
    function = simulator.function
    text = function if isinstance(function, str) else fingerprint(function, exact=True)
    return {"function": Path(text).name} | _settings_and_files(simulator, simulator.modules)


def _of_command(simulator: "Command") -> Json:
    named = simulator.files_named()
    words = [named[word].name if word in named else word for word in simulator.command]
    return {"command": words} | simulator.result_place | _settings_and_files(simulator, [*named.values()])


def _settings_and_files(simulator: "UserSimulator", code: list[Path]) -> Json:
    """Return the settings of a user's simulator, and its files' digests, in which comments count too."""
    contents: dict[str, str] = {}
    for path in code + simulator.listed_files():
        key = f"contents of {path.name}"
        contents[key] = contents.get(key, "") + digest(path)
    return simulator.settings_identity() | contents


# Each function takes the simulator of its own kind.
BY_KIND: dict[str, Callable[[Any], Json]] = {
    "switch": _of_switch,
    "metro": _of_metro,
    "continuous": _of_networked,
    "python": _of_function,
    "command": _of_command,
}
