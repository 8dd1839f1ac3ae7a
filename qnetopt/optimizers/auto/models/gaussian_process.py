"""Gaussian-process regression (Rasmussen and Williams 2006), with a length scale per feature.

Its kernel adds a Matérn 5/2 to the functions of `basis`.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular
from scipy.optimize import minimize

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.models.evidence import JITTER, LEVEL, Evidence, Hyperparameters, Table, matern52


class Posterior(NamedTuple):
    """A row per point."""

    means: Array  # per column
    variance: Array
    scaled: Array  # the features, by the length scales
    weighted: Array  # the basis functions, by their prior deviations
    explained: Array  # the covariance with the data, whitened

    def rows(self, rows: list[int]) -> "Posterior":
        return Posterior(*(part[rows] for part in self))


class GaussianProcess:
    """It improves the hyperparameters `start` by so many `steps`. Only then does it know its `loss`."""

    def __init__(self, table: Table, start: Hyperparameters, steps: int = 0) -> None:
        self.table, self.evidence = table, (evidence := Evidence(table))
        self.hyper, self.loss = start, np.nan
        if steps:
            options = {"maxiter": steps, "maxfun": steps + 2, "ftol": 1e-4}
            found = minimize(
                evidence,
                start.logarithms(),
                jac=True,
                method="L-BFGS-B",
                bounds=start.bounds(),
                options=options,
            )
            self.hyper, self.loss = Hyperparameters.from_logarithms(found.x), found.fun
        self.factor, self.weighted, *_ = evidence.factor(self.hyper)
        self.noise, self.deviations = evidence.noise(self.hyper.variances), evidence.deviations(self.hyper)
        self.weights = cho_solve((self.factor, True), table.values, check_finite=False)
        self.scaled = table.features / self.hyper.length_scales
        self.by_function = self.weighted.T @ self.weights

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """Each point's error, were it left out, and that error's expected variance (equation 5.12)."""
        variances = 1 / lapack.dpotri(self.factor, lower=True)[0].diagonal()[:, None]
        return self.weights * variances, variances

    def means(self, features: Array) -> Array:
        """Of the posterior, per point and column."""
        scaled, weighted = self._inputs(features)
        matern = self.hyper.variances.matern52 * matern52(scaled, self.scaled)[0] @ self.weights
        return matern + weighted @ self.by_function + LEVEL * self.weights.sum(axis=0)

    def posterior(self, features: Array) -> Posterior:
        scaled, weighted = self._inputs(features)
        across = self._prior(scaled, weighted, self.scaled, self.weighted)
        explained = solve_triangular(self.factor, across.T, lower=True, check_finite=False).T
        prior = LEVEL + self.hyper.variances.matern52 + np.einsum("ij,ij->i", weighted, weighted)
        variance = np.maximum(prior - np.einsum("ij,ij->i", explained, explained), JITTER / 1000)
        return Posterior(across @ self.weights, variance, scaled, weighted, explained)

    def covariance(self, a: Posterior, b: Posterior) -> Array:
        return self._prior(a.scaled, a.weighted, b.scaled, b.weighted) - a.explained @ b.explained.T

    def arrays(self, column: int) -> list[dict[str, Any]]:
        """The posterior mean, as terms in the form that model.pkl stores."""
        hyper, basis, weights = self.hyper, self.evidence.basis, self.weights[:, column]
        sizes = self.deviations[0] * self.by_function[:-1, column]
        sizes[basis.squares] += self.deviations[1] * self.by_function[-1, column]
        matern = {
            "form": "matern52",
            "origin": 0.0,
            "transform": np.diag(5**0.5 / hyper.length_scales),
            "centres": 5**0.5 * self.scaled,
            "weights": hyper.variances.matern52 * weights,
        }
        return [*basis.terms(sizes, LEVEL * weights.sum()), matern]

    def _inputs(self, features: Array) -> tuple[Array, Array]:
        basis = self.evidence.basis
        return features / self.hyper.length_scales, basis.weighted(basis(features), self.deviations)

    def _prior(self, scaled: Array, weighted: Array, other_scaled: Array, other_weighted: Array) -> Array:
        matern = matern52(scaled, other_scaled)[0]
        return self.hyper.variances.matern52 * matern + weighted @ other_weighted.T + LEVEL
