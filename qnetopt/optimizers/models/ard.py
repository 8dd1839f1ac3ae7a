"""A Gaussian process with a length scale per feature (automatic relevance determination).

Its kernel adds a Matérn 5/2, a curve per feature and a plane. The length scales have a prior that grows with
the dimension (Hvarfner, Hellsten and Nardi 2024). Posterior samples are whole functions (Wilson et al. 2020).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular
from scipy.optimize import minimize

from qnetopt.common.arrays import Array, unit_of

LEVEL = 4.0  # the variance of the constant, for values of variance 1
KNOTS, KNOT_WIDTH = np.linspace(-0.1, 1.1, 7), 0.22  # of the radial basis functions of each feature's curve
LENGTH, LENGTH_DOUBT = 0.3, 1.0  # the prior's median over √features, and its deviation in the logarithm
JITTER = 1e-9
FOURIER_FEATURES = 256


class Variances(NamedTuple):
    matern52: float
    curves: float
    plane: float
    run_noise: float
    far_misfit: float  # noise that grows away from the focus, where the model need not hold
    seed_noise: float  # what a seed group shares


# The log-normal priors' medians, and their deviations in the logarithm.
USUAL, DOUBT = Variances(1, 0.1, 0.1, 0.03, 0.01, 0.01), Variances(1.5, 2, 2, 4, 3, 4)
LEAST = Variances(1e-4, 1e-5, 1e-5, 1e-8, 1e-8, 1e-8)


class Hyperparameters(NamedTuple):
    length_scales: Array
    variances: Variances

    @classmethod
    def usual(cls, features: int) -> "Hyperparameters":
        return cls(np.full(features, LENGTH * features**0.5), USUAL)

    @classmethod
    def from_logarithms(cls, values: Array) -> "Hyperparameters":
        return cls(np.exp(values[: -len(USUAL)]), Variances(*np.exp(values[-len(USUAL) :]).tolist()))

    def logarithms(self) -> Array:
        return np.log(np.r_[self.length_scales, self.variances])


@dataclass(frozen=True)
class Table:
    """A row per point. The columns of `values` are independent, but share their hyperparameters."""

    features: Array
    values: Array  # each the mean of the point's runs
    runs: Array
    spreads: Array  # one run's standard deviation where the point's own runs tell it well, and otherwise 0
    seed_groups: Array
    remoteness: (
        Array  # from the focus: 0 at it, and about 1 where the model may be as wrong as the values vary
    )


def _basis(features: Array, variances: Variances | None = None) -> Array:
    """Those of the curves, then those of the plane."""
    count = features.shape[1]
    curves = np.exp(-(((features[..., None] - KNOTS) / KNOT_WIDTH) ** 2)).reshape(len(features), -1)
    sizes = np.sqrt([variances.curves, variances.plane] if variances else [1, 1]) / count**0.5
    return np.hstack([sizes[0] * curves, sizes[1] * 2 * (features - 0.5)])


def _distances(a: Array, b: Array) -> Array:
    """Times √5, as the Matérn kernel has them."""
    squares = np.einsum("ij,ij->i", a, a)[:, None] + np.einsum("ij,ij->i", b, b) - 2 * a @ b.T
    return np.sqrt(5 * np.maximum(squares, 0, out=squares), out=squares)


class Evidence:
    """The logarithm of the hyperparameters' posterior, for standardized values."""

    def __init__(self, table: Table, values: Array, spreads: Array) -> None:
        self.table, self.values, count = table, values, table.features.shape[1]
        basis = _basis(table.features)
        self.curves, self.plane = (own @ own.T for own in (basis[:, :-count], basis[:, -count:]))
        self.shared = (table.seed_groups[:, None] == table.seed_groups) / np.sqrt(
            np.outer(table.runs, table.runs)
        )
        if len(np.unique(table.seed_groups)) == len(table.runs):
            self.shared *= 0
        self.own_noise = (spreads**2).mean(axis=1)
        self.middle = Hyperparameters.usual(count).logarithms()
        self.doubt = np.r_[np.full(count, LENGTH_DOUBT), DOUBT]

    def noise(self, own: Variances) -> Array:
        table = self.table
        return (
            np.maximum(own.run_noise, self.own_noise) / table.runs
            + own.far_misfit * table.remoteness**4
            + JITTER
        )

    def factor(self, hyper: Hyperparameters) -> tuple[Array, Array, Array]:
        """The covariance's Cholesky factor, its Matérn part, and that part's slope."""
        own, scaled = hyper.variances, self.table.features / hyper.length_scales
        distance = _distances(scaled, scaled)
        decay = own.matern52 * np.exp(-distance)
        slope = (1 + distance) * decay
        matern = slope + distance**2 / 3 * decay
        covariance = (
            matern + own.curves * self.curves + own.plane * self.plane + own.seed_noise * self.shared + LEVEL
        )
        for boost in (1e-11, 1e-8, 1e-5):  # rounding can leave it short of positive
            diagonal = covariance.diagonal() * (1 + boost) + self.noise(own)
            factor, failed = lapack.dpotrf(covariance + np.diag(diagonal - covariance.diagonal()), lower=True)
            if not failed:
                break
        return factor, matern, slope

    def __call__(self, logarithms: Array) -> tuple[float, Array]:
        """Its negative, with the gradient (Rasmussen and Williams 2006, equations 5.8 and 5.9)."""
        hyper, table, columns = Hyperparameters.from_logarithms(logarithms), self.table, self.values.shape[1]
        own, (factor, matern, slope) = hyper.variances, self.factor(hyper)
        inverse = lapack.dpotri(factor, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        weights = inverse @ self.values
        surprise = weights @ weights.T - columns * inverse
        scaled, pull, diagonal = table.features / hyper.length_scales, surprise * slope, surprise.diagonal()
        by_length = 5 / 3 * (pull.sum(axis=1) @ scaled**2 - np.einsum("ij,ij->j", scaled, pull @ scaled))
        by_variance = Variances(
            matern52=np.vdot(surprise, matern),
            curves=own.curves * np.vdot(surprise, self.curves),
            plane=own.plane * np.vdot(surprise, self.plane),
            run_noise=own.run_noise * diagonal @ ((own.run_noise >= self.own_noise) / table.runs),
            far_misfit=own.far_misfit * diagonal @ table.remoteness**4,
            seed_noise=own.seed_noise * np.vdot(surprise, self.shared),
        )
        off = (logarithms - self.middle) / self.doubt
        loss = np.vdot(weights, self.values) / 2 + columns * np.log(factor.diagonal()).sum() + off @ off / 2
        return float(loss), off / self.doubt - np.r_[by_length, np.array(by_variance) / 2]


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
        evidence = Evidence(table, (values - self.offset) / self.scale, spreads / self.scale)
        count = len(start.length_scales)
        bounds = np.log(
            np.column_stack([np.r_[np.full(count, 0.02), LEAST], np.full(count + len(LEAST), 300)])
        )
        options = {"maxiter": steps, "maxfun": steps + 2, "ftol": 1e-4}
        found = minimize(
            evidence, start.logarithms(), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        self.hyper = Hyperparameters.from_logarithms(found.x)
        # What the data cost to describe, which compares a logarithmic model with a plain one.
        self.loss = found.fun + len(values) * np.log(self.scale).sum() + (values.sum() if logarithmic else 0)
        own = self.hyper.variances
        self.factor, self.noise = evidence.factor(self.hyper)[0], evidence.noise(own)
        self.run_noise = (
            (own.run_noise + own.seed_noise * evidence.shared.any()) * self.scale**2 if logarithmic else 0
        )
        # The logarithm of a noisy mean is too low by half its variance.
        self.values = evidence.values + self.run_noise / (2 * table.runs[:, None] * self.scale)
        self.weights = cho_solve((self.factor, True), self.values, check_finite=False)
        self.basis, self.scaled = _basis(table.features, own), table.features / self.hyper.length_scales

    def error(self) -> float:
        """The mean absolute error at each point, were it left out (equation 5.12)."""
        diagonal = lapack.dpotri(self.factor, lower=True)[0].diagonal()[:, None]
        return float(np.abs(self.output(self.values - self.weights / diagonal) - self.table.values).mean())

    def output(self, latent: Array) -> Array:
        """From the process's own scale. The last axis holds the columns."""
        values = self.offset + self.scale * latent
        return values if self.signs is None else self.signs * np.exp(np.minimum(values, 700))

    def latent(self, features: Array) -> tuple[Array, Array]:
        """The posterior's mean per point and column, and its standard deviation per point."""
        own, basis = self.hyper.variances, _basis(features, self.hyper.variances)
        across = self._covariance(features, basis)
        known = solve_triangular(self.factor, across.T, lower=True, check_finite=False)
        prior = LEVEL + own.matern52 + np.einsum("ij,ij->i", basis, basis)
        return across @ self.weights, np.sqrt(np.maximum(prior - np.einsum("ij,ij->j", known, known), JITTER))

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

        def prior_basis(features: Array, basis: Array) -> Array:
            waves = np.cos(((features / self.hyper.length_scales) @ frequencies + phases).astype(np.float32))
            level = np.full((len(features), 1), LEVEL**0.5)
            return np.hstack([np.sqrt(2 * own.matern52 / FOURIER_FEATURES) * waves, basis, level])

        at_data, sizes = (
            prior_basis(self.table.features, self.basis),
            np.repeat(np.broadcast_to(stretch, count), columns),
        )
        prior = rng.standard_normal((at_data.shape[1], count * columns)) * sizes
        noise = np.sqrt(self.noise)[:, None] * rng.standard_normal((len(at_data), count * columns)) * sizes
        update = np.tile(self.weights, count) - cho_solve(
            (self.factor, True), at_data @ prior + noise, check_finite=False
        )

        def at(features: Array) -> Array:
            basis = _basis(features, own)
            latent = prior_basis(features, basis) @ prior + self._covariance(features, basis) @ update
            return self.output(latent.reshape(len(features), count, columns))

        return at

    def arrays(self) -> list[dict[str, Any]]:
        """Per column, its prediction in the form that model.pkl stores."""
        own, count, found = self.hyper.variances, self.scaled.shape[1], []
        for i, weights in enumerate(self.weights.T):
            by_basis = weights @ self.basis / count**0.5
            curves, stretch = (
                own.curves**0.5 * by_basis[:-count].reshape(count, -1),
                5**0.5 / self.hyper.length_scales,
            )
            terms: list[dict[str, Any]] = [
                {
                    "form": "polynomial",
                    "origin": 0.5,
                    "constant": LEVEL * weights.sum(),
                    "linear": 2 * own.plane**0.5 * by_basis[-count:],
                },
                {
                    "form": "matern52",
                    "origin": 0.0,
                    "transform": np.diag(stretch),
                    "centres": 5**0.5 * self.scaled,
                    "weights": own.matern52 * weights,
                },
            ]
            knots = {"form": "gaussian", "origin": 0.0, "centres": KNOTS[:, None] / KNOT_WIDTH}
            terms += [
                knots | {"transform": np.eye(count, 1, -j) / KNOT_WIDTH, "weights": curves[j]}
                for j in range(count)
            ]
            model = {"terms": terms, "scale": self.scale[i], "offset": self.offset[i]}
            found.append(model if self.signs is None else model | {"exponential": self.signs[i]})
        return found

    def _covariance(self, features: Array, basis: Array) -> Array:
        distance = _distances(features / self.hyper.length_scales, self.scaled)
        matern = (1 + distance + distance**2 / 3) * np.exp(-distance)
        return self.hyper.variances.matern52 * matern + basis @ self.basis.T + LEVEL
