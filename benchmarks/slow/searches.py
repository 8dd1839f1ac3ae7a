"""Searches on `simulators.landscape`, through the whole product."""

import tempfile
from pathlib import Path

import numpy as np

import qnetopt
from benchmarks.functions.__main__ import EQUAL
from benchmarks.slow.simulators import problem_of, truth

ROOT = Path(__file__).parents[2]
SHIFTS = np.linspace(-0.15, 0.15, 10).round(3).tolist()


def experiment(name, seed, budget, bounds=(0, 1), settings=None, **keys):
    simulator = {"kind": "python", "function": "benchmarks.slow.simulators:landscape", "directory": str(ROOT)}
    return {
        "simulator": simulator | {"settings": {"name": name, "problem": seed} | (settings or {})},
        "parameters": {"x": {"low": bounds[0], "high": bounds[1], "size": problem_of(name, seed).size}},
        "direction": "minimize",
        "budget": budget if isinstance(budget, dict) else {"runs": budget},
        "final_runs": 1,
        "seed": seed,
    } | keys


def searched(source, out=None, jobs=1, **options):
    with tempfile.TemporaryDirectory() as folder:
        return qnetopt.run(source, out=out or folder, jobs=jobs, progress=False, **options)


def regret(name, seed, result, **settings):
    params = {"name": name, "problem": seed} | settings | result["best"]["parameters"]
    return max(truth(params) / problem_of(name, seed).spread, EQUAL**2)


def eager(name, seed):
    """600 runs: on 32 workers, and on one."""
    many = searched(experiment(name, seed, 600, settings={"median_s": 0.6}, schedule="eager"), jobs=32)
    return regret(name, seed, many), regret(name, seed, searched(experiment(name, seed, 600)))


def after(name, seed, runs, earlier, file=""):
    with tempfile.TemporaryDirectory() as folder:
        searched(earlier, folder)
        found = [
            searched(experiment(name, seed, runs, learn_from=own)) for own in ([str(Path(folder, file))], [])
        ]
    return [regret(name, seed, own) for own in found]


def widened(name, seed, file=""):
    """40 runs, after 500 within bounds that leave out the optimum's most extreme value."""
    problem = problem_of(name, seed)
    optimum = (problem.function.optimum - problem.ends[0]) / (problem.ends[1] - problem.ends[0])
    bounds = (optimum.min() + 0.05, 1) if optimum.min() < 1 - optimum.max() else (0, optimum.max() - 0.05)
    return after(name, seed, 40, experiment(name, seed, 500, tuple(map(float, bounds))), file)


def widened_table(name, seed):
    return widened(name, seed, "points.csv")


def similar(name, seed):
    """40 runs, after 200 under a setting that moves the optimum."""
    return after(name, seed, 40, experiment(name, seed, 200, settings={"shift": 0.05}))


def misled(name, seed):
    """200 runs, after 200 on a function with another optimum."""
    return after(name, seed, 200, experiment(name, seed, 200, settings={"twin": 1000}))


def swept(name, seed):
    """The geometric mean over ten values: warm with 40 runs each, and cold with 120."""
    found = []
    for runs, warm in [(40, True), (120, False)]:
        with tempfile.TemporaryDirectory() as folder:
            source = experiment(name, seed, runs, settings={"shift": 0})
            result = qnetopt.sweep(source, "shift", SHIFTS, warm=warm, out=folder, jobs=1, progress=False)
        found.append(
            np.exp(
                np.mean([np.log(regret(name, seed, own, shift=own["value"])) for own in result["searches"]])
            )
        )
    return found


def swept_switch(seed):
    """As `swept`, for switch5 over its server's distance. A long warm sweep gives the best points."""
    source, values, means = ROOT / "configs" / "switch5.yaml", [*range(2, 52, 5)], []
    for runs, warm in [(40, True), (120, False), (3000, True)]:
        with tempfile.TemporaryDirectory() as folder:
            keys = {
                "budget": {"runs": runs},
                "seed": seed,
                "final_runs": 3000,
                "out": folder,
                "progress": False,
            }
            result = qnetopt.sweep(source, "server_km", values, warm=warm, jobs=1, **keys)
        means.append([own["best"]["objective"]["mean"] for own in result["searches"]])
    return np.exp(np.log(np.maximum(np.max(means, axis=0) - means[:2], EQUAL)).mean(axis=1))
