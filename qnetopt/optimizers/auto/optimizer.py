"""This module makes `auto` an optimizer.

The engine loads late, so that reading a file needs none of its libraries.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from qnetopt.common import limits
from qnetopt.common.arrays import Array
from qnetopt.common.settings import Count, Settings
from qnetopt.goal import Goal
from qnetopt.models.observations import Best
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.interface import BATCH, Optimizer, Progress, Proposal

if TYPE_CHECKING:
    from qnetopt.models.posterior import Posterior
    from qnetopt.optimizers.auto.engine import Engine


class Auto(Optimizer):
    """Surrogate-guided search that needs no tuning. It chooses its own runs per point."""

    replicates = eager = reads_goal = True
    memo_version = 4
    engine: "Engine"

    class Options(Settings):
        cycle_runs: Count | None = Field(None, ge=6, le=limits.RUNS_PER_CYCLE)
        """Runs per cycle. By default it follows from the budget. Raise it to keep many workers busy."""

    @classmethod
    def for_goal(cls, options: Any, goal: Goal, runs_per_point: int) -> Optimizer:
        from qnetopt.optimizers.auto.engine import Engine

        auto: Any = super().for_goal(options, goal, runs_per_point)
        auto.engine = Engine(auto._seen, options.cycle_runs, BATCH * runs_per_point)
        return auto

    def _heed(self, guides: list[Callable[[Array], Array]]) -> None:
        self.engine.trends = guides

    def ask(self, progress: Progress, rng: np.random.Generator) -> Proposal:
        return self.engine.ask(progress, rng)

    def tell(self, cycle: Cycle, rng: np.random.Generator) -> None:
        self.engine.tell(cycle, rng)

    def fit(self, progress: Progress, rng: np.random.Generator) -> dict[str, float]:
        return self.engine.fit(progress, rng)

    def best(self) -> Best | None:
        return self.engine.best()

    def recommend(self, rng: np.random.Generator) -> Array | None:
        return self.front(1, rng)[0]

    def front(self, count: int, rng: np.random.Generator) -> Array:
        return self.engine.winners(count, rng)

    def _safer(self, point: Array, margins: Array, runs: int, rng: np.random.Generator) -> Array | None:
        from qnetopt.optimizers.auto.recommend import safer

        belief = self.engine.belief(rng)
        return safer(self._seen, belief, point, margins, runs, rng) if belief else None

    def _posteriors(self, point: Array, rng: np.random.Generator) -> list["Posterior"]:
        belief = self.engine.belief(rng)
        features = self.space.features(point[None])
        if not belief:
            return []
        views = filter(None, [belief.local, belief.whole])
        return [view.posterior for view in views if not view.posterior.box.outside(features)[0]]

    def _best_of(self, points: Array, rng: np.random.Generator) -> Array:
        from qnetopt.optimizers.auto.recommend import best_of

        return best_of(self._seen, self.engine.belief(rng), points, rng)

    def model(self) -> dict[str, Any] | None:
        return self.engine.model()

    def dependence(self) -> Array | None:
        ascent = self.engine.ascent
        if ascent is None or self.goal.objective:
            return None
        # The rows are the outputs that the goal reads, among which the users come first.
        chances = ascent.dependence()
        return None if chances is None else chances[: len(self._seen.users)]
