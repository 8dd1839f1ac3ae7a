"""Optuna and Ax, each with its own handling of constraints and objectives.

Each returns what it recommends.
"""

import logging
import warnings

import numpy as np

AX_BATCH = 4  # as in BoTorch's tutorial of qNEHVI


def with_optuna(sampler, problem, runs, runs_per_point, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    rng, count = np.random.default_rng(seed), problem.objectives
    constraints = (
        {"constraints_func": lambda trial: trial.user_attrs["excess"]} if len(problem.noise) > count else {}
    )
    kind = {"tpe": "TPESampler", "gp": "GPSampler", "nsga2": "NSGAIISampler"}[sampler]
    study = optuna.create_study(
        directions=["minimize"] * count, sampler=getattr(optuna.samplers, kind)(seed=seed, **constraints)
    )

    def objective(trial):
        x = [trial.suggest_float(f"x{j}", 0, 1) for j in range(problem.size)]
        means = problem.runs(x, runs_per_point, rng).mean(axis=0)
        trial.set_user_attr("excess", (-means[count:]).tolist())
        return means[:count].tolist()

    study.optimize(objective, n_trials=runs // runs_per_point)
    return [list(trial.params.values()) for trial in study.best_trials]


def with_ax(problem, runs, runs_per_point, seed):
    """Ax is told the true standard errors."""
    import torch
    from ax.api.client import Client
    from ax.api.configs import RangeParameterConfig

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    torch.manual_seed(seed)
    rng, count, names = (
        np.random.default_rng(seed),
        problem.objectives,
        [f"x{j}" for j in range(problem.size)],
    )
    outputs, errors = (
        [f"y{i}" for i in range(len(problem.noise))],
        np.array(problem.noise) / runs_per_point**0.5,
    )
    client = Client(random_seed=seed)
    client.configure_experiment([RangeParameterConfig(name, (0.0, 1.0), "float") for name in names])
    client.configure_optimization(
        objective=", ".join(f"-{name}" for name in outputs[:count]),
        outcome_constraints=[f"{name} >= 0" for name in outputs[count:]]
        + [f"{name} <= {limit}" for name, limit in zip(outputs, problem.reference, strict=False)],
    )
    client.configure_generation_strategy(initialization_random_seed=seed)
    left = runs // runs_per_point
    while left:
        for trial, values in client.get_next_trials(max_trials=min(left, AX_BATCH)).items():
            means = problem.runs([values[name] for name in names], runs_per_point, rng).mean(axis=0)
            data = zip(outputs, means.tolist(), errors.tolist(), strict=True)
            client.complete_trial(trial, raw_data={name: (mean, sem) for name, mean, sem in data})
            left -= 1
    client.get_next_trials(max_trials=1)  # it fits its model only to ask
    found = client.get_pareto_frontier() if problem.reference else [client.get_best_parameterization()]
    return [[values[name] for name in names] for values, *_ in found]


def recommended(peer, problem, runs, runs_per_point, seed):
    if peer == "ax":
        return with_ax(problem, runs, runs_per_point, seed)
    return with_optuna(peer, problem, runs, runs_per_point, seed)
