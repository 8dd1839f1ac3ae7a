"""Every simulator passes these."""

import sys

import numpy as np
import pytest

import qnetopt
from qnetopt.simulators import SIMULATORS
from qnetopt.simulators.interface import Kernel
from tests.helpers import CONFIGS, essence, hash_of, run

EXAMPLES = {
    "chain": "chain_order",
    "switch": "switch5",
    "metro": "metro",
    "continuous": "three_users",
    "python": "own",
    "command": "command",
}
SMALL = {"optimizer": "random", "budget": {"runs": 12}, "runs_per_point": 2, "final_runs": 5}


@pytest.fixture(params=SIMULATORS.built_in)
def experiment(request):
    python = {"simulator.command.0": sys.executable} if request.param == "command" else {}
    return qnetopt.load(CONFIGS / f"{EXAMPLES[request.param]}.yaml", **SMALL, **python)


def test_results_are_identical_for_one_and_two_jobs(experiment):
    assert essence(run(experiment, out="one")) == essence(run(experiment, out="two", jobs=2))


def test_a_run_depends_on_its_point_and_seed_alone(experiment):
    at = experiment.space.decode(experiment.space.from_unit(np.full(experiment.space.size, 0.3)))
    first, other, again = (
        qnetopt.evaluate(experiment, at, run_seed=seed, jobs=1) for seed in (2**31 - 1, 0, 2**31 - 1)
    )
    first, other, again = ((own["utilities"], own["metrics"]) for own in (first, other, again))
    assert first == again != other


@pytest.mark.long
def test_a_timeout_changes_no_result(experiment):
    assert essence(run(experiment, timeout="10min")) == essence(run(experiment, timeout=None))


def test_the_resolved_experiment_is_the_same_experiment(experiment):
    assert hash_of(qnetopt.load(f"{run(experiment)['directory']}/experiment.yaml")) == hash_of(experiment)


@pytest.mark.parametrize(
    "kind", [kind for kind in SIMULATORS.built_in if issubclass(SIMULATORS.get(kind), Kernel)]
)
def test_a_parameter_acts_as_the_setting_of_its_name(kind):
    """For every setting, and with runs at different points in one call."""
    fixed = {
        "chain": {"cutoff": 900, "distill": 1, "pairs": 10, "swap_order": [1, 2]},
        "switch": {"alpha": 0.03, "coherence_s": 0.5},
        "metro": {"memories": 40},
        "continuous": {"q_swap": 0.5, "p_swap": 0.9},
    }
    base = qnetopt.load(CONFIGS / f"{EXAMPLES[kind]}.yaml", constraints=None).simulator.model_copy(
        update=fixed[kind]
    )
    seeds = np.arange(6)
    for name, tunable in base.tunables().items():
        if base.given(name) is None or name == "links":  # of a chain, which has tests of its own for these
            continue
        usual = np.ravel(base.setting(name, {}))
        words = [tunable.check(option) for option in tunable.options]
        other = np.array([next(word for word in words if word not in usual)]) if words else usual * 0.8
        other = usual[::-1] if tunable.permutation else np.ceil(other).astype(int) if tunable.whole else other
        together = outputs(base.simulate_columns({name: np.array([usual, other] * 3)}, seeds))
        changed = base.model_copy(update={name: other.tolist() if tunable.vector else other.item()})
        np.testing.assert_array_equal(together[::2], outputs(base.simulate({}, seeds[::2])), name)
        np.testing.assert_array_equal(together[1::2], outputs(changed.simulate({}, seeds[1::2])), name)


def outputs(runs):
    return np.column_stack([runs.utilities, *runs.metrics.values()])
