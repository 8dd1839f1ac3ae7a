"""The problems that optimizers are measured on. The first five are ours; bbob-noisy is COCO's."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np

from qnetopt.simulators.interface import Runs, Simulator

CONFIGS = Path(__file__).parent.parent / "configs"
SOFT = [{"rule": "sum(memories) <= 450", "penalty": 1}]
TREE = {
    "simulator.measure": "last_slot",
    "simulator.slots": 100,
    "final_simulator": {"measure": "average", "slots": 1000},  # the same mean, with less noise
    "final_runs": 100,
}
# Per problem: the shipped file, what differs from it, the peers' runs per point, and the budgets.
NETWORKS = {
    "switch5": ("switch5", {"final_runs": 5000}, 20, [60, 300, 5400]),
    "metro": ("metro", {"final_runs": 5000, "constraints": SOFT}, 5, [300, 1750]),
    "metro_hard": ("metro", {"final_runs": 5000}, 5, [60, 300, 1750]),
    "tree100": ("tree100", TREE, 20, [2260, 22600]),
    "switch50": ("switch50", {"final_runs": 500}, 20, [5400]),
    "mixed": (None, {}, 5, [60, 300, 1750]),
}
BEST_KNOWN = {"switch5": 11.435, "metro": 40.2, "metro_hard": 40.2, "tree100": 96, "mixed": 6.44}
MIXED = {
    "segments": {"low": 1, "high": 16, "type": "int"},
    "memories": {"low": 1, "high": 200, "type": "int", "log": True},
    "rounds": {"choices": [0, 1, 2, 3], "ordered": True},
    "platform": {"choices": ["ion", "nv", "atom", "dot"]},
    "scheme": {"choices": ["single", "double"]},
    "alpha": {"low": 0.01, "high": 0.4},
}
# Efficiency, coherence in seconds, and the error of a swap.
PLATFORMS = {
    "ion": (0.1, 2.0, 0.004),
    "nv": (0.05, 0.5, 0.01),
    "atom": (0.4, 0.05, 0.012),
    "dot": (0.7, 0.002, 0.02),
}


def mixed_objective(point):
    """A made-up repeater chain of 300 km: the logarithm of its rate and quality, less the hardware's cost."""
    efficiency, coherence_s, swap_error = PLATFORMS[point["platform"]]
    segments, single = point["segments"], point["scheme"] == "single"
    arm = efficiency * 10 ** (-0.01 * 300 / segments)
    rate = point["memories"] * (2 * point["alpha"] * arm if single else arm**2 / 2) * 700 * segments
    error = (point["alpha"] if single else 0.02) * 0.45 ** point["rounds"] + swap_error
    rate /= 2.4 ** point["rounds"]
    quality = -3 * segments * error - np.log1p(segments / (rate * coherence_s))
    return float(np.log(rate / np.sqrt(segments)) + quality - 0.002 * point["memories"] * segments)


class Mixed(Simulator):
    def simulate(self, point, seeds):
        # The noise differs from point to point, so that equal seeds are no help.
        salt = list(repr(point).encode())
        noise = [np.random.default_rng([seed, *salt]).normal(0, 0.5) for seed in seeds.tolist()]
        return Runs(["chain"], mixed_objective(point) + np.array(noise)[:, None])


def coco_problem(function, dimensions, instance):
    import cocoex

    cocoex.log_level("error")
    options = f"dimensions: {dimensions} function_indices: {function}"
    suite = cocoex.Suite("bbob-noisy", f"instances: {instance}", options)
    return suite, suite.get_problem(0)  # the problem lives only as long as its suite


def noisy(function, dimensions, instance):
    """COCO draws its own noise, so this simulator ignores seeds and must run on one job."""
    alive = coco_problem(function, dimensions, instance)

    class Noisy(Simulator):
        def simulate(self, point, seeds):
            return Runs(["f"], np.array([[alive[1](point["x"])] for _ in seeds]))

    return Noisy()


def distance_from_optimum(function, dimensions, instance, x):
    """COCO tells the noise-free value only to its observer's log."""
    import cocoex

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _suite, problem = coco_problem(function, dimensions, instance)
        problem.observe_with(cocoex.Observer("bbob", "result_folder: log"))
        problem(x)
        problem.free()
        return float(next(Path().rglob("*.dat")).read_text().splitlines()[-1].split()[2])
