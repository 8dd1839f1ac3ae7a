"""Rare large losses. A robust model follows the typical run, but the objective is the mean.

So the lost runs are set apart. The mean is then the typical run, less a loss's chance times its size.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.models.box import Box
from qnetopt.optimizers.auto.models.steps import Steps
from qnetopt.optimizers.auto.models.term_model import Sample, TermModel
from qnetopt.optimizers.auto.models.warp import is_diverse
from qnetopt.optimizers.estimates import Estimates
from qnetopt.optimizers.observations import Observations
from qnetopt.space import Space

DEEP, APART = 6, 2  # standard deviations that make a loss; and times that for the median one, or it is a tail
LEAST, ONE_SIDED = 2, 3  # losses that matter; and for each gain that is as large
MATTERS = 12  # a loss's size, over what its point's typical run lacks to the best
TYPICAL = (0.6, 0.9)  # quantiles of the runs, which lie about one standard deviation apart
AGREEING = 4  # runs, from which a point that is always low is truly so
LEAST_PAIRS, QUARTILE = 8, 0.45  # of runs at one point; the lower one of their differences, in deviations
TRIES = 2  # repeats that came out low again, after which no more are made
SIZED, BETTER = (5, 100), 0.5  # losses that a model of their size takes; and its error over a constant's
GUESSES = 8  # samples of the chance, of which one is tried
Function = Callable[[Array], Array]


@dataclass(frozen=True)
class SingleRuns:
    """The first term, run by run; or batch by batch, at a point with very many runs."""

    space: Space
    keys: Array  # the observations' own
    values: Array
    places: Array  # per run, its row of `points`
    points: Array
    rows: Array  # per point, its row of the observations

    @classmethod
    def of(cls, seen: Observations) -> "SingleRuns":
        kept = np.isfinite(seen.batch_values[:, 0])
        rows, places = np.unique(seen.batch_rows[kept], return_inverse=True)
        return cls(seen.space, seen.keys[kept], seen.batch_values[kept, 0], places, seen.points[rows], rows)

    def without(self, lost: Array, estimates: Estimates) -> Estimates:
        """`lost` marks runs."""
        places, kept, count = self.places[~lost], self.values[~lost], len(self.points)
        values, spreads, runs = estimates.values.copy(), estimates.spreads.copy(), estimates.runs.copy()
        runs[self.rows] = counts = np.bincount(places, minlength=count)
        with np.errstate(invalid="ignore"):
            values[self.rows, 0] = means = np.bincount(places, kept, count) / counts
            spreads[self.rows, 0] = np.sqrt(
                np.bincount(places, (kept - means[places]) ** 2, count) / (counts - 1)
            )
        return replace(estimates, values=values, spreads=spreads, runs=np.maximum(runs, 1))

    def suspects(self) -> tuple[Array, Array]:
        """Without a model: it marks the runs far below the good ones, if some point has had both kinds.

        Until one has, it may name a point whose repeat would tell.
        """
        values, none = self.values, (np.zeros(len(self.values), bool), self.points[:0])
        if not is_diverse(values):
            return none
        level, top = np.quantile(values, TYPICAL)
        low = values < level - DEEP * APART * (top - level)
        counts, lows, goods = (
            np.bincount(self.places, marked) for marked in (None, low, values >= level - (top - level))
        )
        if (lows * goods).any():
            return low, none[1]
        single, features = np.flatnonzero((counts == 1) & (lows > 0)), self.space.features(self.points)
        if len(single) < LEAST or np.count_nonzero(goods) < LEAST:
            return none
        tree = KDTree(features[goods > 0])
        near, distances = np.median(tree.query(tree.data, 2)[0][:, 1]), tree.query(features[single])[0]
        worthwhile = distances.min() <= near and np.count_nonzero(lows * (counts > 1)) < TRIES
        return none[0], self.points[[single[distances.argmin()]] * bool(worthwhile)]

    def losses(self, model: TermModel, known: Array) -> Array | None:
        """Per run its loss or 0, if they stand apart from the noise and strike where the typical run is good.

        `model` was fitted without the suspects, and `known` is the rest of each point's objective.
        """
        values, places, counts = self.values, self.places, np.bincount(self.places)
        low, expected, high = _bands(model, self.space.features(self.points))[:, places]
        order = np.lexsort([np.abs(values - expected), places])
        nearest = values[order[np.cumsum(counts) - counts]][places]
        merit = expected + known[places]
        good = merit >= np.median(merit)
        reach = DEEP * _deviation(values[good], places[good])
        stray = ((nearest < low) | (nearest > high)) & (counts[places] < AGREEING)
        sizes = np.where(stray, expected, nearest) - values
        limits = np.where(sizes > 0, expected - low, high - expected)
        limits = np.where(stray, limits, np.minimum(limits, reach))
        lost, matter = sizes > limits, np.abs(sizes) > np.maximum(limits, MATTERS * (merit.max() - merit))
        clear = (sizes > APART * limits)[lost & matter]
        # A long tail has more runs of middling depth than beyond it.
        middling = (merit.max() - merit < limits) & (limits / APART < sizes) & (sizes < APART * limits)
        if clear.sum() < max(LEAST, len(clear) / 2, middling.sum(), ONE_SIDED * np.sum(matter & ~lost)):
            return None
        return sizes * lost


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


def _bands(model: TermModel, features: Array) -> Array:
    """One run's lowest, expected and highest value. A point that the model holds is left out."""
    process = model.process
    found, held = process.posterior(model.box(features)), model.sample.features
    row_of = {row.tobytes(): i for i, row in enumerate(held)}
    rows = np.array([row_of.get(row.tobytes(), -1) for row in features])
    errors, variances = (part[rows, 0] for part in process.left_out)
    mean = np.where(rows < 0, found.means[:, 0], process.table.values[rows, 0] - errors)
    variance = np.where(rows < 0, found.variance, np.maximum(variances - process.noise[rows], 0))
    noises = process.hyper.variances
    reach = DEEP * np.sqrt(variance + model.run_noise + noises.seed_noise + noises.near_seed_noise)
    return model.warp.inverse(np.array([mean - reach, mean, mean + reach]))


