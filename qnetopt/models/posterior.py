"""Predicts all terms of a goal at any points, and applies the goal to their samples."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtri

from qnetopt.common.arrays import Array
from qnetopt.models.box import Box
from qnetopt.models.kernel import Inputs
from qnetopt.models.process import Prediction
from qnetopt.models.term import TermModel
from qnetopt.models.terms import Terms
from qnetopt.space import Space

WORST = -1e100  # stands for an objective or a margin that has no value


class Outcome(NamedTuple):
    """Holds the goal at some points. The last axis has the objectives (higher is better) or the margins."""

    objectives: Array
    margins: Array

    def gains_on_first(self, allowed: Array | bool = True) -> Array:
        """Return each sample's gain at each point on the first one, or −inf where it is not feasible.

        The first point counts as feasible in every sample, so that no sample's best gain is negative.
        """
        feasible = (self.margins >= 0).all(axis=-1) & allowed
        gains = np.where(feasible, self.objectives[..., 0] - self.objectives[:, :1, 0], -np.inf)
        gains[:, 0] = 0
        return gains


@dataclass(frozen=True)
class Posterior:
    """Holds a model for each term of a goal. The terms are taken as independent."""

    terms: Terms
    models: list[TermModel]
    box: Box  # in which all of them hold

    @property
    def space(self) -> Space:
        return self.box.space

    @cached_property
    def quantiles(self) -> Array:
        """Return, per margin, the standard deviations that its constraint's confidence asks for."""
        return np.asarray(ndtri(self.terms.goal.confidences))

    def at(self, points: Array, cheap: Array | bool = False) -> "Marginals":
        """Return the posterior at these points, of runs at the full effort unless they are `cheap`."""
        features = self.space.features(points)
        frames = {id(model.data.sites.frame): model.data.sites.frame for model in self.models}
        framed = {key: frame(points, cheap, features) for key, frame in frames.items()}
        inputs = [framed[id(model.data.sites.frame)] for model in self.models]
        predictions = [model.process.predict(own) for model, own in zip(self.models, inputs, strict=True)]
        return Marginals(self, points, inputs, predictions)

    def outcome(self, points: Array, latent: Array) -> Outcome:
        """Return the goal for latent values of the shape (…, points, terms)."""
        values = np.empty(latent.shape)
        for term, model in enumerate(self.models):
            values[..., term] = model.mean(latent[..., term])
        numbers = self.space.numbers(points)
        objectives = self.terms.goal.objectives(numbers, values) - self.space.penalty(points)[:, None]
        margins = self.terms.goal.margins(numbers, values)
        return Outcome(_finite(objectives), _finite(margins))


@dataclass(frozen=True)
class Marginals:
    """Holds the posterior at some points. Tables have a row per point and a column per term."""

    posterior: Posterior
    points: Array
    inputs: list[Inputs]
    predictions: list[Prediction]

    @cached_property
    def means(self) -> Array:
        """Return the posterior means, on the latent scale."""
        return self._table([found.means for found in self.predictions])

    @cached_property
    def variances(self) -> Array:
        """Return the posterior variances, on the latent scale."""
        return self._table([found.variances for found in self.predictions])

    def run_noises(self, cost: float = 1) -> Array:
        """Return the variance that one run of this cost would have."""
        parts = zip(self.posterior.models, self.inputs, self.predictions, strict=True)
        return self._table([model.run_noise(inputs, found, cost) for model, inputs, found in parts])

    def covariances(self, other: "Marginals") -> Array:
        """Return an array of terms × these points × the other points."""
        parts = zip(self.posterior.models, self.predictions, other.predictions, strict=True)
        blocks = [model.process.covariance(ours, theirs) for model, ours, theirs in parts]
        return np.reshape(blocks, (len(blocks), len(self.points), len(other.points)))

    def outcome(self, deviations: Array | float = 0) -> Outcome:
        """Return the goal at the terms' medians, or at latent values that depart from those."""
        return self.posterior.outcome(self.points, self.means + deviations)

    def sampled(self, count: int, rng: np.random.Generator, inflation: float = 1) -> Outcome:
        """Return the goal in joint samples, whose standard deviations are multiplied by `inflation`."""
        return self.outcome(inflation * joint_deviations(self.covariances(self), count, rng))

    def assured(self, caution: float, quantiles: Array, variances: Array | None = None) -> Outcome:
        """Return the objectives less `caution` standard deviations, and each margin less its `quantiles`.

        Each term is moved that far to its worse side, and the losses add in squares. For one term that is
        the exact quantile. Unlike a quantile of samples it is smooth, so that a search can follow its slope.
        """
        terms = self.means.shape[1]
        at_medians = self.outcome()
        losses = Outcome(np.zeros(at_medians.objectives.shape), np.zeros(at_medians.margins.shape))
        if variances is None:
            variances = self.variances
        directions = np.vstack([np.eye(terms), -np.eye(terms)])  # each term up, and then each term down
        moves = directions[:, None] * np.sqrt(variances)
        for z_score in {caution, *quantiles.tolist()} - {0}:
            deviations = z_score * moves
            for term, model in enumerate(self.posterior.models):
                deviations[..., term] = model.skewed(deviations[..., term])
            moved = self.outcome(deviations)
            if z_score == caution:
                losses.objectives[:] = _loss(at_medians.objectives, moved.objectives)
            own = quantiles == z_score
            losses.margins[:, own] = _loss(at_medians.margins[:, own], moved.margins[..., own])
        return Outcome(at_medians.objectives - losses.objectives, at_medians.margins - losses.margins)

    def _table(self, columns: list[Array]) -> Array:
        return np.reshape(columns, (len(columns), len(self.points))).T


def joint_deviations(covariances: Array, count: int, rng: np.random.Generator) -> Array:
    """Return samples × points × terms, in opposite pairs, for covariances of terms × points × points."""
    half = np.empty((count // 2, covariances.shape[1], len(covariances)))
    for term, covariance in enumerate(covariances):
        # Pivoting bears points that coincide, and ends early where few directions are uncertain.
        factor, order, rank, _ = lapack.dpstrf(covariance, lower=True)
        root = np.tril(factor[:, :rank])[np.argsort(order)]
        half[..., term] = rng.standard_normal((len(half), rank)) @ root.T
    return np.concatenate([half, -half])


def _loss(middle: Array, moved: Array) -> Array:
    """Return the root of the summed squares of what each term loses on its worse side."""
    worse = np.minimum(*np.split(moved, 2))
    return np.asarray(np.hypot.reduce(np.maximum(middle - worse, 0), axis=0, initial=0))


def _finite(values: Array) -> Array:
    """Return the values within ±`WORST`, with `WORST` in place of NaN."""
    return np.fmin(np.fmax(values, WORST), -WORST)
