"""The hyperparameters of the Gaussian process, their prior, and how well they explain a table.

The length scales share a common one, whose prior grows with the dimension (Hvarfner, Hellsten and Nardi
2024). Each departs from it by a heavy-tailed ratio, so a few features can matter far more than the rest, as
with the sparse priors of Eriksson and Jankowiak (2021).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.models.basis import Components, basis_for

LEVEL = 4.0  # the variance of the constant, for values of variance 1
# The common length's median over √features, and its deviation in the logarithm.
LENGTH, LENGTH_DOUBT = 0.3, 1.0
RATIO_SCALE, RATIO_FREEDOM = 0.6, 2  # of Student's law for the logarithm of each length's ratio to that
JITTER, FAR = 1e-9, 2500  # beyond this squared distance, rounding would only cost time


class Variances(NamedTuple):
    plane: float
    squares: float
    products: float
    curves: float
    ripples: float
    bowl: float  # curvature of one sign in every direction
    matern52: float
    run_noise: float
    far_misfit: float  # noise that grows with a point's remoteness, where the model need not hold
    seed_noise: float  # what a seed group shares everywhere: common random numbers
    near_seed_noise: float  # and what it shares between nearby points only

    @property
    def components(self) -> Components:
        return Components(*self[: len(Components._fields)])


# The log-normal priors' medians, and their deviations in the logarithm.
USUAL = Variances(0.2, 0.1, 0.2, 0.1, 0.01, 1, 1, 0.03, 0.01, 0.003, 0.003)
DOUBT = Variances(2.5, 2.5, 3, 2.5, 2.5, 3, 1.5, 4, 3, 3, 3)
LEAST, MOST = 1e-8, 1e3


class Hyperparameters(NamedTuple):
    common_length: float
    length_ratios: Array
    variances: Variances

    @classmethod
    def usual(cls, features: int) -> "Hyperparameters":
        return cls(LENGTH * features**0.5, np.ones(features), USUAL)

    @classmethod
    def from_logarithms(cls, logarithms: Array) -> "Hyperparameters":
        values = np.exp(logarithms)
        return cls(values[0], values[1 : -len(USUAL)], Variances(*values[-len(USUAL) :].tolist()))

    def logarithms(self) -> Array:
        return np.log(np.r_[self.common_length, self.length_ratios, self.variances])

    def bounds(self) -> Array:
        """Of the logarithms."""
        return np.log([[0.03, 100]] + [[0.005, 200]] * len(self.length_ratios) + [[LEAST, MOST]] * len(USUAL))

    @property
    def length_scales(self) -> Array:
        return self.common_length * self.length_ratios

    @property
    def relevance(self) -> Array:
        """Per feature. They add up to 1."""
        return self.length_ratios**-2 / np.sum(self.length_ratios**-2)


@dataclass(frozen=True)
class Table:
    """A row per point. The columns of `values` are independent, but share their hyperparameters."""

    features: Array
    values: Array  # each the mean of the point's runs, with a variance of about 1 over the points
    runs: Array
    seed_groups: Array
    remoteness: Array  # 1 at the edge of where it should hold
    doubts: Array  # a variance that is added to the point's noise
    bias: Array | float = 0  # and a covariance that is added between points, where some runs were cheap


def matern52(a: Array, b: Array) -> tuple[Array, Array]:
    """Between rows that are divided by their length scales: the kernel, and minus its slope by distance²."""
    squares = (-10 * a) @ b.T
    squares += 5 * np.einsum("ij,ij->i", a, a)[:, None]
    squares += 5 * np.einsum("ij,ij->i", b, b)
    slope = np.sqrt(np.clip(squares, 0, FAR, out=squares))
    decay = np.exp(-slope)
    slope *= decay
    slope += decay
    squares *= decay
    return squares / 3 + slope, slope


class Evidence:
    """The logarithm of the hyperparameters' posterior."""

    def __init__(self, table: Table) -> None:
        self.table, count = table, table.features.shape[1]
        self.basis = basis_for(count)
        self.functions = self.basis(table.features)
        runs, groups = table.runs, table.seed_groups
        self.mates = np.nonzero((groups[:, None] == groups) & (len(np.unique(groups)) < len(runs)))
        self.shared = 1 / np.sqrt(runs[self.mates[0]] * runs[self.mates[1]])
        self.middle = Hyperparameters.usual(count).logarithms()
        self.doubt = np.r_[LENGTH_DOUBT, np.full(count, RATIO_SCALE), DOUBT]

    def noise(self, variances: Variances) -> Array:
        table = self.table
        return (
            variances.run_noise / table.runs
            + variances.far_misfit * table.remoteness**6
            + table.doubts
            + JITTER
        )

    def deviations(self, hyper: Hyperparameters) -> tuple[Array, Array]:
        """The prior's, for `Basis.weighted`."""
        variances, relevance = hyper.variances, hyper.relevance
        return np.sqrt(self.basis.variances(variances.components, relevance)), variances.bowl**0.5 * relevance

    def factor(self, hyper: Hyperparameters) -> tuple[Array, Array, Array, Array]:
        """The covariance's Cholesky factor; then the weighted functions, and what `matern52` returns."""
        variances, scaled = hyper.variances, self.table.features / hyper.length_scales
        weighted = self.basis.weighted(self.functions, self.deviations(hyper))
        matern, slope = matern52(scaled, scaled)
        covariance = weighted @ weighted.T
        covariance += variances.matern52 * matern + LEVEL
        covariance += self.table.bias
        covariance[self.mates] += self.shared * (
            variances.seed_noise + variances.near_seed_noise * matern[self.mates]
        )
        diagonal = covariance.diagonal().copy()
        for boost in (1e-11, 1e-8, 1e-5):  # rounding can leave it short of positive
            np.fill_diagonal(covariance, diagonal * (1 + boost) + self.noise(variances))
            factor, failed = lapack.dpotrf(covariance, lower=True)
            if not failed:
                break
        return factor, weighted, matern, slope

    def __call__(self, logarithms: Array) -> tuple[float, Array]:
        """Its negative, with the gradient (Rasmussen and Williams 2006, equations 5.8 and 5.9)."""
        hyper, table, columns = (
            Hyperparameters.from_logarithms(logarithms),
            self.table,
            self.table.values.shape[1],
        )
        variances, relevance, (factor, weighted, matern, slope) = (
            hyper.variances,
            hyper.relevance,
            self.factor(hyper),
        )
        inverse = lapack.dpotri(factor, lower=True)[0]
        inverse = inverse + inverse.T
        inverse.flat[:: len(inverse) + 1] /= 2
        weights = inverse @ table.values
        surprise = weights @ weights.T - columns * inverse
        scaled, pull, diagonal = table.features / hyper.length_scales, surprise * slope, surprise.diagonal()
        shared = surprise[self.mates] * self.shared
        pull[self.mates] += shared * slope[self.mates] * variances.near_seed_noise / variances.matern52
        by_length = pull.sum(axis=1) @ scaled**2 - np.einsum("ij,ij->j", scaled, pull @ scaled)
        by_length *= 5 / 3 * variances.matern52
        pushed = surprise @ weighted
        by_function = np.einsum("ij,ij->j", weighted, pushed)
        by_relevance = by_function[:-1] @ self.basis.powers / 2
        by_relevance += (
            variances.bowl**0.5 * relevance * (pushed[:, -1] @ self.functions[:, self.basis.squares])
        )
        by_variance = Variances(
            **Components(
                *np.bincount(self.basis.component, by_function[:-1], len(Components._fields))
            )._asdict(),
            bowl=by_function[-1],
            matern52=variances.matern52 * np.vdot(surprise, matern),
            run_noise=variances.run_noise * diagonal @ (1 / table.runs),
            far_misfit=variances.far_misfit * diagonal @ table.remoteness**6,
            seed_noise=variances.seed_noise * shared.sum(),
            near_seed_noise=variances.near_seed_noise * shared @ matern[self.mates],
        )
        by_ratio = by_length - 2 * (by_relevance - relevance * by_relevance.sum())
        misfit = np.vdot(weights, table.values) / 2 + columns * np.log(factor.diagonal()).sum()
        oddness, by_prior = self._prior(logarithms)
        return float(misfit + oddness), by_prior - np.r_[by_length.sum(), by_ratio, np.array(by_variance) / 2]

    def _prior(self, logarithms: Array) -> tuple[float, Array]:
        off, ratios = (logarithms - self.middle) / self.doubt, slice(1, -len(USUAL))
        costs, tails = off**2 / 2, 1 + off[ratios] ** 2 / RATIO_FREEDOM
        costs[ratios] = (RATIO_FREEDOM + 1) / 2 * np.log(tails)
        off[ratios] *= (RATIO_FREEDOM + 1) / RATIO_FREEDOM / tails
        return costs.sum(), off / self.doubt
