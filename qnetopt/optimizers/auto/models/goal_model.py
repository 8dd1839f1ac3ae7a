"""The posterior of a goal: the models of its terms, joined to what the inputs give exactly."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtri

from qnetopt.common.arrays import Array
from qnetopt.goal.terms import Terms, evaluated
from qnetopt.optimizers.auto.models.box import Box
from qnetopt.optimizers.auto.models.events import Events
from qnetopt.optimizers.auto.models.gaussian_process import Posterior
from qnetopt.optimizers.auto.models.term_model import Sample, TermModel
from qnetopt.optimizers.auto.models.warp import STRAIGHT_RUNG, Warp
from qnetopt.optimizers.estimates import Estimates
from qnetopt.optimizers.observations import Observations
from qnetopt.space import Space

APART = 8  # terms that each get a process of their own; beyond that, a family shares one
SOFTENING = 1.0  # standard deviations to either side, over which a kink's slope is taken
Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Prediction:
    """A row per point, on the processes' scales. A process's terms share its variance."""

    known: Array  # per objective, the part that is not modelled, in its own unit
    latent: Array  # and the rest
    weights: Array  # points × objectives × processes: what each process's variance adds to that rest's
    slack: Array  # per margin, how far its term lies above the threshold
    variances: Array  # per process

    def deviations(self, variances: Array | None = None) -> Array:
        """Per objective."""
        return np.sqrt(
            np.einsum("nkp,np->nk", self.weights, self.variances if variances is None else variances)
        )


@dataclass(frozen=True)
class GoalModel:
    space: Space
    terms: Terms
    groups: list[Array]  # per process, its terms
    models: list[TermModel]
    typical: Array  # points × objectives, which give the scale of those that no process models alone
    region: Box  # in which the models hold
    shift: Function | None = None  # of a single objective: earlier data's trend, less the expected loss
    tightening: Array | float = 0  # per margin, on its process's scale

    @cached_property
    def process_of(self) -> Array:
        """Per term."""
        return np.repeat(np.arange(len(self.groups)), [len(group) for group in self.groups])[self._order]

    @cached_property
    def margin_processes(self) -> Array:
        return self.process_of[self.terms.margin_terms]

    @cached_property
    def reach(self) -> Array:
        """Per margin, the standard deviations that its rule's confidence asks for."""
        return ndtri(self.terms.confidences)

    @cached_property
    def warp(self) -> Warp:
        """Per objective, the scale of its modelled part."""
        direct, plain = self.terms.direct, Warp.of(self.typical, STRAIGHT_RUNG)
        return Warp.joined([self._warps, plain])[
            np.where(direct >= 0, direct, self.terms.count + np.arange(len(direct)))
        ]

    @cached_property
    def margin_warp(self) -> Warp:
        return self._warps[self.terms.margin_terms]

    def posteriors(self, points: Array) -> list[Posterior]:
        features = self.space.features(points)
        return [model.process.posterior(model.box(features)) for model in self.models]

    def predict(self, points: Array, posteriors: list[Posterior] | None = None) -> Prediction:
        posteriors = self.posteriors(points) if posteriors is None else posteriors
        variances = np.reshape([posterior.variance for posterior in posteriors], (-1, len(points))).T
        return self._joined(points, [posterior.means for posterior in posteriors], variances)

    def predict_means(self, points: Array) -> Prediction:
        """Quicker, as if nothing were uncertain."""
        features = self.space.features(points)
        means = [model.process.means(model.box(features)) for model in self.models]
        return self._joined(points, means, np.zeros((len(points), len(means))))

    def objectives(self, found: Prediction, caution: float = 0) -> Array:
        """Less `caution` standard deviations."""
        return found.known + self.warp.inverse(found.latent - (caution and caution * found.deviations()))

    def slack(self, found: Prediction, reach: Array | float) -> Array:
        """Less `reach` standard deviations."""
        return found.slack - reach * np.sqrt(found.variances[:, self.margin_processes])

    def samples(
        self, points: Array, count: int, stretch: float, blur: float, rng: np.random.Generator
    ) -> tuple[Array, Array, float]:
        """Joint posterior samples × points, of the one objective and of each margin's slack.

        `stretch` multiplies the uncertainty, and `blur` adds that share of a run's noise. Also returns the
        share of the noise in what one would measure of the objective at these points.
        """
        found, factors = self.predict(points, posteriors := self.posteriors(points)), []
        for model, posterior in zip(self.models, posteriors, strict=True):
            covariance = model.process.covariance(posterior, posterior) + blur**2 * model.run_noise * np.eye(
                len(points)
            )
            factor, order, rank, _ = lapack.dpstrf(covariance, lower=True)  # pivoting bears repeated points
            factors.append(stretch * np.tril(factor)[np.argsort(order), :rank])

        def errors(p: int) -> Array:
            return rng.standard_normal((count, factors[p].shape[1])) @ factors[p].T

        weights, noises = found.weights[:, 0], np.array([model.run_noise for model in self.models])
        spread = np.zeros((count, len(points)))
        for p in np.flatnonzero(weights.any(axis=0)).tolist():
            spread += np.sqrt(weights[:, p]) * errors(p)
        # An error in the level is shared by all points, and would only move them along the warp.
        latent = found.latent[:, 0] + spread - np.mean(spread, axis=-1, keepdims=True)
        slack = np.reshape([errors(p) for p in self.margin_processes], (-1, count, len(points))).transpose(
            1, 2, 0
        )
        noise = float(np.mean(weights @ noises))
        objectives = found.known[:, 0] + self.warp.inverse(latent)
        return objectives, found.slack + slack, noise / (noise + found.latent.var())

    def outside(self, features: Array) -> Array:
        """How far points lie outside the region."""
        return np.maximum(np.abs(self.region(features) - 0.5).max(axis=1, initial=0) - 0.5 - 1e-9, 0)

    def error(self) -> float:
        """The first term's mean absolute one, by cross-validation."""
        return self.models[self.process_of[0]].error() if self.models else 0.0

    def arrays(self) -> dict[str, Any]:
        """In the form that model.pkl stores."""
        stored = [model.arrays(i) for model in self.models for i in range(model.sample.values.shape[1])]
        return stored_form(self.terms, [stored[i] for i in self._order])

    @cached_property
    def _order(self) -> Array:
        return np.argsort(np.concatenate([np.zeros(0, int), *self.groups]))

    @cached_property
    def _warps(self) -> Warp:
        return Warp.joined([model.warp for model in self.models])[self._order]

    def _joined(self, points: Array, means: list[Array], variances: Array) -> Prediction:
        terms, numbers, warps = self.terms, self.space.numbers(points), self._warps
        latent = np.hstack([np.zeros((len(points), 0)), *means])[:, self._order]
        known = evaluated(terms.exact, numbers) - self.space.penalty(points)[:, None]
        known += self.shift(points)[:, None] if self.shift else 0
        rest, weights = np.zeros(known.shape), np.zeros((*known.shape, len(means)))
        direct = np.flatnonzero(terms.direct >= 0)
        rest[:, direct] = latent[:, terms.direct[direct]]
        weights[:, direct, self.process_of[terms.direct[direct]]] = 1
        for k in np.flatnonzero(terms.direct < 0):  # to first order, by a step in each of its terms
            used = np.array(terms.outer[k].reads("output") if variances.any() else [], int)
            deviations = SOFTENING * np.sqrt(variances[:, self.process_of[used]])
            cases, steps = (
                np.repeat(warps.inverse(latent)[:, None], 1 + 2 * len(used), axis=1),
                np.arange(len(used)),
            )
            cases[:, 1 + 2 * steps, used] = warps[used].inverse(latent[:, used] + deviations)
            cases[:, 2 + 2 * steps, used] = warps[used].inverse(latent[:, used] - deviations)
            values = self.warp[np.array([k])](terms.outer[k](numbers[:, None], cases)[..., 0])
            values = np.clip(np.nan_to_num(values, nan=-1e6), -1e6, 1e6)
            slopes = (values[:, 1::2] - values[:, 2::2]) / (2 * deviations)
            rest[:, k] = values[:, 0]
            weights[:, k] = slopes**2 @ (self.process_of[used, None] == np.arange(len(means)))
        slack = latent[:, terms.margin_terms] - self.margin_warp(terms.thresholds(numbers)) - self.tightening
        known, slack = (
            np.nan_to_num(part, nan=-1e200, posinf=1e200, neginf=-1e200) for part in (known, slack)
        )
        return Prediction(known, rest, weights, np.clip(slack, -1e9, 1e9), variances)


