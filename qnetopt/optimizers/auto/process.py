"""A Gaussian process in the coordinates of the cloud.

Its covariance is a sum of parts, from a plain slope to fine detail, and of several kinds of noise. Each
part's size is fitted by maximum likelihood, so the data decide how much detail the model may claim.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.cloud import Cloud
from qnetopt.optimizers.auto.warp import warps

# Slope, bowl, curvature per axis, bumps per axis, all curvature, broad detail and fine detail. Then the
# noises: what equal seeds share everywhere and nearby, what a run has alone, and misfit far from the cloud.
FIRST_SIZES = np.array([1, 0.3, 0.2, 0.1, 0.1, 0.3, 0.05, 0.05, 0.02, 0.2, 0.01])
NOISY_SIZES = np.array([0.1, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.1, 0.1, 1, 1e-8])
SLOPE, BOWL, BROAD, SHARED_NEARBY, ALONE = 0, 1, 5, 8, 9
LEVEL = 10.0  # the variance of the constant, beside sizes that add up to 1
BUMPS = np.linspace(-2, 2, 5)
ROUNDS = 3  # of fitting the sizes; each cycle goes on from the last one's
WARP_COST = 0.03  # in likelihood per point: a warp shifts the aim from the mean to the median
BLUR = 0.5  # of the noise, added to what is imagined: smaller differences should decide nothing
CAUTION = 2  # standard deviations that a recommendation must beat
SURPRISE = 6  # a squared error, in variances, above which a point counts less


@dataclass(frozen=True)
class Data:
    points: Array
    values: Array  # the sum of the users' means, without the penalty
    runs: Array
    luck: Array  # equal where the seeds were
    failed: Array  # the share of the runs

    def __getitem__(self, rows: Array | slice) -> "Data":
        return Data(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: "Data") -> "Data":
        return Data(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


class Inputs:
    """Points, scaled so that the cloud's own lie about 1 from its centre."""

    def __init__(self, cloud: Cloud, features: Array) -> None:
        count = len(cloud.centre)
        scale = np.sqrt(count + round(cloud.odds.sum()))
        self.steps = np.hstack([cloud.whiten(features), features[:, count:] - cloud.odds]) / scale
        self.squares = np.einsum("ij,ij->i", self.steps, self.steps)
        along = (features[:, :count] - cloud.centre) / np.linalg.norm(cloud.root, axis=1)
        self.curves = (along**2 - 1) / (1.4 * scale)
        bumps = np.exp(-np.minimum((along[..., None] - BUMPS) ** 2, 50))
        self.bumps = bumps.reshape(len(along), count * len(BUMPS)) / scale

    def parts(self, other: "Inputs") -> list[Array]:
        inner = self.steps @ other.steps.T
        distance = np.sqrt(np.clip(self.squares[:, None] + other.squares - 2 * inner, 0, 2500))
        decay = np.exp(-distance)
        broad = (1 + distance + distance**2 / 3) * decay  # Matérn 5/2
        fine = (1 + 3 * distance) * decay * decay * decay  # Matérn 3/2
        per_axis = [self.curves @ other.curves.T, self.bumps @ other.bumps.T]
        return [inner, np.outer(self.squares, other.squares), *per_axis, inner**2, broad, fine]


