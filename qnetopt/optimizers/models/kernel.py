"""The Gaussian process's covariance: a sum of components, from a plain slope to fine detail."""

from typing import Any, NamedTuple

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.models.frame import Frame

CONSTANT = 10.0  # the variance of the level, beside components that add up to 1
BUMPS = np.linspace(-2, 2, 5)  # the centres of the radial basis functions along each axis
CURVE_SCALE = 1.4  # about the standard deviation of a squared normal variable


class Variances(NamedTuple):
    """The hyperparameters: each component's share of the variance."""

    linear: float = 1.0
    bowl: float = 0.3  # curvature that is the same in every direction
    axis_curvature: float = 0.2
    axis_bumps: float = 0.1
    quadratic: float = 0.1
    matern52: float = 0.3  # broad detail
    matern32: float = 0.05  # fine detail, at a third of the length scale
    seed_noise: float = 0.05  # what a seed group shares everywhere: common random numbers
    local_seed_noise: float = 0.02  # and what it shares between nearby points only
    run_noise: float = 0.2
    far_misfit: float = 0.01  # noise that grows away from the centre, where the model need not hold


SIGNALS = Variances._fields.index("seed_noise")  # the components before this are the function's own
DENSE = Variances._fields.index("run_noise")  # and those from this on are diagonal


class Inputs:
    """Points, scaled so that those within the frame's spread lie about 1 from its centre."""

    def __init__(self, frame: Frame, features: Array) -> None:
        count = len(frame.centre)
        self.frame, self.scale = frame, np.sqrt(count + round(frame.odds.sum()))
        self.steps = np.hstack([frame.whiten(features), features[:, count:] - frame.odds]) / self.scale
        self.squares = np.einsum("ij,ij->i", self.steps, self.steps)
        along = (features[:, :count] - frame.centre) / np.linalg.norm(frame.root, axis=1)
        self.curves = (along**2 - 1) / (CURVE_SCALE * self.scale)
        bumps = np.exp(-np.minimum((along[..., None] - BUMPS) ** 2, 50))
        self.bumps = bumps.reshape(len(along), count * len(BUMPS)) / self.scale

    def components(self, other: "Inputs") -> dict[str, Array]:
        """The signal's kernel matrices, in the order of `Variances`."""
        inner = self.steps @ other.steps.T
        distance = np.sqrt(np.clip(self.squares[:, None] + other.squares - 2 * inner, 0, 2500))
        decay = np.exp(-distance)
        return {
            "linear": inner,
            "bowl": np.outer(self.squares, other.squares),
            "axis_curvature": self.curves @ other.curves.T,
            "axis_bumps": self.bumps @ other.bumps.T,
            "quadratic": inner**2,
            "matern52": (1 + distance + distance**2 / 3) * decay,
            "matern32": (1 + 3 * distance) * decay * decay * decay,
        }

    def covariance(self, other: "Inputs", variances: Variances) -> Array:
        return CONSTANT + np.tensordot(variances[:SIGNALS], list(self.components(other).values()), 1)

    def terms(self, weights: Array, variances: Variances) -> list[dict[str, Any]]:
        """The covariance with these points, times `weights`, in the forms of `predictor`."""
        frame, steps, count = self.frame, self.steps, len(self.frame.centre)
        origin, whiten = np.r_[frame.centre, frame.odds], np.eye(steps.shape[1])
        whiten[:count, :count] = np.linalg.inv(frame.root).T
        whiten /= self.scale
        along = np.eye(steps.shape[1], count) / np.linalg.norm(frame.root, axis=1)
        curves = variances.axis_curvature * (weights @ self.curves) / (CURVE_SCALE * self.scale)
        bumps = variances.axis_bumps * (weights @ self.bumps).reshape(count, len(BUMPS)) / self.scale
        curvature = variances.quadratic * (steps.T * weights) @ steps
        curvature += variances.bowl * (weights @ self.squares) * np.eye(len(curvature))
        polynomial = {
            "constant": CONSTANT * weights.sum() - curves.sum(),
            "linear": whiten @ (variances.linear * weights @ steps),
            "quadratic": whiten @ curvature @ whiten.T + (along * curves) @ along.T,
        }
        radial = [
            ("matern52", whiten, steps, variances.matern52 * weights),
            ("matern32", 3 * whiten, 3 * steps, variances.matern32 * weights),
            *(("gaussian", along[:, [j]], BUMPS[:, None], bumps[j]) for j in range(count)),
        ]
        return [{"form": "polynomial", "origin": origin} | polynomial] + [
            {"form": form, "origin": origin, "transform": transform, "centres": centres, "weights": own}
            for form, transform, centres, own in radial
        ]
