"""Which points a model would most like to see next.

Without noise, that is the expected improvement, in logarithms (Ament et al. 2023). With noise it is our own
estimate of the knowledge gradient (Frazier, Powell and Dayanik 2009): the gain if the new point overtakes the
model's peak, and the gain if it moves the peak. The second draws points away, to measure the peak's slopes.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import erfcx, ndtr

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.bayesian.view import View
from qnetopt.optimizers.auto.climbing import climb, nearby, polish
from qnetopt.optimizers.auto.prices import Price
from qnetopt.optimizers.models.ard import Posterior
from qnetopt.optimizers.models.evidence import JITTER
from qnetopt.space import Space

LEADERS, STARTS, ROUNDS, CHILDREN = 4, 100, 3, 100  # of looking for candidates
PEAK_ROUNDS, PEAK_STEPS, FINAL_ROUNDS, FINAL_STEPS = 2, 8, 8, 40  # of seeking the peak: each cycle, and last
SLOPE_STEP, SLOPE_REACH = 0.15, 0.2  # from the peak: at most this of a range, and of a length scale
SLOPE_TRUST = 0.2  # the share of a moved peak's gain that is believed
MOST_RUNNING = 200  # the newest running points that are believed
BARRED = -1e290
LOG_ROOT_2PI = np.log(2 * np.pi) / 2


def log_improvement(lead: Array, deviation: Array) -> Array:
    """Of the mean of max(0, a normal variable), also far out in its tail."""
    z = lead / deviation
    low, high = np.clip(z, -1e4, -1), np.maximum(z, -1)
    mills = low * np.sqrt(np.pi / 2) * erfcx(-low / np.sqrt(2))
    tail = np.log1p(np.maximum(mills, 1e-9 - 1)) - low**2 / 2 - LOG_ROOT_2PI
    near = np.log(np.exp(-(high**2) / 2 - LOG_ROOT_2PI) + high * ndtr(high))
    return np.log(deviation) + np.where(z > -1, near, tail)


def peak_gain(tilts: Array, drops: Array) -> Array:
    """Of a parabola that is `drops` lower one step to either side, and is tilted by a normal amount per step.

    On a flat one the peak moves by the whole step, and no more.
    """
    return tilts**2 / (4 * drops + np.sqrt(np.pi / 2) * tilts + 1e-300)


class Acquisition:
    """It keeps to the view's box, and to the features for which `barred` is 0.

    Candidates come from each of `spaces`: the one in which no penalty is paid, if any, and then the view's.
    `cost` is what the objective lies below the view: the penalty, and any loss that is to be expected.
    """

    def __init__(
        self,
        view: View,
        spaces: list[Space],
        barred: Callable[[Array], Array],
        tried: Array,
        rng: np.random.Generator,
        cost: Callable[[Array], Array],
    ) -> None:
        self.cost = cost
        self.view, self.space, self.spaces, self.barred, self.rng = view, view.space, spaces, barred, rng
        self.steps = view.box.steps(self.space)
        expected = self.expected(tried)[:, 0]
        self.leaders, self.level = tried[np.argsort(-expected, kind="stable")[:LEADERS]], expected.max()
        self.peak = self._best(0, PEAK_ROUNDS if self.space.discrete.any() else 0, PEAK_STEPS)

    def expected(self, points: Array, caution: float = 0) -> Array:
        """As a column: the objective, less `caution` standard deviations."""
        (inputs, barred), process = self._inputs(points), self.view.process
        mean, deviation = process.latent(inputs) if caution else (process.means(inputs), 0)
        values = self.view.value(mean[:, 0] - caution * deviation) - self.cost(points)
        return np.where(barred > 0, BARRED * (1 + barred), values)[:, None]

    def best(self, caution: float) -> Array:
        return self._best(caution, FINAL_ROUNDS, FINAL_STEPS)

    def _inputs(self, points: Array) -> tuple[Array, Array]:
        inputs = self.view.box(features := self.space.features(points))
        return inputs, self.barred(features) + np.maximum(np.abs(inputs - 0.5).max(axis=1) - 0.5 - 1e-9, 0)

    def _best(self, caution: float, rounds: int, steps: int) -> Array:
        unit = np.ptp(self.view.values) or 1

        def score(points: Array) -> Array:
            values = self.expected(points, caution)
            return np.where(values > BARRED, np.maximum(values - self.level, -1e9 * unit) / unit, values)

        found = [self.leaders[0]]
        for space in self.spaces:
            starts = space.repair(space.to_unit(self.leaders), self.rng)
            points, scores = climb(space, score, starts, rounds, CHILDREN, self.rng, self.steps)
            found.append(polish(space, score, points[scores.argmax()], steps, self.rng, self.steps))
        return found[score(np.array(found)).argmax()]

    def batch(
        self, count: int, runs: int, known: set[bytes] | None, running: Array, price: Price | None
    ) -> tuple[Array, float]:
        """Points for `runs` runs each, and the first one's worth in the objective's unit.

        With `known` points, it takes runs as exact and repeats none. Each point is chosen as if those before
        it, and the `running` ones, had turned out as expected (Ginsbourger, Le Riche and Carraro 2010).
        A `price` is taken off the logarithm of each point's worth.
        """
        view, process, own = self.view, self.view.process, self.view.process.hyper.variances
        noise = None if known is not None else (own.run_noise + JITTER) / runs
        level = self.level if noise is None else self.expected(self.peak[None])[0, 0]
        running = running[-MOST_RUNNING:]
        points, lead, links, barred, pool = self._candidates(level, noise, running, price)
        believed = [i for i in range(len(running)) if not barred[i]]
        if known is not None:
            barred |= [point.tobytes() in known for point in points]
        chosen: list[int] = []
        variance, told, first = pool.variance, np.zeros((len(believed) + count, len(points))), -np.inf
        prices = price(points) if price else 0
        for row in range(len(told)):
            if row < len(believed):
                i = believed[row]
            elif barred.all():
                break
            else:
                scores = np.where(barred, -np.inf, self._worth(lead, variance, links, noise))
                chosen.append(i := int((scores - prices).argmax()))
                first = max(first, scores.max())
            if noise is None:
                barred |= (points == points[i]).all(axis=1)
            size = np.sqrt(max(variance[i], 0) + (noise or JITTER))
            across = (
                process.covariance(pool, Posterior(*(part[[i]] for part in pool)))[:, 0] - told[:, i] @ told
            )
            told[row] = across = across / size
            links, variance = links - np.outer(across, links[i] / size), variance - across**2
            lead = lead - max(lead[i], 0)
        return points[chosen], float(view.value(view.latent(level) + np.exp(first)) - level)

    def _worth(self, lead: Array, variance: Array, links: Array, noise: float | None) -> Array:
        """Its logarithm. `links` are the covariances with the anchors."""
        variance = np.maximum(variance, JITTER / 1000)
        if noise is None:
            return log_improvement(lead, np.sqrt(variance))
        drops, size = self._anchors[1], np.sqrt(variance + noise)
        overtaking = log_improvement(lead, np.abs(variance - links[:, 0]) / size + JITTER)
        tilts = np.abs(links[:, 1 : 1 + len(drops)] - links[:, 1 + len(drops) :]) / (2 * size[:, None])
        return np.logaddexp(overtaking, np.log(SLOPE_TRUST * peak_gain(tilts, drops).sum(axis=1) + 1e-300))

    def _candidates(
        self, level: float, noise: float | None, running: Array, price: Price | None
    ) -> tuple[Array, Array, Array, Array, Posterior]:
        """`running`, and all points met in looking for the worthiest: with leads, links, and bars."""
        process, rng, seen = self.view.process, self.rng, []

        def score(points: Array) -> Array:
            inputs, barred = self._inputs(points)
            found = process.posterior(inputs)
            lead = found.means[:, 0] - self.view.latent(level + self.cost(points))
            links = (
                np.zeros((len(points), 0)) if noise is None else process.covariance(found, self._anchors[0])
            )
            seen.append((points, lead, links, barred > 0, *found))
            worth = self._worth(lead, found.variance, links, noise) - (price(points) if price else 0)
            return np.where(barred > 0, BARRED * (1 + barred), worth)[:, None]

        if len(running):
            score(running)
        for space in self.spaces:
            near = nearby(space, np.vstack([self.peak, self.leaders]), STARTS, self.steps, rng)
            middle = np.full(space.size, 0.5)
            middle[~space.categorical] = self.view.box.centre
            far = space.repair(middle + rng.uniform(-0.5, 0.5, (STARTS, space.size)) @ self.steps, rng)
            climb(space, score, np.vstack([self.peak, near, far]), ROUNDS, CHILDREN, rng, self.steps)
        points, lead, links, barred, *parts = map(np.concatenate, zip(*seen, strict=True))
        return points, lead, links, barred, Posterior(*parts)

    @cached_property
    def _anchors(self) -> tuple[Posterior, Array]:
        """The peak, a step ahead along each edge, and the same steps back; and how far each pair drops.

        A step is the better of the two that the rules leave, so it follows a rule that binds.
        """
        view, plain, peak = self.view, ~self.space.categorical, self.peak[None]
        space = self.spaces[-1 if self.space.penalty(peak)[0] else 0]
        lengths = np.minimum(SLOPE_STEP, SLOPE_REACH * view.process.hyper.length_scales)[: plain.sum()]
        steps = self.steps[plain] * lengths[:, None]
        points = np.vstack([peak, space.repair(space.to_unit(peak) + np.vstack([steps, -steps]), self.rng)])
        inputs = self._inputs(points)[0]
        values = view.value(view.process.means(inputs)[:, 0]) - self.cost(points)
        ahead = inputs[1 + values[1:].reshape(2, -1).argmax(axis=0) * len(steps) + np.arange(len(steps))]
        anchors = view.process.posterior(np.vstack([inputs[0], ahead, 2 * inputs[0] - ahead]))
        return anchors, np.maximum(anchors.means[0, 0] - anchors.means[1:, 0].reshape(2, -1).mean(axis=0), 0)
