"""How often a healthy search gets a warning, and how often a faulty one gets none."""

import argparse
import dataclasses
import tempfile
import zlib
from collections import Counter

import numpy as np
from joblib import Parallel, delayed

import qnetopt
from benchmarks.problems import CONFIGS
from benchmarks.quality import table
from qnetopt.plugin import Runs, Simulator

# Per shipped experiment, its searches. Those on SeQUeNCe and the paper's own take too long.
SHIPPED = {
    "own": 20,
    "repeater": 10,
    "command": 10,
    "switch2": 10,
    "switch5": 3,
    "metro": 3,
    "three_users": 5,
}
SHIPPED |= {"least_cost": 10, "key_rate": 5, "switch50": 3, "tree20": 2, "tree100": 2}
SHAPES = {
    "bowl": lambda x, top: 10 - 8 * np.mean((x - top) ** 2),
    "bump": lambda x, top: 5 * np.exp(-6 * np.mean((x - top) ** 2)),
    "ridge": lambda x, top: -4 * abs(x[0] - top[0]) - 2 * np.mean((x - top) ** 2),  # the first matters most
    "nothing": lambda x, top: 3.0,
    "beyond": lambda x, top: 2 * x[0] - 8 * np.mean((x - top)[1:] ** 2),
    "far": lambda x, top: 12_500 - 4000 * np.sum((x - np.where(top > 0.5, 0.9, 0.1)) ** 2),
    "tilted": lambda x, top: (
        12_500 - 4000 * np.sum((x - top + np.roll(x - top, 1) ** 3 + np.cumsum(x - top) / 3) ** 2)
    ),
}
# The warning that is due, then the shape, values, runs, noise and optimizer.
HEALTHY = [
    (None, shape, size, runs, noise, optimizer)
    for shape in ("bowl", "bump", "ridge")
    for size, runs, noise, optimizer in [
        (1, 60, 0.1, "auto"),
        (3, 150, 0.2, "auto"),
        (5, 250, 0.0, "auto"),
        (40, 3000, 0.02, "auto"),
        (2, 400, 0.2, "random"),
        (3, 600, 0.1, "cma"),
    ]
]
FAULTY = [
    ("flat", "nothing", 2, 100, 0.0, "auto"),
    ("flat", "nothing", 2, 100, 1.0, "auto"),
    ("flat", "nothing", 40, 600, 1.0, "auto"),
    ("flat", "nothing", 3, 200, 1.0, "random"),
    ("at_bound", "beyond", 2, 100, 0.05, "auto"),
    ("at_bound", "beyond", 40, 3000, 0.05, "auto"),
    ("at_bound", "beyond", 3, 600, 0.05, "cma"),
    ("unconverged", "far", 12, 24, 10.0, "auto"),
    ("unconverged", "far", 60, 80, 10.0, "auto"),
    ("unconverged", "tilted", 12, 60, 10.0, "auto"),
    ("unconverged", "tilted", 25, 100, 0.0, "auto"),
    ("unconverged", "far", 25, 100, 0.0, "cma"),
    ("unconverged", "far", 12, 300, 10.0, "random"),
    ("unconverged", "tilted", 8, 200, 10.0, "annealing"),
    ("unconverged", "far", 12, 200, 10.0, "cma"),
]


def searched(experiment):
    with tempfile.TemporaryDirectory() as folder:
        return qnetopt.run(experiment, out=folder, jobs=1, progress=False)


def on_function(due, shape, size, runs, noise, optimizer, seed):
    """With odd seeds, equal run seeds share their noise."""
    top = np.random.default_rng(seed).uniform(0.2, 0.8, size)

    class Shape(Simulator):
        def simulate(self, point, seeds):
            salt = 0 if seed % 2 else zlib.crc32(repr(point).encode())
            draws = [np.random.default_rng([own, salt]).normal(0, noise) for own in seeds.tolist()]
            return Runs(["user"], SHAPES[shape](np.array(point["x"]), top) + np.array(draws)[:, None])

    keys = {
        "optimizer": optimizer,
        "budget": {"runs": runs},
        "runs_per_point": 2,
        "final_runs": 100,
        "seed": seed,
    }
    experiment = qnetopt.load(print, parameters={"x": {"low": 0, "high": 1, "size": size}}, **keys)
    result = searched(dataclasses.replace(experiment, simulator=Shape()))
    # A search counts as unconverged only if it really ended more than 2% short.
    short = due != "unconverged" or result["best"]["objective"]["mean"] < 0.98 * 12_500
    return [own["kind"] for own in result["warnings"]] if short else None


def on_shipped(name, seed):
    return [own["kind"] for own in searched(qnetopt.load(CONFIGS / f"{name}.yaml", seed=seed))["warnings"]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument(
        "--first-seed", type=int, default=101, help="the thresholds were set on seeds below 100"
    )
    parser.add_argument("--only", nargs="+", default=["shipped", "healthy", "faulty"])
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    groups = {
        "shipped": [(name, on_shipped, (name,), seeds[:count]) for name, count in SHIPPED.items()],
        "healthy": [(case[1], on_function, case, seeds) for case in HEALTHY],
        "faulty": [(", ".join(map(str, case)), on_function, case, seeds) for case in FAULTY],
    }
    for group in options.only:
        found = {}
        for name, measure, case, own in groups[group]:
            kinds = Parallel(-1)(delayed(measure)(*case, seed) for seed in own)
            found.setdefault(name, []).extend(kinds for kinds in kinds if kinds is not None)
        rows = []
        for name, searches in found.items():
            wrong = [
                kinds
                for kinds in searches
                if (name.split(",")[0] not in kinds if group == "faulty" else kinds)
            ]
            rows.append(
                [name, len(searches), len(wrong), dict(Counter(kind for own in wrong for kind in own)) or ""]
            )
        table(
            [group, "searches", "missed" if group == "faulty" else "with a warning", "their warnings"], rows
        )


if __name__ == "__main__":
    main()
