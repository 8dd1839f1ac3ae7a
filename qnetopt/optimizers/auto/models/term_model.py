"""The model of one term, or of a family of like terms: a Gaussian process of its warped values."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import log_ndtr

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.models.bias import Bias
from qnetopt.optimizers.auto.models.box import Box
from qnetopt.optimizers.auto.models.events import Events
from qnetopt.optimizers.auto.models.evidence import JITTER, Hyperparameters, Table
from qnetopt.optimizers.auto.models.gaussian_process import GaussianProcess
from qnetopt.optimizers.auto.models.warp import RUNGS, STRAIGHT_RUNG, Warp, is_diverse, likeliest_rung

FIRST_STEPS, STEPS = 30, 10  # of fitting the hyperparameters: afresh, and from the last fit's
GROWTH = 1.12  # of the runs, before they are fitted again
WARP_COST, MOST_RUNGS = 0.5, 3  # in log likelihood per rung; and the rungs that one fit may climb
SURPRISE = 16  # a squared error, in variances, above which a point is an outlier, and counts less
OUTLIER_COST, ROBUST_ROUNDS = 4, 3  # in log likelihood per outlier; and of looking for them
MEDIAN_SQUARE = 0.2275  # half that of a normal variable: below this, outliers have inflated the noise
TAILS = 4  # degrees of freedom, when models are compared: one outlier should decide nothing
BENT = 1.0  # a warp that bends by this much across a point's noise would bias a mean
CENSORING_ROUNDS, DAMPING, IGNORED = 6, 0.6, 1e3  # of expectation propagation; and a site's largest variance
LOG_ROOT_2PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True)
class Sample:
    """What a model learns from: a row per point, and a column per term."""

    rows: Array  # of the observations
    features: Array
    values: Array
    spreads: Array  # one run's standard deviation, or 0
    runs: Array
    seed_groups: Array
    clipped: Array  # per point: its value is only an upper bound
    noisy: bool
    # Outliers count less, and warps may bend across the noise. It then follows the typical run, not the mean.
    robust: bool
    focus: Array | None = None  # the values that matter most, if not the highest
    remoteness: Array | float = 0
    events: Events | None = None

    @property
    def cheap(self) -> Array:
        """Per point, whether its runs had a lower effort. It is then no row of the observations."""
        return self.rows < 0

    def beside(self, cheap: "Sample", cost: float) -> "Sample":
        """One sample of both efforts. The few full runs must not be taken for outliers."""
        cheap = replace(
            cheap, rows=-1 - cheap.rows, seed_groups=-1 - cheap.seed_groups, runs=cost * cheap.runs
        )
        parts = ("rows", "features", "values", "spreads", "runs", "seed_groups", "clipped")
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(cheap, name)]) for name in parts
        }
        return replace(self, **joined, noisy=self.noisy or cheap.noisy, robust=False, events=None)

    @property
    def diverse(self) -> bool:
        return not self.events and is_diverse(self.values[~self.clipped])

    @classmethod
    def of(cls, features: Array, values: Array, runs: Array) -> "Sample":
        """Of one noisy quantity, of which nothing else is known."""
        rows, column = np.arange(len(values)), values[:, None]
        return cls(rows, features, column, 0 * column, runs, rows, rows < 0, noisy=True, robust=True)


def merged(kept: Sample, every: Sample) -> Sample:
    """Each point's runs go to the nearest that is kept. A count or a rare event needs them all, as dropping
    points by their merit would drop the events."""
    if len(every.rows) == len(kept.rows):
        return kept
    nearest = KDTree(kept.features).query(every.features)[1]
    nearest[np.searchsorted(every.rows, kept.rows)] = np.arange(len(kept.rows))
    weights = (nearest == np.arange(len(kept.rows))[:, None]) * every.runs
    runs = weights.sum(axis=1)
    features, values = (weights @ table / runs[:, None] for table in (every.features, every.values))
    clipped = kept.clipped & (values <= kept.values).all(axis=1)
    return replace(kept, features=features, values=values, runs=runs, clipped=clipped, events=every.events)


@dataclass(frozen=True)
class Fit:
    """What the next fit goes on from."""

    hyperparameters: Array  # their logarithms
    rung: int = STRAIGHT_RUNG  # of the warp
    turn: int = 1  # the way in which the next rung is tried
    runs: float = 0  # that the search had made


@dataclass(frozen=True)
class _Trial:
    rung: int
    warp: Warp
    process: GaussianProcess
    cost: float  # of describing the values before the warp
    bias: Bias | None = None


class TermModel:
    """It sees `box` as its unit cube. `runs` is how many the search has made."""

    def __init__(self, sample: Sample, box: Box, before: Fit | None, runs: float) -> None:
        self.sample, self.box, self._features = sample, box, box(sample.features)
        self.fit = fit = before or Fit(Hyperparameters.usual(self._features.shape[1]).logarithms())
        self._diverse = sample.diverse
        self._outliers = bool(before) and self._diverse and sample.robust and sample.noisy
        steps = 0 if fit.runs <= runs < GROWTH * fit.runs else STEPS if before else FIRST_STEPS
        start = Hyperparameters.from_logarithms(fit.hyperparameters)
        best, turn = self._tried(fit.rung if self._diverse else STRAIGHT_RUNG, start, steps), fit.turn
        if steps and best.cost == np.inf:
            best = self._tried(STRAIGHT_RUNG, start, FIRST_STEPS)
        for _ in range(MOST_RUNGS * (steps > 0 and self._diverse)):
            rung = best.rung + turn
            other = self._tried(rung, best.process.hyper, STEPS) if 0 <= rung < RUNGS else best
            if not other.cost < best.cost:
                turn = -turn
                break
            best = other
        if steps and self._diverse and int(np.log2(runs + 1)) > int(np.log2(fit.runs + 1)):
            # Either side of the straight rung can hold a peak, and single steps would not cross over.
            side = range(STRAIGHT_RUNG) if best.rung >= STRAIGHT_RUNG else range(STRAIGHT_RUNG + 1, RUNGS)
            if (rung := likeliest_rung(sample.values[~sample.clipped], side, sample.focus)) != STRAIGHT_RUNG:
                best = min(best, self._tried(rung, best.process.hyper, STEPS), key=lambda trial: trial.cost)
        self.warp, self.process, self.bias = best.warp, best.process, best.bias
        if steps:
            self.fit = Fit(self.process.hyper.logarithms(), best.rung, turn, runs)

    @classmethod
    def settled(cls, sample: Sample, box: Box, fits: int, before: Fit | None = None) -> "TermModel":
        """Fitted so many times in a row, for a sample that will not grow."""
        model = cls(sample, box, before, 2 * before.runs if before else 1)
        return cls.settled(sample, box, fits - 1, model.fit) if fits > 1 else model

    def __call__(self, features: Array) -> Array:
        """The posterior's median, per point and term."""
        return self.warp.inverse(self.process.means(self.box(features)))

    @property
    def run_noise(self) -> float:
        """One run's variance, on the process's scale."""
        counting = events.run_noise(self.sample.focus) if (events := self.sample.events) else 0
        return (
            self.process.hyper.variances.run_noise + counting + (self.bias.noise if self.bias else 0) + JITTER
        )

    @cached_property
    def left_out(self) -> Array:
        """Per point and term, what the other points predict."""
        return self.warp.inverse(self.process.table.values - self.process.left_out[0])

    def oddness(self) -> Array:
        """Per point, its squared error in variances, were it left out. Infinite for an outlier."""
        errors, variances = self.process.left_out
        odd = np.where(
            (self.process.table.doubts > 0) & self._outliers, np.inf, (errors**2 / variances).mean(axis=1)
        )
        return np.where(self.sample.clipped, 0, odd)

    def surprise(self) -> Array:
        """Per point, minus the log density of its values, were it left out."""
        errors, variances = self.process.left_out
        density = (TAILS + 1) / 2 * np.log1p(errors**2 / variances / TAILS) + np.log(variances) / 2
        found = (density - np.log(self.warp.slope(self.sample.values))).sum(axis=1)
        if (clipped := self.sample.clipped).any():
            found[clipped] = -log_ndtr(_cavity(self.process, self.warp(self.sample.values), clipped)[2])
        return found

    def error(self) -> float:
        """The mean absolute one at each point, were it left out."""
        misses = self.left_out - self.sample.values
        return float(np.abs(np.where(self.sample.clipped[:, None], np.maximum(misses, 0), misses)).mean())

    def cheap_worth(self, features: Array, cost: float) -> Array:
        """Per point, what a cheap run there would tell, in full runs."""
        if not self.bias:
            return np.zeros(len(features))
        return self.bias.worth(self.process, self.sample.cheap, self.box(features), cost)

    def arrays(self, column: int) -> dict[str, Any]:
        """In the form that model.pkl stores."""
        warp = self.warp
        stored = {"terms": self.process.arrays(column), "warp": [warp.middle[column], warp.knee[column]]}
        stored |= {
            "scale": warp.scale[column],
            "offset": warp.offset[column],
            "box": [self.box.centre, self.box.edges],
        }
        return stored | ({"floor": self.sample.values.min()} if self.sample.clipped.any() else {})

    def _tried(self, rung: int, start: Hyperparameters, steps: int) -> _Trial:
        sample = self.sample
        warp, clipped = Warp.of(sample.values, rung, sample.focus, sample.remoteness), sample.clipped
        latent, slopes = warp(sample.values), warp.slope(sample.values)
        table = Table(
            self._features,
            latent,
            sample.runs,
            sample.seed_groups,
            sample.remoteness + np.zeros(len(latent)),
            np.zeros(len(latent)),
        )
        if events := sample.events:
            return _Trial(
                rung, events.warp, events.process(replace(table, values=sample.values), start, steps), 0
            )
        faithful = sample.noisy and not sample.robust and rung != STRAIGHT_RUNG
        if faithful:  # a noisy value's warp is off by half its variance times the warp's curvature
            bend = warp.scale * np.tanh(warp.offset + warp.scale * latent)
            noise = min(start.variances.run_noise, np.mean((sample.spreads * slopes) ** 2))
            table = replace(table, values=latent + bend * noise / (2 * sample.runs[:, None]))
        if clipped.any():
            table = _censored(table, clipped, start)
        if self._outliers:
            table = _without_outliers(table, sample.spreads * slopes, clipped, start)
        if bias := Bias.likeliest(table, sample.cheap, start, sample.noisy) if sample.cheap.any() else None:
            table = bias.added_to(table, sample.cheap)
        process = GaussianProcess(table, start, steps)
        cost = process.loss - np.log(slopes[~clipped]).sum() + WARP_COST * abs(rung - STRAIGHT_RUNG)
        cost += OUTLIER_COST * np.count_nonzero(table.doubts[~clipped])
        if steps and clipped.any():  # each site stands for the chance of lying below the floor
            errors, variances = (part[clipped, 0] for part in process.left_out)
            cost -= np.sum(errors**2 / variances / 2 + np.log(variances) / 2)
            cost -= np.sum(log_ndtr(_cavity(process, latent, clipped)[2]))
        if steps and faithful and _bends_across_the_noise(process, warp, sample):
            cost = np.inf
        return _Trial(rung, warp, process, cost, bias)


