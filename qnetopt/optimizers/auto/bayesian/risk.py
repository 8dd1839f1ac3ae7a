"""Rare large losses. A robust model follows the typical run, but the objective is the mean.

So the lost runs are set apart. The mean is then the typical run, less a loss's chance times its size.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from qnetopt.common.arrays import Array
from qnetopt.goal import Outputs
from qnetopt.optimizers.auto.bayesian.box import Box
from qnetopt.optimizers.auto.bayesian.view import View
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.models.evidence import Table
from qnetopt.optimizers.models.steps import Steps
from qnetopt.optimizers.models.warp import is_diverse
from qnetopt.optimizers.pooled import Pooled
from qnetopt.space import Space

MOST_RUNS = 8000  # beyond these, each point's own runs average its losses
DEEP, APART = 6, 2  # standard deviations that make a loss; and times that for the median one, or it is a tail
LEAST, ONE_SIDED = 2, 3  # losses that matter; and for each gain that is as large
MATTERS = 12  # a loss's size, over what its point's typical run lacks to the best
TYPICAL = (0.6, 0.9)  # quantiles of the runs, which lie about one standard deviation apart
AGREEING = 4  # runs, from which a point that is always low is truly so
LEAST_PAIRS, QUARTILE = 8, 0.45  # of runs at one point; the lower one of their differences, in deviations
TRIES = 2  # repeats that came out low again, after which no more are made
SIZED, BETTER = (5, 100), 0.5  # losses that a model of their size takes; and its error over a constant's
GUESSES = 8  # samples of the chance, of which one is tried
Cost = Callable[[Array], Array]


@dataclass(frozen=True)
class Losses:
    runs: Array  # their places in the log
    sizes: Array


class RunLog:
    """The first `MOST_RUNS` runs, one by one."""

    def __init__(self, space: Space) -> None:
        self.space, self.full, self.newest = space, False, 0  # where the last cycle's runs begin
        self.points, self.totals = np.zeros((0, space.size)), np.zeros(0)
        self.rows, self.seed_groups = np.zeros((2, 0), int)  # per run its row of `points`; and per row

    def add(self, cycle: Cycle) -> None:
        self.full |= len(self.totals) + len(cycle.totals) > MOST_RUNS
        if not self.full:
            vars(self).pop("distinct", None)
            self.newest = len(self.rows)
            self.rows = np.r_[self.rows, len(self.points) + np.repeat(np.arange(len(cycle.runs)), cycle.runs)]
            self.seed_groups = np.r_[
                self.seed_groups, self.seed_groups.max(initial=0) + 1 + cycle.seed_groups
            ]
            self.points, self.totals = (
                np.vstack([self.points, cycle.points]),
                np.r_[self.totals, cycle.totals],
            )

    def without(self, lost: Array, remembered: int) -> Pooled:
        totals, pooled = np.delete(self.totals, lost), Pooled(self.space.size, remembered)
        rows, runs = np.unique(np.delete(self.rows, lost), return_counts=True)
        outputs = Outputs(["total"], [], totals[:, None], np.isnan(totals), runs)
        pooled.add(self.points[rows], outputs, self.seed_groups[rows])
        return pooled

    @cached_property
    def distinct(self) -> tuple[Array, Array, Array]:
        """The runs that did not fail, their distinct points, and each run's place among those."""
        sound = np.flatnonzero(np.isfinite(self.totals))
        first = {point.tobytes(): i for i, point in enumerate(self.points)}
        same = np.array([first[point.tobytes()] for point in self.points])
        rows, places = np.unique(same[self.rows[sound]], return_inverse=True)
        return sound, self.points[rows], places

    def suspects(self) -> tuple[Array, Array]:
        """Without a model: the runs far below the good ones, if some point has had both kinds.

        Until one has, there may be a point whose repeat would tell.
        """
        none = self.rows[:0], self.points[:0]
        if self.full or not is_diverse(values := self.totals[np.isfinite(self.totals)]):
            return none
        sound, points, places = self.distinct
        level, top = np.quantile(values, TYPICAL)
        low = values < level - DEEP * APART * (top - level)
        counts, lows, goods = (
            np.bincount(places, own) for own in (None, low, values >= level - (top - level))
        )
        if (lows * goods).any():
            return sound[low], none[1]
        single, features = np.flatnonzero((counts == 1) & (lows > 0)), self.space.features(points)
        if len(single) < LEAST or np.count_nonzero(goods) < LEAST:
            return none
        tree = KDTree(features[goods > 0])
        near = np.median(tree.query(tree.data, 2)[0][:, 1])
        distances = tree.query(features)[0]
        tried = np.count_nonzero(lows * (counts > 1))
        row = single[distances[single].argmin()]
        return none[0], points[[row] * bool(distances[row] <= near and tried < TRIES)]

    def losses(self, view: View) -> Losses | None:
        """If they stand apart from the noise, and strike where the typical run is good."""
        sound, points, places = self.distinct
        values, counts = self.totals[sound], np.bincount(places)
        low, expected, high = view.bands(self.space.features(points), DEEP)[:, places]
        order = np.lexsort([np.abs(values - expected), places])
        nearest = values[order[np.cumsum(counts) - counts]][places]
        merit = expected - self.space.penalty(points)[places]
        good = merit >= np.median(merit)
        reach = DEEP * _deviation(values[good], places[good])
        stray = ((nearest < low) | (nearest > high)) & (counts[places] < AGREEING)
        sizes = np.where(stray, expected, nearest) - values
        limits = np.where(sizes > 0, expected - low, high - expected)
        limits = np.where(stray, limits, np.minimum(limits, reach))
        lost, matter = sizes > limits, np.abs(sizes) > np.maximum(limits, MATTERS * (merit.max() - merit))
        clear = (sizes > APART * limits)[lost & matter]
        if clear.sum() < max(LEAST, len(clear) / 2, ONE_SIDED * np.sum(matter & ~lost)):
            return None
        return Losses(sound[lost], sizes[lost])