def stored_form(terms: Terms, models: list[dict[str, Any]]) -> dict[str, Any]:
    """A model per term, and how the objectives follow from those."""
    pairs = zip(terms.exact, terms.outer, strict=True)
    return {"parts": models, "objectives": [[exact.plain(), outer.plain()] for exact, outer in pairs]}


def groups_of(terms: Terms) -> list[Array]:
    return terms.families if terms.count > APART else list(np.arange(terms.count)[:, None])


def sample_of(seen: Observations, estimates: Estimates, rows: Array, group: Array, robust: bool) -> Sample:
    """Of the terms in `group`, at those of `rows` that define them."""
    assert seen.terms
    terms, values = seen.terms, estimates.values[np.ix_(rows, group)]
    finite = np.where(np.isfinite(values), values, np.nan)
    lowest, highest = (np.nan_to_num(reduce.reduce(finite, axis=0)) for reduce in (np.fmin, np.fmax))
    focus = None
    if (margins := np.isin(terms.margin_terms, group)).any():
        focus = np.nan_to_num(
            np.median(terms.thresholds(seen.space.numbers(seen.points[rows])), axis=0)[margins]
        )
        lowest = np.minimum(lowest, focus)
    clipped = (values <= seen.floors[group]).all(axis=1) & (len(group) == 1)
    values = np.where(
        values == -np.inf, 2 * lowest - highest - (lowest == highest), np.minimum(values, highest)
    )
    kept = ~np.isnan(values).any(axis=1)
    if not kept.any():  # the worst stands in, where no point has them all
        values, kept = np.where(np.isnan(values), lowest, values), ~kept
    rows, clipped = rows[kept], clipped[kept]
    sample = Sample(
        rows,
        seen.space.features(seen.points[rows]),
        values[kept],
        np.nan_to_num(estimates.spreads[np.ix_(rows, group)]),
        estimates.runs[rows],
        seen.seed_groups[rows],
        clipped & ~clipped.all(),
        noisy=bool((estimates.spreads[:, group] > 0).any()) or not (seen.noisy or seen.noiseless),
        robust=robust and len(group) == 1 and len(terms.direct) == 1 and group[0] == terms.direct[0],
        focus=focus,
    )
    if len(group) > 1 or sample.robust or sample.clipped.any():
        return sample
    return replace(sample, events=Events.of(sample.values[:, 0], sample.spreads[:, 0], sample.runs))


def typical_of(seen: Observations, rows: Array) -> Array:
    """The measured objectives of those of `rows` that have them, less what is known exactly."""
    assert seen.terms
    numbers = seen.space.numbers(seen.points[rows])
    rest = evaluated(seen.terms.outer, numbers, seen.estimates.values[rows])
    table = np.where(np.fmax.reduce(rest) > np.fmin.reduce(rest), rest, seen.measured.objectives[rows])
    table = table[np.isfinite(table).all(axis=1)]
    return table if len(table) else np.eye(2, 1) * np.ones(table.shape[1])
