"""`random`: the baseline, and the shortest example of an optimizer."""

import numpy as np

from qnetopt.common.settings import Count, Settings
from qnetopt.optimizers.interface import BATCH, Optimizer, Progress, Proposal


class Random(Optimizer):
    """Uniform points among those that the constraints allow."""

    class Options(Settings):
        batch: Count | None = None
        """Points per cycle. By default 10, or a hundredth of a large budget in runs or time."""

    def ask(self, progress: Progress, rng: np.random.Generator) -> Proposal:
        runs = 0 if progress.counts_cycles else min((progress.planned_runs or 0) // 100, 10_000)
        batch = self.options.batch or max(BATCH, max(runs, 4 * progress.workers) // self.runs_per_point)
        return Proposal(self.space.sample(batch, rng))
