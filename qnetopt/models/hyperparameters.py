"""Defines the hyperparameters of a term's Gaussian process, and their prior.

The length scales share a common one, whose prior grows with the dimension (Hvarfner, Hellsten and Nardi
2024). Each departs from it by a heavy-tailed ratio, so that a few features can matter far more than the rest,
as with the sparse priors of Eriksson and Jankowiak (2021).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qnetopt.common.arrays import Array

HEAVY_TAILS = 2  # degrees of freedom of a prior that the data may easily overrule
LIGHT_TAILS = 100  # degrees of freedom of a prior that is all but normal
WARP_REACH = 6  # how far a warp may depart from none, or from that which its range suggests
SHORTEST_LENGTH = 0.05  # with less, the kernel could pass for noise; finer things are left to a local model
# These limit the logarithm of the noise's variance.
LOWEST_NOISE_LEVEL = -25
HIGHEST_NOISE_LEVEL = 8
# The next five make the prior of a gentle function.
GENTLE_LENGTH = 2.5  # multiplies the usual length scale
GENTLE_MATERN = 2  # multiplies the Matérn variance, since over that length the same bend needs more
GENTLE_DETAIL = 0.05  # multiplies the variances of the parts that make peaks and wiggles
GENTLE_DETAIL_WIDTH = 1.3  # the width of their logarithms, which is narrow so that noise cannot raise them
GENTLE_NOISE_SLOPE = -0.7  # the noise law's slope, between a count's −1 and a wait's 0


class Variances(NamedTuple):
    """Holds the variance of each part of the kernel, for latent values of variance 1."""

    plane: Any
    quadratic: Any  # products of two features
    bowl: Any  # curvature of one sign in every direction
    curves: Any  # a sum of one curve per feature
    matern: Any
    nugget: Any  # what the smooth parts cannot follow
    trends: Any  # of the models of earlier data
    cheap_offset: Any  # of runs at a lower effort
    cheap_bias: Any  # and how that varies from point to point


class Hyperparameters(NamedTuple):
    """Holds the hyperparameters as arrays. All but the last three are logarithms."""

    length: Array  # the common length scale
    length_ratios: Array  # per feature
    variances: Array
    frequency: Array  # above which the curves fade
    shared_luck: Array  # the odds that noise is shared by a seed group: everywhere, and between near points
    warps: Array  # per ordered feature
    noise_law: Array  # the coefficients of the noise's log variance
    cheap_scale: Array  # of cheap runs against full ones

    def vector(self) -> Array:
        """Return all fields as one array, in their order."""
        return np.concatenate(self)

    def with_vector(self, vector: Array) -> "Hyperparameters":
        """Return hyperparameters of the same shapes, with these values."""
        ends = np.cumsum([len(part) for part in self]).tolist()
        starts = [0, *ends[:-1]]
        return Hyperparameters(*(vector[start:end] for start, end in zip(starts, ends, strict=True)))

    @property
    def sizes(self) -> Variances:
        """Return the variances of the kernel's parts, no longer as logarithms."""
        return Variances(*np.exp(self.variances).tolist())

    @property
    def length_scales(self) -> Array:
        """Return each feature's length scale."""
        return SHORTEST_LENGTH + np.exp(self.length + self.length_ratios)

    @property
    def relevance(self) -> Array:
        """Return how much each feature matters. The values add up to 1."""
        weights = np.exp(-2 * self.length_ratios)
        return np.asarray(weights / weights.sum())

    @property
    def luck_shares(self) -> Array:
        """Return the noise's shares: a point's own, that of its seed group, and that of near points in it."""
        odds = np.exp(np.r_[0, self.shared_luck])
        return np.asarray(odds / odds.sum())


class StudentT(NamedTuple):
    """Describes a Student's t prior for one number, within limits."""

    centre: Any
    width: Any
    freedom: Any
    low: Any
    high: Any


IDLE = StudentT(12, 1, LIGHT_TAILS, 12, 12)  # the length ratio of a feature that cannot act


def _variance_prior(median: float, width: float, most: float = 1e3) -> StudentT:
    """Return a nearly log-normal prior for a variance. `width` is that of its logarithm."""
    return StudentT(np.log(median), width, LIGHT_TAILS, np.log(1e-10), np.log(most))