class Process:
    """Fitted to `data`, which is sorted by distance from the cloud's centre."""

    def __init__(self, cloud: Cloud, features: Array, data: Data, sizes: Array, robust: bool = True) -> None:
        self.cloud, self.inputs, self.sizes = cloud, Inputs(cloud, features), sizes
        count = len(data.values)
        near = max(np.count_nonzero(self.inputs.squares < 2), min(count, 12))
        # Where values repeat, as counts do, a rare one is no outlier.
        robust &= len(np.unique(data.values)) > max(3, count / 4)
        choices = warps(data.values[:near])[: None if robust else 1]
        warped = np.array([warp(data.values) for warp in choices])
        offsets = np.median(warped[:, :near], axis=1)
        warped -= offsets[:, None]
        odds = np.array([warp.log_slope(data.values) - WARP_COST * (i > 0) for i, warp in enumerate(choices)])

        signals, share = self.inputs.parts(self.inputs), np.median(data.runs) / data.runs
        shared = (data.luck[:, None] == data.luck) * np.sqrt(np.outer(share, share))
        parts = np.array([*signals, shared, shared * signals[BROAD]]).reshape(ALONE, -1)
        noises, doubt = np.array([share, self.inputs.squares**3]), np.ones(count)
        for remaining in range(ROUNDS, -1, -1):
            inverse = self._invert(parts, noises * doubt)
            weights = warped @ inverse
            variances = np.maximum(np.einsum("ij,ij->i", weights, warped) / count, 1e-300)
            chosen = int(np.argmax(odds - np.log(variances) / 2))
            self.scale = float(np.sqrt(variances[chosen]))
            self.weights = weights[chosen] / self.scale
            if remaining:
                self._resize(parts, noises * doubt, inverse)
            if remaining and robust:
                doubt = np.maximum(doubt * self.weights**2 / inverse.diagonal() / SURPRISE, 1)
        self.warp, self.offset = choices[chosen], offsets[chosen]
        left_out = self._unwarp(warped[chosen] / self.scale - self.weights / inverse.diagonal())
        self.error = float(np.abs(left_out - data.values)[:near].mean())
        self.robust = robust

    def _invert(self, parts: Array, noises: Array) -> Array:
        covariance = (self.sizes[:ALONE] @ parts).reshape(noises.shape[1], -1) + LEVEL
        np.fill_diagonal(covariance, (1 + 1e-10) * covariance.diagonal() + self.sizes[ALONE:] @ noises)
        self.factor = cholesky(covariance, lower=True, check_finite=False)
        inverse = lapack.dpotri(self.factor, lower=True)[0]
        return inverse + np.tril(inverse, -1).T

    def _resize(self, parts: Array, noises: Array, inverse: Array) -> None:
        """MacKay's fixed point, damped: a part grows if it explains more than it was expected to."""
        explained = np.r_[parts @ np.outer(self.weights, self.weights).ravel(), noises @ self.weights**2]
        expected = np.r_[parts @ inverse.ravel(), noises @ inverse.diagonal()]
        ratio = (np.maximum(self.sizes * explained, 0) + 0.5) / (np.maximum(self.sizes * expected, 0) + 0.5)
        sizes = self.sizes * np.clip(ratio, 0.2, 5)
        # A part that has vanished could never return. And with no slope, progress would look like a bowl.
        sizes[:ALONE] = np.maximum(sizes[:ALONE], 0.01 * sizes[ALONE])
        sizes[SLOPE] = max(sizes[SLOPE], 0.3 * sizes[BOWL], 0.1 * sizes[ALONE])
        self.sizes = np.maximum(sizes / sizes.sum(), 1e-8)

    def __getstate__(self) -> dict[str, Any]:
        """A stored model predicts, but does not imagine."""
        return {name: value for name, value in vars(self).items() if name != "factor"}

    def predict(self, features: Array) -> Array:
        return self._unwarp(self._covariance(Inputs(self.cloud, features), self.inputs) @ self.weights)

    def assured(self, features: Array) -> Array:
        """The prediction less its uncertainty, which keeps a recommendation near the data."""
        mean, covariance = self._posterior(features)
        return self._unwarp(mean - CAUTION * np.sqrt(np.maximum(covariance.diagonal(), 0)))

    def imagine(
        self, features: Array, count: int, daring: float, rng: np.random.Generator
    ) -> tuple[Array, float]:
        """Points × `count` objectives that the data allow, with their uncertainty stretched by `daring`.

        Also the share of the noise in what one would measure at these points.
        """
        mean, covariance = self._posterior(features)
        noise = float(self.sizes[[SHARED_NEARBY, ALONE]].sum())
        covariance += BLUR**2 * noise * np.eye(len(features))
        factor, order, rank, _ = lapack.dpstrf(covariance, lower=True)  # pivoting bears repeated points
        spread = np.empty((len(features), count))
        spread[order - 1] = np.tril(factor)[:, :rank] @ rng.standard_normal((rank, count))
        return self._unwarp(mean[:, None] + daring * (spread - spread.mean(axis=0))), noise / (
            noise + mean.var()
        )

    def _posterior(self, features: Array) -> tuple[Array, Array]:
        inputs = Inputs(self.cloud, features)
        across = self._covariance(inputs, self.inputs)
        known = solve_triangular(self.factor, across.T, lower=True, check_finite=False)
        return across @ self.weights, self._covariance(inputs, inputs) - known.T @ known

    def _covariance(self, a: Inputs, b: Inputs) -> Array:
        return LEVEL + np.tensordot(self.sizes[: BROAD + 2], a.parts(b), 1)

    def _unwarp(self, predicted: Array) -> Array:
        return self.warp.inverse(self.offset + self.scale * predicted)
