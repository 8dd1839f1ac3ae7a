"""This module says when two experiments are the same. It omits defaults, so new keys keep old hashes."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qnetopt.common.digests import digest, short_hash
from qnetopt.common.errors import Key, dotted
from qnetopt.common.results import Json
from qnetopt.config.experiment import Experiment
from qnetopt.config.schema import EarlierData
from qnetopt.simulators import Simulator


@dataclass(frozen=True)
class Identity:
    """An identity holds what decides an experiment's results.

    Neither `outputs` nor `search` holds what cannot change a result: names, paths, the budget or the timeout.
    """

    outputs: Json  # what decides a run's outputs at a point and a seed
    search: Json  # what decides, beyond that, which runs are made and which point wins

    @classmethod
    def of(cls, experiment: Experiment) -> "Identity":
        """Return an experiment's identity, in the values that it would have when read back from JSON."""
        search = of_search(experiment)
        outputs = _of_outputs(experiment)
        final = experiment.final
        search |= {"final_simulator": final and _of_simulator(*final, experiment)}
        outputs, search = json.loads(json.dumps([outputs, search]))
        return cls(outputs, search)

    def to_json(self) -> Json:
        return {"outputs": self.outputs, "search": self.search}

    @property
    def hash(self) -> str:
        return short_hash(self.to_json())

    def without(self, key: str) -> "Identity":
        """Return the identity without one key of the search."""
        return replace(self, search=without_keys(self.search, key))

    def extended(self, keys: Json) -> "Identity":
        """Return the identity of a comparison or a sweep, which adds these keys to the search."""
        return replace(self, search=self.search | keys)

    def differences(self, stored: Json) -> list[str]:
        """Return the keys in which a stored identity, as `to_json` gave it, differs from this one."""
        return differences(stored["outputs"] | stored["search"], self.outputs | self.search)


def of_search(experiment: Experiment) -> Json:
    """Return what decides which runs are made and which point wins, apart from the simulators."""
    file = experiment.file
    method = experiment.method
    keys = {"direction", "constraints"} | {key for key in ("objectives", "effort") if getattr(file, key)}
    search = file.model_dump(mode="json", exclude_defaults=True, include=keys)
    if experiment.goal.objective:
        search["objective"] = experiment.goal.objective
    parameters = {}
    for i, axis in enumerate(experiment.space.to_json()["axes"]):
        name = axis["name"]
        left_out = ["name"] if file.parameters[name].when else ["name", "when"]  # only the user's `when`
        parameters[name] = without_keys(axis, *left_out) | {"order": i}
    search |= {
        "parameters": parameters,
        "optimizer": {"kind": method.kind} | method.options.model_dump(mode="json", exclude_defaults=True),
        "runs_per_point": file.runs_per_point,
        "seed": file.seed,
        "start_from": experiment.start_from.tolist(),
    }
    if experiment.goal.used_quantities:
        search["quantities"] = experiment.goal.used_quantities
    if scenarios := experiment.goal.scenarios:
        search["scenarios"] = {"weights": scenarios.weights, "objective": scenarios.objective}
    if experiment.learn_from:
        search["learn_from"] = [*map(_earlier, experiment.learn_from)]
    return search


def _of_outputs(experiment: Experiment) -> Json:
    """Return what decides a run's outputs at a point and a seed."""
    simulator = _of_simulator(experiment.kind, experiment.simulator, experiment)
    if in_each := experiment.scenarios.get("simulator"):
        simulator["scenarios"] = [_of_simulator(experiment.kind, one, experiment) for one in in_each[1:]]
    return {"simulator": simulator}


def _of_simulator(kind: str, simulator: Simulator, experiment: Experiment) -> Json:
    return {"kind": kind} | simulator.identity() | simulator.filled_in(experiment.space.axes)


def _earlier(given: EarlierData) -> Any:
    """Return what identifies an entry of `learn_from`.

    A file counts by its digest. A folder counts by its name, so that it may go on or be deleted.
    """
    path = Path(given.path)
    found = digest(path) if path.is_file() else path.parts[-2:]
    return [found, given.objective] if given.objective else found


def differences(a: Json, b: Json) -> list[str]:
    """Return the dotted keys at which two nested mappings differ."""
    return [dotted(key) for key in _differing(a, b, ())]


def _differing(a: Any, b: Any, key: Key) -> Iterator[Key]:
    if isinstance(a, dict) and isinstance(b, dict):
        for name in a | b:
            yield from _differing(a.get(name), b.get(name), (*key, name))
    elif a != b and repr(a) != repr(b):  # NaN differs from itself
        yield key


def without_keys(values: Json, *keys: str) -> Json:
    return {key: value for key, value in values.items() if key not in keys}