def repeat_gaps(values: Array, places: Array) -> Array:
    """How far each run's value lies from that of the same point's run before."""
    order = np.argsort(places, kind="stable")
    return np.abs(np.diff(values[order]))[np.diff(places[order]) == 0]


def _deviation(values: Array, places: Array) -> float:
    """Of a typical run, from the runs that share a point."""
    differences = repeat_gaps(values, places)
    if len(differences) < LEAST_PAIRS:
        return np.inf
    return float(np.quantile(differences, 0.25) / QUARTILE + 1e-12 * np.abs(values).max())


class Risk:
    """The loss that each point has to expect."""

    def __init__(self, log: RunLog, losses: Losses) -> None:
        self.space, (sound, points, places) = log.space, log.distinct
        features, struck = self.space.features(points), places[np.searchsorted(sound, losses.runs)]
        self.mean, self.most, self.view = losses.sizes.mean(), losses.sizes.max(), None
        if len(struck) >= SIZED[0]:
            kept = np.unique(np.linspace(0, len(struck) - 1, SIZED[1]).astype(int))
            sizes, none, box = losses.sizes[kept, None], np.zeros(len(kept)), Box.whole(self.space)
            view = View(
                self.space,
                Table(box(features[struck[kept]]), sizes, none + 1, 0 * sizes, kept, none),
                box,
                None,
                0,
                False,
            )
            self.view = view if view.error() < BETTER * np.abs(sizes - np.median(sizes)).mean() else None
        hits = np.bincount(struck, minlength=len(points))
        # Where a loss would be too small to be seen, a run without one says nothing about their chance.
        telling = self._sizes(features) >= losses.sizes.min() / 2
        self.chance = Steps(features, np.where(telling | (hits > 0), np.bincount(places), 0), hits)

    def __call__(self, points: Array, chance: Cost | None = None) -> Array:
        features = self.space.features(points)
        return (chance or self.chance)(features) * self._sizes(features)

    def _sizes(self, features: Array) -> Array:
        if (view := self.view) is None:
            return np.full(len(features), self.mean)
        return np.clip(view.value(view.process.means(view.box(features))[:, 0]), 0, self.most)

    def hopeful(self, points: Array, merits: Array, rng: np.random.Generator) -> Cost:
        """By a chance that is still possible, under which one of the points would beat today's best.

        `merits` are those of their typical runs. Until a step is believed, the most distant hope is tried, as
        its runs test the nearer ones too.
        """
        guesses = [self.chance.sample(rng) for _ in range(GUESSES)]
        hoped = np.array([merits - self(points, chance) for chance in guesses])
        gains, prices = hoped.max(axis=1) - np.max(merits - self(points)), -merits[hoped.argmax(axis=1)]
        best = guesses[np.lexsort([gains if self.chance.believed else prices, gains > 0])[-1]]
        return lambda points: self(points, best)
