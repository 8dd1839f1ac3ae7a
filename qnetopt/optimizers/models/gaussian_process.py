"""Gaussian-process regression of one noisy quantity (Rasmussen and Williams 2006, chapters 2 and 5).

The variance of each kernel component is fitted by maximum likelihood, so the data decide how much detail the
model may claim. The values may be warped (Snelson, Rasmussen and Ghahramani 2003).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular

from qnetopt.common.arrays import Array
from qnetopt.optimizers.models.frame import Frame
from qnetopt.optimizers.models.kernel import CONSTANT, DENSE, Inputs, Variances
from qnetopt.optimizers.models.warp import is_diverse, warps

ROUNDS = 3  # of fitting the variances; a search goes on from the last cycle's
WARP_COST = 0.03  # in likelihood per point: a warp shifts the aim from the mean to the median
SURPRISE = 6  # a squared error, in variances, above which a point counts less
DAMPING, MOST_CHANGE = 0.5, 5  # of each round: in points, and as a factor
# The least variances: of any component by the noise's, and of the slope by the bowl's and by the noise's.
LEAST_SHARE, SLOPE_BY_BOWL, SLOPE_BY_NOISE = 0.01, 0.3, 0.1
LEAST_NEAR = 12  # points that choose the warp
NOISY = Variances(*[0.01] * len(Variances._fields))._replace(
    linear=0.1, seed_noise=0.1, local_seed_noise=0.1, run_noise=1, far_misfit=1e-8
)


@dataclass(frozen=True)
class Observations:
    """A row per point, those nearest to the frame's centre first."""

    features: Array
    values: Array  # each the mean of the point's runs
    runs: Array
    seed_groups: Array  # equal where the seeds were


class Likelihood:
    """The marginal likelihood of the variances, for values in units of the process's overall scale."""

    def __init__(self, inputs: Inputs, data: Observations) -> None:
        signals, share = inputs.components(inputs), np.median(data.runs) / data.runs
        shared = (data.seed_groups[:, None] == data.seed_groups) * np.sqrt(np.outer(share, share))
        self.dense = np.array([*signals.values(), shared, shared * signals["matern52"]]).reshape(DENSE, -1)
        self.diagonal = np.array([share, inputs.squares**3])

    def covariance(self, variances: Variances, doubt: Array | float = 1.0) -> Array:
        """`doubt` multiplies each point's own noise."""
        sizes, count = np.array(variances), self.diagonal.shape[1]
        matrix = (sizes[:DENSE] @ self.dense).reshape(count, -1) + CONSTANT
        np.fill_diagonal(matrix, (1 + 1e-10) * matrix.diagonal() + sizes[DENSE:] @ (self.diagonal * doubt))
        return matrix

    def gradient(self, inverse: Array, weights: Array, doubt: Array | float = 1.0) -> tuple[Array, Array]:
        """Per component, what it explains and what it was expected to.

        Half their difference is the gradient of the log likelihood (equation 5.9).
        """
        diagonal = self.diagonal * doubt
        explained = np.r_[self.dense @ np.outer(weights, weights).ravel(), diagonal @ weights**2]
        return explained, np.r_[self.dense @ inverse.ravel(), diagonal @ inverse.diagonal()]


def improved(variances: Variances, explained: Array, expected: Array) -> Variances:
    """MacKay's (1992) fixed point, damped: a component grows if it explains more than it was expected to."""
    sizes = np.array(variances)
    ratio = (np.maximum(sizes * explained, 0) + DAMPING) / (np.maximum(sizes * expected, 0) + DAMPING)
    sizes = sizes * np.clip(ratio, 1 / MOST_CHANGE, MOST_CHANGE)
    # A component that has vanished could never return. And with no slope, progress would look like a bowl.
    sizes[:DENSE] = np.maximum(sizes[:DENSE], LEAST_SHARE * Variances(*sizes).run_noise)
    own = Variances(*sizes)
    sizes = np.array(
        own._replace(linear=max(own.linear, SLOPE_BY_BOWL * own.bowl, SLOPE_BY_NOISE * own.run_noise))
    )
    return Variances(*np.maximum(sizes / sizes.sum(), 1e-8).tolist())


