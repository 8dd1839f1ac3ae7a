"""What `scan --settings` says, against optimizing again at the changed setting."""

import tempfile
import zlib

import numpy as np
from scipy.optimize import minimize

import qnetopt
from benchmarks.kept import measured
from benchmarks.quality import table

SETTINGS, NOISE, SEEDS = {"km": 40.0, "coherence_s": 0.5, "visibility": 0.97}, 0.05, range(101, 117)
BOUNDS = {"alpha": (0.005, 0.3), "modes": (1.0, 100.0)}
# Each with what it maximizes, and its margins.
GOALS = {
    "no constraint": (
        {"objective": "rate * (fidelity - 0.7) / (10 + modes)^1.5"},
        lambda x, y: [y[0] * (y[1] - 0.7) / (10 + x[1]) ** 1.5],
    ),
    "a binding constraint": (
        {"objective": "rate / (10 + modes)^1.5", "constraints": ["fidelity >= 0.9"]},
        lambda x, y: [y[0] / (10 + x[1]) ** 1.5, y[1] / 0.9 - 1],
    ),
    "least cost, two constraints": (
        {"objective": "modes", "direction": "minimize", "constraints": ["rate >= 150", "fidelity >= 0.88"]},
        lambda x, y: [-x[1], y[0] / 150 - 1, y[1] / 0.88 - 1],
    ),
}


def outputs(alpha, modes, km, coherence_s, visibility):
    rate = 1000 * alpha * modes * 10 ** (-0.02 * km)
    return rate, 0.25 + 0.75 * visibility * (1 - alpha) * np.exp(-1 / (rate * coherence_s))


def simulate(params, seed):
    """Equal seeds share no noise, which is the hardest case."""
    luck = np.random.default_rng([seed, zlib.crc32(repr(sorted(params.items())).encode())]).normal(size=2)
    rate, fidelity = outputs(**params)
    return {"rate": rate * (1 + NOISE * luck[0]), "fidelity": fidelity + NOISE / 10 * luck[1]}


def optimum(goal, **changes):
    """The logarithm of its size, without noise."""

    def figures(logs):
        return np.array(GOALS[goal][1](np.exp(logs), outputs(*np.exp(logs), **SETTINGS | changes)))

    start = np.log([0.07, 15])
    constraints = [{"type": "ineq", "fun": lambda logs: figures(logs)[1:]}] * (len(figures(start)) > 1)
    found = minimize(
        lambda logs: -figures(logs)[0] / abs(figures(start)[0]),
        start,
        bounds=np.log([*BOUNDS.values()]),
        constraints=constraints,
        method="SLSQP",
        tol=1e-13,
    )
    return np.log(abs(figures(found.x)[0]))


def scanned(goal, seed):
    parameters = {name: {"low": low, "high": high, "log": True} for name, (low, high) in BOUNDS.items()}
    keys = {
        "settings": SETTINGS,
        "parameters": parameters,
        "budget": {"runs": 300},
        "final_runs": 100,
        "seed": seed,
    }
    with tempfile.TemporaryDirectory() as folder:
        qnetopt.run(simulate, out=folder, jobs=1, progress=False, **keys, **GOALS[goal][0])
        return qnetopt.scan(folder, settings=True, function=simulate, jobs=1, progress=False)


if __name__ == "__main__":
    results, rows = [*measured([(goal, seed) for goal in GOALS for seed in SEEDS], scanned)], []
    for goal in GOALS:
        scans = [result["settings"] for result in results if result["case"][0] == goal]
        truths = {
            (name, "elasticity"): (
                optimum(goal, **{name: 1.001 * value}) - optimum(goal, **{name: value / 1.001})
            )
            / (2 * np.log(1.001))
            for name, value in SETTINGS.items()
        }
        truths["visibility", "halved_error"] = abs(np.expm1(optimum(goal, visibility=0.985) - optimum(goal)))
        for (name, figure), truth in truths.items():
            found = [scan[name][figure] for scan in scans]
            held = sum(entry["interval"][0] <= truth <= entry["interval"][1] for entry in found)
            means, sems = (np.array([entry[key] for entry in found]) for key in ("mean", "sem"))
            rows.append(
                [
                    goal,
                    name,
                    figure,
                    *(f"{x:.3g}" for x in (truth, means.mean(), means.std(), np.median(sems))),
                    f"{held} of {len(found)}",
                ]
            )
    table(
        ["goal", "setting", "figure", "optimized again", "mean", "scatter", "its ±", "in the 95% interval"],
        rows,
    )
