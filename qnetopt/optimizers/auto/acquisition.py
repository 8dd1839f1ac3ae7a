"""What runs at a point are worth.

Without noise, that is the expected improvement, in logarithms (Ament et al. 2023). With noise it is our own
estimate of the knowledge gradient (Frazier, Powell and Dayanik 2009): the gain if the new point overtakes the
incumbent, and the gain if it moves the incumbent. The second draws points away, to measure the slopes there.
Either is multiplied by the chance of keeping the rules (Gelbart, Snoek and Adams 2014). A front is a level to
be beaten along each of several rays, and the sum of those gains estimates that in hypervolume.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import erfcx, log_ndtr, logsumexp, ndtr

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.climbing import climb, nearby
from qnetopt.optimizers.auto.incumbent import INFEASIBLE, Domain, Incumbent, Rays
from qnetopt.optimizers.auto.models.evidence import JITTER
from qnetopt.optimizers.auto.models.gaussian_process import Posterior
from qnetopt.optimizers.auto.models.goal_model import GoalModel, Prediction
from qnetopt.optimizers.auto.models.term_model import LOG_ROOT_2PI

STARTS, ROUNDS, CHILDREN = 100, 3, 100  # of looking for candidates
RAYS = 24
SLOPE_STEP, SLOPE_REACH = 0.15, 0.2  # from the incumbent: at most this of a range, and of a length scale
SLOPE_TRUST = 0.2  # the share of a moved incumbent's gain that is believed
MOST_RUNNING = 200  # the newest running points that are believed
LOOKAHEAD = 3  # visits, after which a point should be known to keep the rules
SHARPEST = 1e-7  # the least standard deviation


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


@dataclass(frozen=True)
class _Candidates:
    points: Array
    barred: Array
    found: Prediction
    posteriors: list[Posterior]  # per process
    links: list[Array]  # and its covariances with the anchors


class Acquisition:
    """For points that get `runs` runs each; with none, a run is exact.

    `stretch` multiplies the models' uncertainty, in case they are sure and wrong.
    """

    def __init__(
        self,
        model: GoalModel,
        domain: Domain,
        incumbent: Incumbent,
        runs: float | None,
        rng: np.random.Generator,
        stretch: float = 1,
    ) -> None:
        self.model, self.domain, self.incumbent, self.rng, self.space = (
            model,
            domain,
            incumbent,
            rng,
            model.space,
        )
        self.noisy, self.single = runs is not None, incumbent.objectives.shape[1] == 1
        self.noise = np.array([term.run_noise / runs if runs else JITTER for term in model.models])
        self.stretch = stretch
        self.edges = model.region.steps(self.space)
        self.rays = Rays(incumbent.objectives[0], np.ones((1, 1)))
        if not self.single:
            self.rays = Rays.of(model, incumbent.objectives, RAYS, rng)

    def batch(self, count: int, taken: set[bytes], running: Array) -> Array:
        """Exact runs repeat none that is `taken`.

        Each point is chosen as if those before it, and the `running` ones, had turned out as expected
        (Ginsbourger, Le Riche and Carraro 2010).
        """
        model, running = self.model, running[-MOST_RUNNING:]
        reach = np.maximum(self.rays.reach(self.incumbent.objectives).max(axis=0), 0)
        feasible, pool = self.incumbent.feasible, self._candidates(reach, running)
        points, found, links, barred = pool.points, pool.found, list(pool.links), pool.barred
        believed = np.flatnonzero(~barred[: len(running)]).tolist()
        if not self.noisy:
            barred |= [point.tobytes() in taken for point in points]
        chosen, expected = list[int](), model.objectives(found)
        told = np.zeros((len(model.models), len(believed) + count, len(points)))
        for turn in range(len(believed) + count):
            if turn < len(believed):
                i = believed[turn]
            elif barred.all():
                break
            else:
                worth = np.where(barred, -np.inf, self._total(self._worth(found, links, reach, feasible)))
                chosen.append(i := int(worth.argmax()))
            if not self.noisy:
                barred |= (points == points[i]).all(axis=1)
            variances = found.variances.copy()
            for p, (term, posterior) in enumerate(zip(model.models, pool.posteriors, strict=True)):
                size = np.sqrt(variances[i, p] + self.noise[p])
                across = (
                    term.process.covariance(posterior, posterior.rows([i]))[:, 0] - told[p, :, i] @ told[p]
                )
                told[p, turn] = across = across / size
                links[p] = links[p] - np.outer(across, links[p][i] / size)
                variances[:, p] -= across**2
            found = replace(found, variances=np.maximum(variances, JITTER / 1000))
            if (model.slack(found, model.reach)[i] >= 0).all():
                ahead = self.rays.reach(expected[[i]])[0]
                reach, feasible = np.maximum(reach, ahead) if feasible else ahead, True
        return points[chosen]

    @staticmethod
    def _total(worth: Array) -> Array:
        return worth[:, 0] if worth.shape[1] == 1 else logsumexp(worth, axis=1)

    def _worth(self, found: Prediction, links: list[Array], reach: Array, feasible: bool) -> Array:
        """Its logarithm, per point and ray. Until a point keeps the rules, only that counts."""
        model, variances = self.model, found.variances
        now, noise = variances[:, model.margin_processes], self.noise[model.margin_processes] / LOOKAHEAD
        # With noise, a point gains only once it is known to keep the rules with their confidence.
        left = now * noise / (now + noise) * (self.noisy and feasible)
        kept = log_ndtr(
            (found.slack - model.reach * np.sqrt(left)) / np.sqrt(now - left + 1e-300) / self.stretch
        ).sum(axis=1, keepdims=True)
        if not feasible:
            return kept.repeat(len(reach), axis=1)
        needed = self.rays.reference + reach[:, None] * self.rays.steps - found.known[:, None]
        lead, slopes = found.latent[:, None] - model.warp(needed), model.warp.slope(needed)
        moves = variances
        if self.noisy and links:  # how far a point's runs can move its lead
            shared = np.column_stack([link[:, :1].sum(axis=1) for link in links])
            moves = (variances - shared) ** 2 / (variances + self.noise)
        deviations = self.stretch * found.deviations(moves)[:, None] + SHARPEST
        gains = log_improvement(lead, deviations)
        if self._measures_slopes and self.stretch == 1:
            drops, link, p = self._anchors[1], links[model.process_of[0]], model.process_of[0]
            tilts = np.abs(link[:, 1 : 1 + len(drops)] - link[:, 1 + len(drops) :])
            tilts /= 2 * np.sqrt(variances[:, [p]] + self.noise[p])
            moved = np.log(SLOPE_TRUST * peak_gain(tilts, drops).sum(axis=1) + 1e-300)
            gains = np.logaddexp(gains, moved[:, None, None])
        gains -= np.log(slopes * self.rays.steps + 1e-300)
        if self.single:
            return kept + gains[..., 0]
        # Every objective must pass its level, and the one that passes by the least sets the gain.
        chances = log_ndtr(np.maximum(lead / deviations, -1e4))
        volume = (len(self.rays.reference) - 1) * np.log(np.maximum(reach, 0.1))
        return kept + chances.sum(axis=2) + (gains - chances).min(axis=2) + volume

    def _candidates(self, reach: Array, running: Array) -> _Candidates:
        """`running`, and all points met in looking for the worthiest."""
        model, rng, met = self.model, self.rng, list[_Candidates]()

        def score(points: Array) -> Array:
            posteriors, beyond = model.posteriors(points), self.domain.beyond(model, points)[:, None]
            links = [np.zeros((len(points), 0))] * len(posteriors)
            if self.noisy and self.single:
                triples = zip(model.models, posteriors, self._anchors[0], strict=True)
                links = [term.process.covariance(here, anchors) for term, here, anchors in triples]
            met.append(
                _Candidates(points, beyond[:, 0] > 0, model.predict(points, posteriors), posteriors, links)
            )
            worth = self._worth(met[-1].found, links, reach, self.incumbent.feasible)
            return np.where(beyond > 0, INFEASIBLE * (1 + beyond), worth)

        if len(running):
            score(running)
        best = self.incumbent.points
        for space in self.domain.spaces:
            centres = np.vstack([best, self.incumbent.leaders]) if self.single else rng.permutation(best)
            middle = np.full(space.size, 0.5)
            middle[~space.categorical] = model.region.centre
            far = space.repair(middle + rng.uniform(-0.5, 0.5, (STARTS, space.size)) @ self.edges, rng)
            starts = np.vstack([best, nearby(space, centres, STARTS, self.edges, rng), far])
            climb(space, score, starts, ROUNDS, CHILDREN, rng, self.edges)
        processes = range(len(model.models))
        return _Candidates(
            np.vstack([part.points for part in met]),
            np.concatenate([part.barred for part in met]),
            Prediction(*map(np.concatenate, zip(*(vars(part.found).values() for part in met), strict=True))),
            [
                Posterior(*map(np.concatenate, zip(*(part.posteriors[p] for part in met), strict=True)))
                for p in processes
            ],
            [np.vstack([part.links[p] for part in met]) for p in processes],
        )

    @cached_property
    def _measures_slopes(self) -> bool:
        return self.noisy and self.single and self.model.terms.direct[0] == 0

    @cached_property
    def _anchors(self) -> tuple[list[Posterior], Array]:
        """Per process: the incumbent, a step ahead along each edge, and the same steps back. Then how far the
        objective drops over each pair.

        A step is the better of the two that the rules on inputs leave, so it follows one that binds.
        """
        model, ordered, peak = self.model, ~self.space.categorical, self.incumbent.points
        anchors = model.posteriors(peak)
        if not self._measures_slopes:
            return anchors, np.zeros(0)
        term = model.models[p := model.process_of[0]]
        space = self.domain.spaces[-1 if self.space.penalty(peak)[0] else 0]
        lengths = np.minimum(SLOPE_STEP, SLOPE_REACH * term.process.hyper.length_scales)[: ordered.sum()]
        steps = term.box.steps(space)[ordered] * lengths[:, None]
        points = np.vstack([peak, space.repair(space.to_unit(peak) + np.vstack([steps, -steps]), self.rng)])
        inputs, values = (
            term.box(space.features(points)),
            model.objectives(model.predict_means(points))[1:, 0],
        )
        ahead = inputs[1 + values.reshape(2, -1).argmax(axis=0) * len(steps) + np.arange(len(steps))]
        anchors[p] = found = term.process.posterior(np.vstack([inputs[0], ahead, 2 * inputs[0] - ahead]))
        return anchors, np.maximum(found.means[0, 0] - found.means[1:, 0].reshape(2, -1).mean(axis=0), 0)