class GaussianProcess:
    """A `robust` one follows the typical run: it may warp the values, and wild ones count less."""

    def __init__(
        self,
        frame: Frame,
        data: Observations,
        variances: Variances,
        robust: bool = True,
        rounds: int = ROUNDS,
    ) -> None:
        self.frame, self.inputs, self.variances = frame, Inputs(frame, data.features), variances
        count = len(data.values)
        near = max(np.count_nonzero(self.inputs.squares < 2), min(count, LEAST_NEAR))
        self.robust = robust and is_diverse(data.values)
        choices = warps(data.values[:near])[: None if self.robust else 1]
        warped = np.array([warp(data.values) for warp in choices])
        offsets = np.median(warped[:, :near], axis=1)
        warped -= offsets[:, None]
        odds = np.array([warp.log_slope(data.values) - WARP_COST * (i > 0) for i, warp in enumerate(choices)])

        likelihood, doubt = Likelihood(self.inputs, data), np.ones(count)
        for remaining in range(rounds, -1, -1):
            self.factor = cholesky(
                likelihood.covariance(self.variances, doubt), lower=True, check_finite=False
            )
            inverse = lapack.dpotri(self.factor, lower=True)[0]
            inverse = inverse + np.tril(inverse, -1).T
            weights = warped @ inverse
            scales = np.maximum(np.einsum("ij,ij->i", weights, warped) / count, 1e-300)
            chosen = int(np.argmax(odds - np.log(scales) / 2))
            self.scale = float(np.sqrt(scales[chosen]))
            self.weights = weights[chosen] / self.scale
            if remaining:
                self.variances = improved(self.variances, *likelihood.gradient(inverse, self.weights, doubt))
            if remaining and self.robust:
                doubt = np.maximum(doubt * self.weights**2 / inverse.diagonal() / SURPRISE, 1)
        self.warp, self.offset = choices[chosen], offsets[chosen]
        left_out = self._unwarp(warped[chosen] / self.scale - self.weights / inverse.diagonal())
        self.error = float(np.abs(left_out - data.values)[:near].mean())  # leave-one-out, equation 5.12

    def predict(self, features: Array) -> Array:
        across = Inputs(self.frame, features).covariance(self.inputs, self.variances)
        return self._unwarp(across @ self.weights)

    def bound(self, features: Array, deviations: float) -> Array:
        """A confidence bound, this many standard deviations above the prediction."""
        mean, covariance = self._posterior(features)
        return self._unwarp(mean + deviations * np.sqrt(np.maximum(covariance.diagonal(), 0)))

    def samples(
        self, features: Array, count: int, rng: np.random.Generator, stretch: float = 1, blur: float = 0
    ) -> tuple[Array, float]:
        """Points × `count` posterior samples, each less its own error in the level that the points share.

        `stretch` multiplies the uncertainty, and `blur` adds that share of a run's noise.
        Also returns the share of the noise in what one would measure at these points.
        """
        mean, covariance = self._posterior(features)
        noise = self.variances.local_seed_noise + self.variances.run_noise
        covariance += blur**2 * noise * np.eye(len(features))
        factor, order, rank, _ = lapack.dpstrf(covariance, lower=True)  # pivoting bears repeated points
        spread = np.empty((len(features), count))
        spread[order - 1] = np.tril(factor)[:, :rank] @ rng.standard_normal((rank, count))
        drawn = self._unwarp(mean[:, None] + stretch * (spread - spread.mean(axis=0)))
        return drawn, noise / (noise + mean.var())

    def arrays(self) -> dict[str, Any]:
        """`predict`, in the form that model.pkl stores."""
        terms = self.inputs.terms(self.weights, self.variances)
        return {"terms": terms, "scale": self.scale, "offset": self.offset, "warp": list(self.warp)}

    def _posterior(self, features: Array) -> tuple[Array, Array]:
        inputs = Inputs(self.frame, features)
        across = inputs.covariance(self.inputs, self.variances)
        known = solve_triangular(self.factor, across.T, lower=True, check_finite=False)
        return across @ self.weights, inputs.covariance(inputs, self.variances) - known.T @ known

    def _unwarp(self, predicted: Array) -> Array:
        return self.warp.inverse(self.offset + self.scale * predicted)
