"""What a point costs, where the budget is time alone.

A point's worth is divided by its seconds (Snoek, Larochelle and Adams 2012), to a power that falls as the
budget is spent, so that a slow optimum is still reached (Lee et al. 2020).
"""

from collections.abc import Callable

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.interface import Progress
from qnetopt.optimizers.models.ard import ArdProcess
from qnetopt.optimizers.models.evidence import Hyperparameters, Table
from qnetopt.space import Space

LEAST, MODELLED, MOST_VALUES = 5, 100, 64  # points; and the values of a point
# Prices count only if some run takes longer than this, and this many times as long as another.
QUICK_S, UNEVEN = 0.01, 2
STEPS, GROWTH = 20, 1.2  # of fitting the hyperparameters; and of the points, before they are fitted again
EXPLAINED = 0.8  # of the variance, at most, may be left by a model that is used
LAST_POWER, CHOICE = 0.3, 3  # of the seconds, at the end; and candidates per point, when thinning
Price = Callable[[Array], Array]  # per point, the logarithm of what its worth is divided by


class Prices:
    def __init__(self, space: Space) -> None:
        self.space, self.points, self.seconds, self.told = space, np.zeros((0, space.size)), np.zeros(0), 0
        self.price: Price | None = None
        self.hyper, self.fitted_at = Hyperparameters.usual(space.features(self.points).shape[1]), 0

    def add(self, cycle: Cycle) -> None:
        """The slowest points stay in memory, as the search will not go there again."""
        if cycle.seconds is None or not (known := cycle.seconds > 0).any():
            return
        self.told += int(known.sum())
        points = np.vstack([self.points, cycle.points[known][-MODELLED:]])
        seconds = np.r_[self.seconds, cycle.seconds[known][-MODELLED:]]
        rows = np.arange(len(seconds))
        kept = np.union1d(np.argsort(-seconds)[: MODELLED // 3], rows[-2 * MODELLED // 3 :])
        kept = rows if len(rows) <= MODELLED else kept
        self.points, self.seconds = points[kept], seconds[kept]

    def fit(self, progress: Progress) -> None:
        seconds, self.price, count = self.seconds, None, len(self.seconds)
        if progress.seconds is None or count < LEAST or self.space.size > MOST_VALUES:
            return
        if seconds.max() < max(QUICK_S, UNEVEN * seconds.min()):
            return
        values, rows = np.log(seconds)[:, None], np.arange(count)
        table = Table(
            self.space.features(self.points), values, np.ones(count), 0 * values, rows, np.zeros(count)
        )
        due = self.told >= GROWTH * self.fitted_at
        process = ArdProcess(table, self.hyper, STEPS * due)
        self.hyper, self.fitted_at = process.hyper, self.told if due else self.fitted_at
        if np.mean(process.left_out[0] ** 2) < EXPLAINED:
            power, features = 1 - (1 - LAST_POWER) * progress.share, self.space.features
            self.price = lambda points: (
                power * np.clip(process.output(process.means(features(points)))[:, 0], values.min(), None)
            )

    def thinned(self, draw: Callable[[int], Array], count: int, rng: np.random.Generator) -> Array:
        """`count` of the points that `draw` gives, each with a chance that falls with its price."""
        if self.price is None or not count:
            return draw(count)
        points = draw(max(CHOICE * count, LEAST))
        return points[np.sort(np.argsort(self.price(points) - rng.gumbel(size=len(points)))[:count])]
