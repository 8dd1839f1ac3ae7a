"""`auto`'s regret against the dimension and against the budget, to show that neither has a cliff."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.functions.__main__ import EQUAL
from benchmarks.goals.searches import on_outputs
from benchmarks.kept import completed, options_for
from benchmarks.quality import table

SEEDS, FIGURE = range(101, 105), Path(__file__).parents[1] / "docs" / "figures" / "scaling.png"
# Per axis: its values, and the other one's.
AXES = {
    "dimension": ([2, 4, 8, 13, 20, 30, 31, 45, 65, 100], 400),
    "runs": ([20, 50, 120, 250, 600, 2000, 20_000], 6),
}
NOISE = {"noisy bowl": 0.02, "exact valley": 0, "two that matter": 0.02}


@dataclass(frozen=True)
class Problem:
    """Its values have about the same size in every dimension. The constraint cuts its optimum off."""

    kind: str
    size: int
    constrained: bool
    seed: int

    @property
    def centre(self):
        return np.random.default_rng(self.seed).uniform(0.2, 0.8, self.size)

    def truth(self, x):
        """The objective and the constraint's margin."""
        z, weights = np.asarray(x) - self.centre, np.logspace(0, 1, self.size)
        values = {
            "noisy bowl": 10 * weights @ z**2 / weights.sum(),
            "exact valley": 40 * np.mean(np.diff(z) ** 2) + 4 * np.mean(z**2),
            "two that matter": 1 - np.exp(-8 * (z[0] ** 2 + z[0] * z[1] + z[1] ** 2)),
        }
        return np.array([values[self.kind], z[0] - 0.1])

    def least(self):
        bounds = [(self.centre[0] + 0.1, 1)] + [(0, 1)] * (self.size - 1)
        return (
            self.constrained
            and minimize(lambda x: self.truth(x)[0], self.centre + 0.1, bounds=bounds, tol=1e-14).fun
        )


def measure(kind, constrained, size, runs, optimizer, seed):
    problem = Problem(kind, size, constrained, seed)
    keys = {"parameters": {"x": {"low": 0, "high": 1, "size": size}}, "budget": {"runs": runs}, "seed": seed}
    keys |= {
        "objective": "y",
        "direction": "minimize",
        "constraints": ["g >= 0"] * constrained,
        "final_runs": 200,
    }
    best = on_outputs(["y", "g"], lambda x, rng: problem.truth(x) + NOISE[kind] * rng.normal(size=2), **keys)[
        "best"
    ]
    value, margin = problem.truth(best["parameters"]["x"])
    return {"regret": abs(float(value - problem.least())), "feasible": bool(not constrained or margin >= 0)}


def case_of(axis, kind, constrained, value, seed):
    other = AXES[axis][1]
    return (kind, constrained, *((value, other) if axis == "dimension" else (other, value)), "auto", seed)


def curve(kept, axis, kind, constrained):
    """The logarithms of the regrets: values × the seeds that have them all."""
    seeds = [
        seed
        for seed in SEEDS
        if all(case_of(axis, kind, constrained, v, seed) in kept for v in AXES[axis][0])
    ]
    rows = [
        [kept[case_of(axis, kind, constrained, value, seed)] for seed in seeds] for value in AXES[axis][0]
    ]
    return np.log(np.maximum([[row["regret"] for row in same] for same in rows], EQUAL))


def show(kept, axes):
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(
        1, len(axes), figsize=(8, 3.2), sharey=True, squeeze=False, layout="constrained"
    )
    rows = []
    for axis, panel in zip(axes, panels[0], strict=True):
        values, other = AXES[axis]
        for (i, kind), constrained in itertools.product(enumerate(NOISE), (False, True)):
            logs, label = curve(kept, axis, kind, constrained), kind + ", with a constraint" * constrained
            mean, error = logs.mean(axis=1), logs.std(axis=1, ddof=1) / np.sqrt(logs.shape[1])
            panel.plot(values, np.exp(mean), "o--" if constrained else "o-", color=f"C{i}", ms=3, label=label)
            panel.fill_between(
                values, np.exp(mean - error), np.exp(mean + error), color=f"C{i}", alpha=0.12, lw=0
            )
            steps, doubts = np.diff(mean), np.hypot(error[1:], error[:-1])
            worst = (steps - 2 * doubts).argmax()
            step = f"{np.exp(steps[worst]):.1f} (at least {np.exp(steps[worst] - 2 * doubts[worst]):.1f})"
            rows.append([axis, label, logs.shape[1], f"{values[worst]:,} to {values[worst + 1]:,}", step])
        title = f"{other} runs" if axis == "dimension" else f"{other} parameters"
        panel.set(
            xscale="log", yscale="log", xlabel="parameters" if axis == "dimension" else axis, title=title
        )
    panels[0, 0].set_ylabel("regret")
    panels[0, -1].legend(fontsize=7, frameon=False)
    figure.savefig(FIGURE, dpi=110)
    table(["against", "function", "seeds", "its worst step", "multiplies the regret by"], rows)


if __name__ == "__main__":
    options = options_for(__doc__, AXES)
    cases = [
        case_of(axis, *parts)
        for axis in options.suites
        for parts in itertools.product(NOISE, (False, True), AXES[axis][0], SEEDS)
    ]
    show(completed("scaling", cases, measure, options), options.suites)
