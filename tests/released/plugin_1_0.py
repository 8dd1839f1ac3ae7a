"""A plugin that uses every public name of release 1.0.0. Like those of users, it is never edited."""

from typing import Annotated

import numpy as np

from qnetopt.plugin import Cycle, Optimizer, Progress, Proposal, Runs, Settings, Simulator, Tunable


class Links(Simulator):
    """Links whose brighter pairs are worse."""

    count: int = 2
    alpha: Annotated[float | list[float], Tunable(0, 1, vector=True)] = 0.1
    attempts: Annotated[int, Tunable(0, 10**6, above=True, whole=True)] = 1000
    scheme: Annotated[str, Tunable(options=("single", "double"))] = "single"

    def labels(self, name):
        return [f"link{i}" for i in range(self.count)]

    def simulate(self, point, seeds):
        alpha = np.resize(point.get("alpha", self.alpha), self.count)
        mean = (
            alpha
            * point.get("attempts", self.attempts)
            / (1 + (point.get("scheme", self.scheme) == "double"))
        )
        pairs = np.array([np.random.default_rng(seed).poisson(mean) for seed in seeds])
        return Runs(
            users=self.labels(""), utilities=pairs * (1 - alpha), metrics={"pairs": pairs.sum(axis=1)}
        )


class Nearby(Optimizer):
    """Points around the best so far."""

    class Options(Settings):
        step: float = 0.1

    def __init__(self, options, space, runs_per_point):
        super().__init__(options, space, runs_per_point)
        assert (
            space.size == len(space.low) == len(space.high) == len(space.discrete) == len(space.categorical)
        )
        self.told = 0

    def ask(self, progress: Progress, rng):
        assert 0 <= progress.share <= 1 and progress.workers == 1 and not progress.counts_cycles
        assert 0 < progress.runs_left <= progress.planned_runs
        if (best := self.best()) is None:
            return Proposal(self.space.sample(10, rng))
        steps = self.options.step * rng.normal(size=(10, self.space.size))
        points = self.space.repair(self.space.to_unit(best.point) + steps, rng)
        return Proposal(
            points=points, runs=2, luck=np.arange(10) // 5, memo={"told": self.told, "at": points}
        )

    def tell(self, cycle: Cycle, rng):
        super().tell(cycle, rng)
        if cycle.memo:
            assert cycle.memo["told"] == self.told and (cycle.memo["at"][cycle.asked] == cycle.points).all()
        assert cycle.complete.all() and not cycle.failed.any() and not cycle.given
        assert len(self.space.features(cycle.points)) == len(cycle.sem) == len(cycle.runs)
        assert "alpha" in self.space.decode(cycle.points[0])
        assert np.allclose(cycle.totals, cycle.utilities.sum(axis=1))
        assert np.allclose(cycle.means, cycle.mean_by_point(cycle.utilities))
        assert np.allclose(cycle.objective, cycle.means.sum(axis=1) - cycle.penalty)
        assert (cycle.penalty >= self.space.penalty(cycle.points)).all()
        self.told += 1

    def fit(self, progress, rng):
        return {"none": 1 / self.told}

    def recommend(self, rng):
        return self.best().point if np.isfinite(self.best().objective) else None
