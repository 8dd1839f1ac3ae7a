"""A Gaussian process with a length scale per feature (automatic relevance determination).

Its kernel adds a Matérn 5/2 to the functions of `basis`. Posterior samples are whole functions (Wilson et al.
2020).
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular
from scipy.optimize import minimize

from qnetopt.common.arrays import Array, unit_of
from qnetopt.optimizers.models.evidence import JITTER, LEVEL, Evidence, Hyperparameters, Table, matern52

FOURIER_FEATURES = 256
TAILS = 4  # degrees of freedom, when models are compared: one wild run should decide nothing


class Posterior(NamedTuple):
    """A row per point, on the process's own scale."""

    means: Array  # per column
    variance: Array
    scaled: Array  # the features, by the length scales
    weighted: Array  # the basis functions, by their prior deviations
    explained: Array  # the covariance with the data, whitened


class ArdProcess:
    """With `logarithmic`, it models the logarithm of values of one sign, and still predicts means."""

    def __init__(self, table: Table, start: Hyperparameters, steps: int, logarithmic: bool = False) -> None:
        self.table, self.signs = table, np.sign(table.values[0]) if logarithmic else None
        values = np.log(np.abs(table.values)) if logarithmic else table.values
        spreads = table.spreads / np.abs(table.values) if logarithmic else table.spreads
        self.offset, units = values.mean(axis=0), np.array([unit_of(column) for column in values.T])
        scale = units * ((values - self.offset) / units).std(axis=0)
        # Of values that have never varied, nothing is known but their size.
        self.scale = np.where(
            scale > 1e-12 * np.abs(self.offset), scale, 1e-12 * np.abs(self.offset) + 1e-300
        )
        self.evidence = evidence = Evidence(table, (values - self.offset) / self.scale, spreads / self.scale)
        options = {"maxiter": steps, "maxfun": steps + 2, "ftol": 1e-4}
        self.hyper, loss = start, np.nan
        if steps:
            found = minimize(
                evidence,
                start.logarithms(),
                jac=True,
                method="L-BFGS-B",
                bounds=start.bounds(),
                options=options,
            )
            self.hyper, loss = Hyperparameters.from_logarithms(found.x), found.fun
        # What the data cost to describe, which compares a logarithmic model with a plain one.
        self.loss = loss + len(values) * np.log(self.scale).sum() + (values.sum() if logarithmic else 0)
        own = self.hyper.variances
        (self.factor, self.weighted, *_), self.noise = evidence.factor(self.hyper), evidence.noise(own)
        self.run_noise = (
            (own.run_noise + (own.seed_noise + own.near_seed_noise) * evidence.shared.any()) * self.scale**2
            if logarithmic
            else 0
        )
        # The logarithm of a noisy mean is too low by half its variance.
        self.values = evidence.values + self.run_noise / (2 * table.runs[:, None] * self.scale)
        self.weights = cho_solve((self.factor, True), self.values, check_finite=False)
        self.scaled, self.by_function = (
            table.features / self.hyper.length_scales,
            self.weighted.T @ self.weights,
        )
        self.deviations = evidence.deviations(self.hyper)

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """Each point's error, were it left out, and that error's expected variance (equation 5.12)."""
        variances = 1 / lapack.dpotri(self.factor, lower=True)[0].diagonal()[:, None]
        return self.weights * variances, variances

    def surprise(self) -> Array:
        """Per point and column, minus the log density of its value, were it left out."""
        errors, variances = self.left_out
        unit = self.scale * (1 if self.signs is None else np.abs(self.table.values))
        return (TAILS + 1) / 2 * np.log1p(errors**2 / variances / TAILS) + np.log(np.sqrt(variances) * unit)

    def error(self) -> float:
        """The mean absolute one, on the values' scale."""
        return float(np.abs(self.output(self.values - self.left_out[0]) - self.table.values).mean())

    def output(self, latent: Array) -> Array:
        """From the process's own scale. The last axis holds the columns."""
        values = self.offset + self.scale * latent
        return values if self.signs is None else self.signs * np.exp(np.minimum(values, 700))

    def means(self, features: Array) -> Array:
        """Of the posterior, per point and column."""
        scaled, weighted = self._inputs(features)
        matern = matern52(scaled, self.scaled)[0] @ self.weights
        return (
            self.hyper.variances.matern52 * matern
            + weighted @ self.by_function
            + LEVEL * self.weights.sum(axis=0)
        )

    def posterior(self, features: Array) -> Posterior:
        scaled, weighted = self._inputs(features)
        across = self._prior(scaled, weighted, self.scaled, self.weighted)
        explained = solve_triangular(self.factor, across.T, lower=True, check_finite=False).T
        prior = LEVEL + self.hyper.variances.matern52 + np.einsum("ij,ij->i", weighted, weighted)
        variance = np.maximum(prior - np.einsum("ij,ij->i", explained, explained), JITTER / 1000)
        return Posterior(across @ self.weights, variance, scaled, weighted, explained)

    def covariance(self, a: Posterior, b: Posterior) -> Array:
        return self._prior(a.scaled, a.weighted, b.scaled, b.weighted) - a.explained @ b.explained.T

    def latent(self, features: Array) -> tuple[Array, Array]:
        """The posterior's mean per point and column, and its standard deviation per point."""
        found = self.posterior(features)
        return found.means, np.sqrt(found.variance)

    def paths(
        self, count: int, rng: np.random.Generator, stretch: Array | float = 1
    ) -> Callable[[Array], Array]:
        """Posterior samples, as one function from features to points × `count` × columns.

        `stretch` multiplies each one's distance from the mean.
        """
        own, columns = self.hyper.variances, self.values.shape[1]
        frequencies = rng.standard_normal((self.scaled.shape[1], FOURIER_FEATURES)) / np.sqrt(
            rng.chisquare(5, FOURIER_FEATURES) / 5
        )
        phases = rng.uniform(0, 2 * np.pi, FOURIER_FEATURES)

        def prior_basis(scaled: Array, weighted: Array) -> Array:
            waves = np.cos((scaled @ frequencies + phases).astype(np.float32))
            level = np.full((len(scaled), 1), LEVEL**0.5)
            return np.hstack([np.sqrt(2 * own.matern52 / FOURIER_FEATURES) * waves, weighted, level])

        at_data, sizes = (
            prior_basis(self.scaled, self.weighted),
            np.repeat(np.broadcast_to(stretch, count), columns),
        )
        prior = rng.standard_normal((at_data.shape[1], count * columns)) * sizes
        noise = np.sqrt(self.noise)[:, None] * rng.standard_normal((len(at_data), count * columns)) * sizes
        update = np.tile(self.weights, count) - cho_solve(
            (self.factor, True), at_data @ prior + noise, check_finite=False
        )

        def at(features: Array) -> Array:
            inputs = self._inputs(features)
            latent = prior_basis(*inputs) @ prior + self._prior(*inputs, self.scaled, self.weighted) @ update
            return self.output(latent.reshape(len(features), count, columns))

        return at

    def arrays(self) -> list[dict[str, Any]]:
        """Per column, its prediction in the form that model.pkl stores."""
        hyper, basis, found = self.hyper, self.evidence.basis, []
        for i, weights in enumerate(self.weights.T):
            sizes = self.deviations[0] * self.by_function[:-1, i]
            sizes[basis.squares] += self.deviations[1] * self.by_function[-1, i]
            matern = {
                "form": "matern52",
                "origin": 0.0,
                "transform": np.diag(5**0.5 / hyper.length_scales),
                "centres": 5**0.5 * self.scaled,
                "weights": hyper.variances.matern52 * weights,
            }
            terms = [*basis.terms(sizes, LEVEL * weights.sum()), matern]
            model = {"terms": terms, "scale": self.scale[i], "offset": self.offset[i]}
            found.append(model if self.signs is None else model | {"exponential": self.signs[i]})
        return found

    def _inputs(self, features: Array) -> tuple[Array, Array]:
        basis = self.evidence.basis
        return features / self.hyper.length_scales, basis.weighted(basis(features), self.deviations)

    def _prior(self, scaled: Array, weighted: Array, other_scaled: Array, other_weighted: Array) -> Array:
        matern = matern52(scaled, other_scaled)[0]
        return self.hyper.variances.matern52 * matern + weighted @ other_weighted.T + LEVEL