@dataclass(frozen=True)
class Prior:
    """Holds the prior of all hyperparameters. `usual` is its centre."""

    usual: Hyperparameters
    marginals: StudentT  # of arrays, in the order of `Hyperparameters.vector`

    @classmethod
    def of(
        cls, acting: Array, warps: Array, noisy: bool, size: float = 1, length_factor: float = 1
    ) -> "Prior":
        """Return the prior for the features that `acting` marks. The others are held at one value.

        The ordered features are expected to need these `warps`, and the latent values a variance of `size`.
        `length_factor` multiplies the usual length scale.
        """
        features = int(acting.sum())
        variances = Variances(
            plane=_variance_prior(size, 2),
            quadratic=_variance_prior(0.3 * size, 3),
            bowl=_variance_prior(size, 3),
            curves=_variance_prior(0.3 * size, 2.5),
            matern=_variance_prior(0.8 * size, 1.5),
            # A large nugget would pass for noise on the link's scale, and so bias the mean.
            nugget=_variance_prior(1e-5, 3, 0.003) if noisy else _variance_prior(1e-5, 5, 1),
            trends=_variance_prior(1, 2),
            cheap_offset=_variance_prior(0.06, 3),
            cheap_bias=_variance_prior(0.02, 2.5),
        )
        # The limits keep a poor fit from passing off the points that refute it as noisy ones.
        place_limit = max(2.5 / features, 1.5)  # the features' factors multiply, so a lone one gets more room
        noise_law = [
            StudentT(np.log(0.03), 4, LIGHT_TAILS, LOWEST_NOISE_LEVEL, HIGHEST_NOISE_LEVEL),  # the level
            StudentT(-1, 0.8, LIGHT_TAILS, -3, 1),  # by the link's log slope; a count has −1
            StudentT(0, 0.3, 10, -2.5, 2.5),  # by the mean's size, as `TermData.sizes` measures it
            StudentT(0, 1, HEAVY_TAILS, -15, 15),  # for cheap runs, beyond what their cost explains
            *[StudentT(0, 0.35 / features**0.5, 10, -place_limit, place_limit)] * len(acting),
        ]
        # Of a few features, each is likely to matter. Of many, free warps would overfit the runs.
        ratio = StudentT(0, 0.45, HEAVY_TAILS + 50 / features**2, -5.3, 5.3)
        warp_width = 0.6 * min(1, 2 / features**0.5)
        usual_length = 0.4 * length_factor * features**0.5
        length = StudentT(np.log(usual_length), 1, LIGHT_TAILS, np.log(0.03), np.log(100))
        frequency = StudentT(np.log(3), 0.7, 4, 0, np.log(100))
        # Little noise is taken as shared, until the runs show more.
        shared_noise_odds = StudentT(-2, 3, LIGHT_TAILS, -10, 10)
        warp_priors = [
            StudentT(warp, warp_width + 0.4 * warp, 3, -WARP_REACH, warp + WARP_REACH)
            for warp in warps.tolist()
        ]
        cheap_scale = StudentT(1, 0.15, 1, -20, 20)  # near 1, but with Cauchy tails that allow any factor
        # The groups are in the order of the fields of `Hyperparameters`.
        groups: list[list[StudentT]] = [
            [length],
            [ratio if acts else IDLE for acts in acting],
            list(variances),
            [frequency],
            [shared_noise_odds, shared_noise_odds],
            warp_priors,
            noise_law,
            [cheap_scale],
        ]
        centres = [np.array([prior.centre for prior in group], float) for group in groups]
        usual = Hyperparameters(*centres)
        table = np.array([prior for group in groups for prior in group], float)
        return cls(usual, StudentT(*table.T))

    def with_even_noise(self) -> "Prior":
        """Return the prior for noise that is large, and equal everywhere on the link's scale."""
        law = self._positions.noise_law
        marginals = StudentT(*map(np.copy, self.marginals))
        marginals.centre[law] = 0
        marginals.low[law[1:]] = 0
        marginals.high[law[1:]] = 0
        return Prior(self.usual.with_vector(marginals.centre), marginals)

    def gentle(self) -> "Prior":
        """Return the prior for a function that is nearly a plane, as the logarithm of a power law is."""
        positions = self._positions
        variances = Variances(*positions.variances)
        detail = [variances.quadratic, variances.bowl, variances.curves]
        marginals = StudentT(*map(np.copy, self.marginals))
        marginals.centre[positions.length] += np.log(GENTLE_LENGTH)
        marginals.centre[variances.matern] += np.log(GENTLE_MATERN)
        marginals.centre[detail] += np.log(GENTLE_DETAIL)
        marginals.width[detail] = GENTLE_DETAIL_WIDTH
        marginals.centre[positions.noise_law[1]] = GENTLE_NOISE_SLOPE
        return Prior(self.usual.with_vector(marginals.centre), marginals)

    @property
    def _positions(self) -> Hyperparameters:
        """Return each hyperparameter's position among the marginals."""
        return self.usual.with_vector(np.arange(len(self.marginals.centre)))

    def __call__(self, vector: Array) -> tuple[float, Array]:
        """Return minus the log density, up to a constant, and its gradient."""
        marginals = self.marginals
        distances = (vector - marginals.centre) / marginals.width
        tails = 1 + distances**2 / marginals.freedom
        cost = (marginals.freedom + 1) @ np.log(tails) / 2
        gradient = (marginals.freedom + 1) / marginals.freedom * distances / tails / marginals.width
        return float(cost), gradient
