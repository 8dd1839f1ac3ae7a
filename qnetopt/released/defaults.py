"""This module restores what a folder's experiment.yaml meant when an earlier release wrote it."""

from collections.abc import Mapping
from typing import Any

from qnetopt.config.experiment import Experiment
from qnetopt.simulators.chain.settings import DEFAULTS, NOISE_LAWS


def as_searched(experiment: Experiment, header: Mapping[str, Any]) -> Experiment:
    """Return a folder's experiment with the defaults of its search, for new runs that are like its own."""
    changes: dict[str, Any] = {}
    if experiment.kind == "chain":
        changes |= {f"simulator.{name}": law for name, law in released_noise_laws(header).items()}
        if not (experiment.file.objective or experiment.file.objectives):
            changes["objective"] = header["goal"]["objective"]
    return as_begun(experiment.override(changes), header)


def as_begun(experiment: Experiment, header: Mapping[str, Any] | None) -> Experiment:
    """Return the experiment with the space that a folder's search began with.

    A folder keeps its space, and up to release 1.1.0 no simulator implied a condition.
    """
    axes = (header or {}).get("space", {}).get("axes")
    stated = any(parameter.when for parameter in experiment.file.parameters.values())
    if axes and experiment.space.conditions and not stated and not any(axis.get("when") for axis in axes):
        return Experiment.of(experiment.document, implied=False)
    return experiment


def released_noise_laws(header: Mapping[str, Any]) -> dict[str, str]:
    """Return the laws of noise that a chain's search had, where today's hardware sets would have others."""
    simulator = header["identity"]["outputs"]["simulator"]
    tuned = {axis["name"] for axis in header["space"]["axes"]}
    if "hardware" not in {*simulator, *tuned}:
        return {}
    return {name: DEFAULTS[name] for name in NOISE_LAWS if name not in simulator and name not in tuned}
