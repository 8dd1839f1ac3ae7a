"""One search on one problem. Ours go through the whole product."""

import dataclasses
import tempfile
import zlib

import numpy as np

import qnetopt
from benchmarks import peers as product_peers
from benchmarks.goals import peers
from benchmarks.goals.problems import PROBLEMS, LeastCost
from benchmarks.problems import CONFIGS, TREE
from qnetopt.plugin import Runs, Simulator

FRONT_POINTS = 200  # the peers' fronts have no limit, and reach about this many
FLOORS = {"rate_hz": 20, "fidelity": 0.908}  # both bind: the best point without them has a fidelity of 0.904


def searched(experiment, **changes):
    with tempfile.TemporaryDirectory() as folder:
        return qnetopt.run(dataclasses.replace(experiment, **changes), out=folder, jobs=1, progress=False)


def on_outputs(names, draw, **keys):
    """`draw(x, rng)` makes one run."""

    class Outputs(Simulator):
        def simulate(self, point, seeds):
            salt = zlib.crc32(repr(point).encode())
            values = np.array(
                [draw(point["x"], np.random.default_rng([seed, salt])) for seed in seeds.tolist()]
            )
            return Runs([], values[:, :0], dict(zip(names, values.T, strict=True)))

    return searched(qnetopt.load(print, **keys), simulator=Outputs())


def on_least_cost(size, runs, optimizer, runs_per_point, seed):
    problem = LeastCost(size, seed)

    def draw(k, rng):
        rate, fidelity = problem.truth(k)
        return rate * (
            1 + problem.RATE_NOISE * rng.normal()
        ), fidelity + problem.FIDELITY_NOISE * rng.normal()

    keys = {"parameters": {"x": {"low": 1, "high": 50, "log": True, "size": size}}, "budget": {"runs": runs}}
    keys |= {
        "objective": "sum(x)",
        "direction": "minimize",
        "constraints": ["rate >= 25", "fidelity >= 0.85"],
    }
    result = on_outputs(["rate", "fidelity"], draw, **keys, optimizer=optimizer, final_runs=2, seed=seed)
    k = result["best"]["parameters"]["x"]
    return {"feasible": problem.keeps_the_constraints(k), "cost": sum(k) / problem.least}


def on_public(name, runs, optimizer, runs_per_point, seed):
    problem = PROBLEMS[name]
    if optimizer != "auto":
        return problem.judge(peers.recommended(optimizer, problem, runs, runs_per_point, seed))
    names, count = [f"y{i}" for i in range(len(problem.noise))], problem.objectives
    keys = {
        "parameters": {"x": {"low": 0, "high": 1, "size": problem.size}},
        "budget": {"runs": runs},
        "seed": seed,
    }
    keys |= {"constraints": [f"{name} >= 0" for name in names[count:]], "final_runs": 2 * FRONT_POINTS}
    if not problem.reference:
        keys |= {"objective": "y0", "direction": "minimize", "final_runs": 2}
        result = on_outputs(names, lambda x, rng: problem.runs(x, 1, rng)[0], **keys)
        return problem.judge([result["best"]["parameters"]["x"]])
    # The final runs drop points from a front. Peers have none, so the points are taken as the search chose
    # them.
    goal = [
        {"minimize": name, "reference": limit} for name, limit in zip(names, problem.reference, strict=False)
    ]
    simulated = []
    on_outputs(
        names,
        lambda x, rng: simulated.append(x) or problem.runs(x, 1, rng)[0],
        **keys,
        objectives=goal,
        front_points=FRONT_POINTS,
    )
    return problem.judge(np.unique(simulated[runs:], axis=0))


def on_network(name, runs, optimizer, runs_per_point, seed):
    """The true values are those of many fresh runs.

    Peers get the goal by the rule that all optimizers have.
    """
    if name == "switch5":
        keys = {
            "constraints": [f"min({metric}) >= {floor}" for metric, floor in FLOORS.items()],
            "final_runs": 20_000,
        }
    else:
        keys = TREE | {"objective": "min(utility)", "final_runs": 200}
    experiment = qnetopt.load(CONFIGS / f"{name}.yaml", **keys, budget={"runs": runs}, seed=seed)
    method, runs_per_point = product_peers.method(optimizer, experiment.space, runs, runs_per_point)
    best = searched(experiment.override({"runs_per_point": runs_per_point}), method=method)["best"]
    return {
        "value": best["objective"]["mean"],
        "feasible": all(own["margin"]["mean"] >= 0 for own in best["constraints"]),
    }
