"""The optimizers that `auto` is measured against. All of them get qnetopt's constraint handling."""

import numpy as np

from qnetopt.common.settings import Settings
from qnetopt.config.experiment import Method
from qnetopt.optimizers.interface import Optimizer, Proposal

PEERS = ["tpe", "cma", "cma_large", "ax", "surrogate", "random"]


class Tpe(Optimizer):
    """Optuna's default sampler. It keeps state in `ask`, as a benchmark never resumes."""

    def __init__(self, options, space, runs_per_point):
        import optuna

        super().__init__(options, space, runs_per_point)
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self.optuna, self.study = optuna, None

    def ask(self, progress, rng):
        if self.study is None:
            sampler = self.optuna.samplers.TPESampler(seed=int(rng.integers(2**31)))
            self.study = self.optuna.create_study(direction="maximize", sampler=sampler)
        self.trial = self.study.ask()
        values = [self.suggest(f"x{j}", axis) for j, axis in enumerate(self.space.axis_of)]
        return Proposal(self.space.repair(self.space.to_unit(np.array([values], float)), rng))

    def suggest(self, name, axis):
        if axis.kind == "categorical":
            return self.trial.suggest_categorical(name, list(range(len(axis.choices))))
        if axis.kind == "float":
            return self.trial.suggest_float(name, axis.low, axis.high, log=axis.log)
        return self.trial.suggest_int(name, int(axis.low), int(axis.high), log=axis.log)

    def tell(self, cycle, rng):
        super().tell(cycle, rng)
        self.study.tell(self.trial, float(self.leaders.scores(cycle)[0]))


def method(name, space, runs, runs_per_point):
    """The optimizer, and its runs per point."""
    if name == "tpe":
        return Method("tpe", Tpe, Settings()), runs_per_point
    if name == "cma_large":
        population = max(20, runs // (120 if space.size > 50 else 60)) if runs > 60 else 10
        return Method.of({"kind": "cma", "population": population}, space), 1
    return Method.of(name, space), runs_per_point
