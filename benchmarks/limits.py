"""`auto` where it is hardest pressed: at equal wall time with its peers, and under rare large losses."""

import dataclasses
import tempfile
import zlib

import numpy as np

import qnetopt
from benchmarks import peers
from benchmarks.kept import completed, options_for
from benchmarks.problems import CONFIGS, NETWORKS
from benchmarks.quality import table
from benchmarks.timing import with_error
from qnetopt.plugin import Runs, Simulator

SECONDS, TIMED_SEEDS = [0.5, 2, 10], range(101, 106)
TIMED = {"auto": 20, "cma": 20, "cma_large": 1, "tpe": 20}  # with their runs per point
LOSS_CHANCE, LOSS_SEEDS = 0.1, range(101, 121)
# Of the first value x: the size of a loss, and where the mean is then best. Without losses that is at 1.
LOSSES = {
    "grow with x": (lambda x: 15 * x, (0, 0.15)),
    "begin at 0.6": (lambda x: 15 * (x > 0.6), (0.45, 0.6)),
}
LOSS_CASES = [(1, 400), (4, 1000)]  # values and runs


def searched(experiment, **options):
    with tempfile.TemporaryDirectory() as folder:
        return qnetopt.run(experiment, out=folder, progress=False, **options)["best"]


def in_time(problem, seconds, optimizer, seed):
    """On one core."""
    config, changes, *_ = NETWORKS[problem]
    budget = {"time": f"{seconds}s"}
    experiment = qnetopt.load(CONFIGS / f"{config}.yaml", **changes, budget=budget, seed=seed)
    method, each = peers.method(optimizer, experiment.space, 6000, TIMED[optimizer])
    experiment = dataclasses.replace(experiment.override({"runs_per_point": each}), method=method)
    return {"value": searched(experiment, jobs=1)["objective"]["mean"]}


def with_losses(name, size, runs, optimizer, seed):
    loss, (low, high) = LOSSES[name]

    class Risky(Simulator):
        def simulate(self, point, seeds):
            x, salt = np.array(point["x"]), zlib.crc32(repr(point).encode())
            draws = [np.random.default_rng([own, salt]) for own in seeds.tolist()]
            luck = np.array(
                [[0.01 * rng.normal() - loss(x[0]) * (rng.random() < LOSS_CHANCE)] for rng in draws]
            )
            return Runs(["user"], x[0] - np.sum((x[1:] - 0.3) ** 2) + luck)

    keys = {"optimizer": optimizer, "budget": {"runs": runs}, "final_runs": 1, "seed": seed}
    experiment = qnetopt.load(print, parameters={"x": {"low": 0, "high": 1, "size": size}}, **keys)
    x = searched(dataclasses.replace(experiment, simulator=Risky()), jobs=1)["parameters"]["x"]
    means = [own - LOSS_CHANCE * loss(own) for own in (x[0], low, high)]
    return {
        "found": bool(low <= x[0] <= high and np.allclose(x[1:], 0.3, atol=0.15)),
        "regret": float(max(means[1:]) - means[0] + np.sum((np.array(x[1:]) - 0.3) ** 2)),
    }


def measure(suite, *case):
    return (in_time if suite == "time" else with_losses)(*case)


if __name__ == "__main__":
    options = options_for(__doc__, ["time", "losses"])
    timed = [
        ("time", problem, seconds) for problem in ("switch5", "metro_hard", "tree100") for seconds in SECONDS
    ]
    risky = [("losses", name, *case) for name in LOSSES for case in LOSS_CASES]
    cases = [(*row, name, seed) for row in timed for name in TIMED for seed in TIMED_SEEDS]
    cases += [(*row, "auto", seed) for row in risky for seed in LOSS_SEEDS]
    kept = completed("limits", [case for case in cases if case[0] in options.suites], measure, options)

    def found(start, key):
        return [row[key] for case, row in kept.items() if case[: len(start)] == start]

    cells = [[found((*row, name), "value") for name in TIMED] for row in timed]
    rows = [[*row[1:], *map(with_error, own)] for row, own in zip(timed, cells, strict=True) if all(own)]
    table(["problem", "seconds", *TIMED], rows)
    rows = [[*row[1:], f"{sum(own)} of {len(own)}"] for row in risky if (own := found(row, "found"))]
    table(["losses", "values", "runs", "the mean's optimum found"], rows)