class ExpectedLoss:
    """`losses` has each run's, or 0."""

    def __init__(self, runs: SingleRuns, losses: Array) -> None:
        self.space, struck, sizes = runs.space, runs.places[losses > 0], losses[losses > 0]
        features = self.space.features(runs.points)
        self.mean, self.most, self.model = sizes.mean(), sizes.max(), None
        if len(struck) >= SIZED[0]:
            kept = np.unique(np.linspace(0, len(struck) - 1, SIZED[1]).astype(int))
            sample = Sample.of(features[struck[kept]], sizes[kept], np.ones(len(kept)))
            model = TermModel(sample, Box.of(self.space), None, 0)
            self.model = model if model.error() < BETTER * np.abs(sizes - np.median(sizes)).mean() else None
        hits = np.bincount(struck, minlength=len(features))
        # Where a loss would be too small to be seen, a run without one says nothing about their chance.
        telling = self._sizes(features) >= sizes.min() / 2
        self.chance = Steps(features, np.where(telling | (hits > 0), np.bincount(runs.places), 0), hits)

    def __call__(self, points: Array, chance: Function | None = None) -> Array:
        features = self.space.features(points)
        return (chance or self.chance)(features) * self._sizes(features)

    def hoped_for(self, points: Array, merits: Array, rng: np.random.Generator) -> Function:
        """By a chance that is still possible, under which one of the points would beat today's best.

        `merits` are those of their typical runs. Until a step is believed, the most distant hope is tried, as
        its runs test the nearer ones too.
        """
        guesses = [self.chance.sample(rng) for _ in range(GUESSES)]
        hoped = np.array([merits - self(points, chance) for chance in guesses])
        gains, prices = hoped.max(axis=1) - np.max(merits - self(points)), -merits[hoped.argmax(axis=1)]
        best = guesses[np.lexsort([gains if self.chance.believed else prices, gains > 0])[-1]]
        return lambda points: self(points, best)

    def _sizes(self, features: Array) -> Array:
        if self.model is None:
            return np.full(len(features), self.mean)
        return np.clip(self.model(features)[:, 0], 0, self.most)
