"""A plugin that uses what release 1.1.0 added to the interface. Like those of users, it is never edited."""

import math
from typing import Annotated, ClassVar

import numpy as np

from qnetopt.plugin import Optimizer, Proposal, Runs, Simulator, Tunable


class Source(Simulator):
    """A source of pairs, whose brighter ones are worse."""

    default_objective: ClassVar[str] = "rate * fidelity"
    alpha: Annotated[float, Tunable(0, 1)] = 0.1

    def outputs(self):
        return [], ["rate", "fidelity"]

    def simulate(self, point, seeds):
        alpha = point.get("alpha", self.alpha)
        rate = np.array([np.random.default_rng(seed).poisson(1e4 * alpha) / 100 for seed in seeds])
        return Runs([], np.zeros((len(seeds), 0)), {"rate": rate, "fidelity": np.full(len(seeds), 1 - alpha)})

    def caveats(self, point, objective):
        return {"bright": f"It is bright for {objective}."} if point["parameters"]["alpha"] > 0.4 else {}


class Scatter(Optimizer):
    """Uniform points, also while others are running."""

    eager = True
    memo_version = 3

    def ask(self, progress, rng):
        assert progress.running.ndim == 2 and progress.wanted >= 0
        count = math.ceil(progress.wanted / self.runs_per_point) or 10
        return Proposal(self.space.sample(count, rng), memo={"sizes": (count, {np.float32(0.5)})})

    def tell(self, cycle, rng):
        super().tell(cycle, rng)
        outputs = cycle.outputs
        assert len(outputs.values) == cycle.runs.sum() and len(outputs.means) == len(cycle.points)
        assert outputs.values.shape[1] == len(outputs.users) + len(outputs.metrics)
        assert not cycle.outdated and (cycle.given or cycle.memo["sizes"][1] == {0.5})