def _bends_across_the_noise(process: GaussianProcess, warp: Warp, sample: Sample) -> bool:
    """Among the points that are expected nearest to the focus."""
    errors = process.left_out[0]
    expected = process.table.values - errors
    focus = expected.max(axis=0) if sample.focus is None else warp(sample.focus)
    gaps = np.where(sample.clipped[:, None], np.inf, np.abs(expected - focus))
    near = (gaps <= np.quantile(gaps, 0.5, axis=0, method="lower")) & ~sample.clipped[:, None]
    return bool((np.abs(errors * warp.scale)[near] > BENT).any())


def _cavity(process: GaussianProcess, latent: Array, clipped: Array) -> tuple[Array, Array, Array]:
    """At the clipped points, the others' prediction: its mean, its variance, and the floor's z-score."""
    errors, variances = (part[clipped, 0] for part in process.left_out)
    means = process.table.values[clipped, 0] - errors
    variances = np.maximum(variances - process.table.doubts[clipped], JITTER)
    return means, variances, np.clip((latent[clipped, 0] - means) / np.sqrt(variances), -30, 30)


def _censored(table: Table, clipped: Array, hyper: Hyperparameters) -> Table:
    """The clipped values say only that the term lies below them, so the slope goes on beneath a plateau.

    Each is replaced by the normal observation that says as much: a site of expectation propagation (Groot and
    Lucas 2012).
    """
    latent, precisions = table.values, np.ones(np.count_nonzero(clipped))
    weighted = latent[clipped, 0] - 1

    def with_sites() -> Table:
        values, doubts = latent.copy(), np.zeros(len(latent))
        values[clipped, 0], doubts[clipped] = weighted / precisions, 1 / precisions
        return replace(table, values=values, doubts=doubts)

    for _ in range(CENSORING_ROUNDS):
        means, variances, z = _cavity(GaussianProcess(with_sites(), hyper), latent, clipped)
        mills = np.exp(-(z**2) / 2 - LOG_ROOT_2PI - log_ndtr(z))
        shrinking = np.minimum(mills * (z + mills), 0.999)
        wanted = np.maximum(shrinking / (1 - shrinking) / variances, 1 / IGNORED)
        weighted += DAMPING * (wanted * (means - np.sqrt(variances) / (z + mills)) - weighted)
        precisions += DAMPING * (wanted - precisions)
    return with_sites()


def _without_outliers(table: Table, spreads: Array, clipped: Array, hyper: Hyperparameters) -> Table:
    """An outlier gets a noise as large as its error, unless its own runs agree."""
    sites = table.doubts
    for _ in range(ROBUST_ROUNDS):
        errors, variances = (part[:, 0] for part in GaussianProcess(table, hyper).left_out)
        squares = errors**2 / np.maximum(variances - table.doubts, JITTER)
        wild = squares > SURPRISE * min(np.median(squares[~clipped]) / MEDIAN_SQUARE, 1)
        wild &= ((table.runs == 1) | (spreads[:, 0] > np.abs(errors) / 2)) & ~clipped
        if not (wild.any() or table.doubts[~clipped].any()):
            break
        table = replace(table, doubts=sites + wild * errors**2)
    return table
