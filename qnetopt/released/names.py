"""This module recognizes the folders of release 1.0.0, which hashed and stored another identity."""

import json

from qnetopt.common.digests import short_hash
from qnetopt.common.results import Json
from qnetopt.config.experiment import Experiment
from qnetopt.config.identity import Identity, differences, of_search, without_keys
from qnetopt.released.simulators import simulator_identity
from qnetopt.simulators.external.user import UserSimulator


def released_run_hash(experiment: Experiment) -> str:
    """Return the hash that release 1.0.0 put in the name of a search's folder."""
    return short_hash(_released_identity(experiment))


def released_comparison_hash(experiment: Experiment, budget: Json) -> str:
    """Return the hash that release 1.0.0 put in the name of a comparison's folder."""
    return short_hash([without_keys(_released_identity(experiment), "optimizer"), budget])


def released_sweep_hash(first: Experiment, keys: list[str], warm: bool) -> str:
    """Return the hash that release 1.0.0 put in the name of a sweep's folder, for the keys as written."""
    parts = [", ".join(keys), released_run_hash(first)]
    return short_hash([*parts, True] if warm else parts)


def released_differences(experiment: Experiment, identity: Identity, stored: Json) -> list[str]:
    """Return the keys in which a header or a summary of release 1.0.0 differs from the experiment."""
    if "experiment" not in stored:  # a sweep stored none
        return []
    expected = without_keys(_released_identity(experiment), "name", "timeout")
    if "optimizer" not in identity.search:  # a comparison has several
        del expected["optimizer"]
    return differences(without_keys(stored["experiment"], "name", "timeout"), expected)


def _released_identity(experiment: Experiment) -> Json:
    """Return what release 1.0.0 stored as the `experiment`, as it would be read back from JSON."""
    simulator = experiment.simulator
    released = of_search(experiment)
    released |= experiment.file.model_dump(mode="json", exclude_defaults=True, include={"timeout"})
    released |= {
        "name": experiment.name,
        "simulator": simulator_identity(experiment.kind, simulator),
        "final_simulator": experiment.final and simulator_identity(*experiment.final),
    }
    if isinstance(simulator, UserSimulator) and any(
        map(simulator.reaches_into_a_setting, experiment.space.axes)
    ):
        released["dotted parameters"] = "reach their settings"  # they did not, so its results are wrong
    return json.loads(json.dumps(released))
