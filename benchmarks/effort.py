"""Cheap runs that guide expensive ones: `auto` with `effort`, without it, and Optuna's TPE with Hyperband."""

import dataclasses
import tempfile
import warnings
import zlib
from collections.abc import Callable

import numpy as np

import qnetopt
from benchmarks.goals.problems import HARTMANN_CENTRES, HARTMANN_RATES
from benchmarks.kept import completed, options_for
from benchmarks.quality import table
from benchmarks.timing import ratio_with_error
from qnetopt.plugin import Runs, Simulator

SEEDS = range(201, 211)  # `auto` was tuned on lower seeds
LOW, EQUAL = 0.01, 1e-3  # the least effort, whose cost is that share; and regrets that count as equal
RUNGS = [1 / 81, 1 / 27, 1 / 9, 1 / 3, 1]  # Hyperband's efforts


@dataclasses.dataclass(frozen=True)
class Problem:
    """It minimizes over the unit cube, at the effort 1."""

    size: int
    mean: Callable  # of a point and an effort
    least: float
    budget: int  # of the search without cheap runs
    noise: float = 0  # at full effort; it grows as shot noise does

    def run(self, x, effort, rng):
        return self.mean(np.array(x), effort) + self.noise / effort**0.5 * rng.normal()


def branin(u, effort):
    """As BoTorch's AugmentedBranin."""
    x, y = 15 * u[0] - 5, 15 * u[1]
    valley = y - (5.1 / (4 * np.pi**2) - 0.1 * (1 - effort)) * x**2 + 5 * x / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10


def hartmann(u, effort):
    """As BoTorch's AugmentedHartmann."""
    wells = np.exp(-(HARTMANN_RATES * (u - HARTMANN_CENTRES) ** 2).sum(axis=1))
    return -wells @ [1 - 0.1 * (1 - effort), 1.2, 3, 3.2]


def currin(u, effort):
    """The variant of Kandasamy et al. 2017, negated."""
    ratio = np.polyval([2300, 1900, 2092, 60], u[0]) / np.polyval([100, 500, 4, 20], u[0])
    return -(1 - (1 - 0.1 * (1 - effort)) * np.exp(-0.5 / max(u[1], 1e-12))) * ratio


def bump(u, effort):
    return -np.exp(-8 * np.sum((u - [0.3, 0.75, 0.2, 0.65]) ** 2))


def useless(function):
    """Below the full effort it fades into the same function with its axes turned."""
    return lambda u, effort: effort * function(u, 1) + (1 - effort) * function(1 - np.roll(u, 1), 1)


def backwards(function):
    return lambda u, effort: (2 * effort - 1) * function(u, 1)


INFORMATIVE = {
    "branin": Problem(2, branin, 0.397887, 40),
    "hartmann": Problem(6, hartmann, -3.32237, 80),
    "currin": Problem(2, currin, -13.798722, 40),
    "shot_noise": Problem(4, bump, -1, 60, noise=0.01),
}
MISLEADING = {
    "useless_branin": Problem(2, useless(branin), 0.397887, 40),
    "useless_bump": Problem(4, useless(bump), -1, 60, noise=0.01),
    "backwards_branin": Problem(2, backwards(branin), 0.397887, 40),
    "backwards_hartmann": Problem(6, backwards(hartmann), -3.32237, 80),
}
PROBLEMS = INFORMATIVE | MISLEADING


def with_auto(problem, runs, seed, **keys):
    class Function(Simulator):
        def simulate(self, point, seeds):
            salt, effort = zlib.crc32(repr(point).encode()), point.get("effort", 1)
            values = [
                problem.run(point["x"], effort, np.random.default_rng([one, salt])) for one in seeds.tolist()
            ]
            return Runs(["f"], np.array(values)[:, None])

    keys |= {"parameters": {"x": {"low": 0, "high": 1, "size": problem.size}}, "direction": "minimize"}
    experiment = qnetopt.load(print, budget={"runs": runs}, final_runs=1, seed=seed, **keys)
    with tempfile.TemporaryDirectory() as folder:
        result = qnetopt.run(
            dataclasses.replace(experiment, simulator=Function()), out=folder, jobs=1, progress=False
        )
    return result["best"]["parameters"]["x"]


def with_hyperband(problem, runs, seed):
    """A trial that is promoted pays only for its further effort, which favours it."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rng, spent, tried = np.random.default_rng(seed), 0, []
    pruner = optuna.pruners.HyperbandPruner(min_resource=1, max_resource=81)
    study = optuna.create_study(
        study_name=str(seed), sampler=optuna.samplers.TPESampler(seed=seed), pruner=pruner
    )
    while spent < runs:
        trial, before = study.ask(), 0
        x = [trial.suggest_float(f"x{j}", 0, 1) for j in range(problem.size)]
        for effort in RUNGS:
            spent, before = spent + effort - before, effort
            trial.report(value := problem.run(x, effort, rng), round(81 * effort))
            tried.append((-effort, value, x))
            if effort < 1 and (trial.should_prune() or spent >= runs):
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
        else:
            study.tell(trial, value)
    return min(tried)[2]


def measure(name, runs, optimizer, seed):
    problem = PROBLEMS[name]
    keys = {"effort": {"setting": "effort", "low": LOW, "high": 1}} if optimizer == "auto" else {}
    with warnings.catch_warnings(action="ignore"):
        x = (
            with_hyperband(problem, runs, seed)
            if optimizer == "hyperband"
            else with_auto(problem, runs, seed, **keys)
        )
    return {"regret": max(float(problem.mean(np.array(x), 1) - problem.least), EQUAL)}


def searches(name):
    """The first is the measure of the others: `auto` with every run at full effort."""
    budget = PROBLEMS[name].budget
    cost = budget // 4 if name in INFORMATIVE else budget
    return [(name, budget, "full"), (name, cost, "auto"), (name, cost, "full"), (name, cost, "hyperband")]


if __name__ == "__main__":
    options = options_for(__doc__, PROBLEMS)
    cases = dict.fromkeys(
        (*search, seed) for name in options.suites for search in searches(name) for seed in SEEDS
    )
    kept, rows = completed("effort", cases, measure, options), []
    for name in options.suites:
        full, *others = (
            np.log([kept[*search, seed]["regret"] for seed in SEEDS[: options.seeds]])
            for search in searches(name)
        )
        costs = [search[1] for search in searches(name)[:2]]
        rows.append(
            [
                name,
                costs[0],
                f"{np.exp(full.mean()):.2g}",
                costs[1],
                *(ratio_with_error(logs - full) for logs in others),
            ]
        )
    table(["problem", "full runs", "their regret", "cost", "with effort", "without", "Hyperband"], rows)
