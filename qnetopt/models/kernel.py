"""Defines the prior covariance of a term's latent values.

It is the sum of a Matérn 5/2 kernel, a quadratic, and one curve per feature. Each ordered feature is first
warped (Snoek et al. 2014), since users write a linear range for what acts by its logarithm.
"""

from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.hyperparameters import Hyperparameters

LEVEL_VARIANCE = 4.0  # the constant's variance; wide beside the latent values' 1, so the data set the level
MAX_SQUARED_DISTANCE = 2500  # a squared distance beyond which rounding would only cost time
# The curves are cosines on a wider interval, so that they need not end flat (Solin and Särkkä 2020).
CURVE_MARGIN = 0.15
MOST_CURVES = 240  # cosines over all features, as each adds a column to every product
MIN_HARMONICS = 6  # per feature, so that a curve can still bend where there are many features
MAX_HARMONICS = 24  # per feature; finer detail is left to the Matérn kernel
SMALLEST_WARP = 1e-4  # stands in for a warp of 0, at which the formulas would divide by zero


class Inputs(NamedTuple):
    """Holds what a process knows of some points. Each field has a row per point."""

    features: Array  # in the unit cube, with the ordered ones first
    trends: Array  # what models of earlier data predict
    cheap: Array  # whether the runs have a lower effort

    def rows(self, rows: Array) -> "Inputs":
        return Inputs(*(part[rows] for part in self))


class Embedding(NamedTuple):
    """Holds inputs in the forms that the kernel multiplies. Each field has a row per point."""

    scaled: Array  # the warped features over their length scales
    centred: Array  # the warped features from −1 to 1, by their relevance
    functions: Array  # the level, the bowl, the plane, the trends and the curves, by their prior deviations
    cheap: Array

    def rows(self, rows: Array) -> "Embedding":
        return Embedding(*(part[rows] for part in self))


def warped(unit: Array, warps: Array) -> Array:
    """Return values from 0 to 1 on a scale that is even in the logarithm of a range spanning exp(warps).

    A negative warp stretches the upper end instead.
    """
    warps = _nonzero(warps)
    return np.asarray(np.log1p(np.expm1(warps) * np.clip(unit, 0, 1)) / warps)


def unwarped(values: Array, warps: Array) -> Array:
    """Return the values that `warped` turns into these."""
    warps = _nonzero(warps)
    return np.asarray(np.expm1(warps * values) / np.expm1(warps))


def warp_slopes(unit: Array, warps: Array) -> Array:
    """Return the derivative of `warped` by the warps."""
    warps = _nonzero(warps)
    unit = np.clip(unit, 0, 1)
    return np.asarray((np.exp(warps) * unit / (1 + np.expm1(warps) * unit) - warped(unit, warps)) / warps)


def _nonzero(warps: Array) -> Array:
    return np.where(np.abs(warps) < SMALLEST_WARP, SMALLEST_WARP, warps)


def matern52(a: Array, b: Array) -> tuple[Array, Array]:
    """Return the kernel between scaled rows, and its derivative by their squared distance times −6/5."""
    squares = (-10 * a) @ b.T
    squares += 5 * np.einsum("ij,ij->i", a, a)[:, None]
    squares += 5 * np.einsum("ij,ij->i", b, b)
    # With r = √5 × distance, the slope is (1 + r) exp(−r), and the kernel adds r² exp(−r) / 3 to that.
    # Both are computed in place, to spare copies of large matrices.
    slope = np.sqrt(np.clip(squares, 0, MAX_SQUARED_DISTANCE, out=squares))
    decay = np.exp(-slope)
    slope *= decay
    slope += decay
    squares *= decay / 3
    squares += slope
    return squares, slope


class Kernel:
    """Evaluates the kernel at one value of the hyperparameters."""

    def __init__(self, hyper: Hyperparameters) -> None:
        self.hyper = hyper
        self.sizes = hyper.sizes
        self.relevance = hyper.relevance
        self.ordered = len(hyper.warps)
        harmonic_count = np.clip(MOST_CURVES // max(self.ordered, 1), MIN_HARMONICS, MAX_HARMONICS)
        self.harmonics = np.arange(1, harmonic_count + 1)
        # This is the spectrum of a Matérn 5/2 kernel in one dimension.
        self.fading = 1 / (1 + (self.harmonics / np.exp(hyper.frequency)) ** 2)
        self.spectrum = self.fading**3 / np.sum(self.fading**3)
        self.amplitudes = np.sqrt(
            2 * self.sizes.curves * np.outer(self.spectrum, self.relevance[: self.ordered])
        )

    def warp(self, features: Array) -> Array:
        """Return the features, with the ordered ones warped."""
        return np.hstack([warped(features[:, : self.ordered], self.hyper.warps), features[:, self.ordered :]])

    def waves(self, features: Array) -> Array:
        """Return exp(i × phase) of each curve, as points × harmonics × ordered features."""
        phases = np.pi * (CURVE_MARGIN + (1 - 2 * CURVE_MARGIN) * features[:, None, : self.ordered])
        return np.cumprod(np.exp(1j * phases).repeat(len(self.harmonics), axis=1), axis=1)

    def embed(self, inputs: Inputs) -> Embedding:
        """Return the scaled features, the centred ones and the basis functions of the inputs."""
        features = self.warp(inputs.features)
        centred = (2 * features - 1) * np.sqrt(self.relevance)
        functions = [
            np.full((len(features), 1), LEVEL_VARIANCE**0.5),
            self.sizes.bowl**0.5 * np.einsum("ij,ij->i", centred, centred)[:, None],
            self.sizes.plane**0.5 * centred,
            self.sizes.trends**0.5 * inputs.trends,
            (self.waves(features).real * self.amplitudes).reshape(len(features), self.amplitudes.size),
        ]
        return Embedding(features / self.hyper.length_scales, centred, np.hstack(functions), inputs.cheap)

    def __call__(self, a: Embedding, b: Embedding) -> Array:
        """Return the prior covariance between the rows of `a` and those of `b`."""
        matern = matern52(a.scaled, b.scaled)[0]
        return self.with_efforts(self.at_full_effort(a, b, matern), a, b, matern)

    def at_full_effort(self, a: Embedding, b: Embedding, matern: Array) -> Array:
        """Return the covariance as if all runs had the full effort, given the points' Matérn kernel."""
        covariance = np.square(a.centred @ b.centred.T)
        covariance *= self.sizes.quadratic
        covariance += a.functions @ b.functions.T
        covariance += self.sizes.matern * matern
        return np.asarray(covariance)

    def with_efforts(self, full: Array, a: Embedding, b: Embedding, matern: Array) -> Array:
        """Return the covariance if a cheap run is a multiple of a full one, plus a smooth bias.

        This is the model of Kennedy and O'Hagan (2000), read from the full effort down.
        """
        if not (a.cheap.any() or b.cheap.any()):
            return full
        bias = self.sizes.cheap_offset + self.sizes.cheap_bias * matern
        return np.asarray(np.outer(self.scales(a), self.scales(b)) * full + np.outer(a.cheap, b.cheap) * bias)

    def scales(self, points: Embedding) -> Array:
        """Return each point's factor on the full-effort function, which is 1 unless its runs are cheap."""
        return np.where(points.cheap, self.hyper.cheap_scale, 1)

    def variances(self, points: Embedding) -> Array:
        """Return the diagonal of the points' covariance."""
        full = np.einsum("ij,ij->i", points.functions, points.functions) + self.sizes.matern
        full += self.sizes.quadratic * np.einsum("ij,ij->i", points.centred, points.centred) ** 2
        bias = self.sizes.cheap_offset + self.sizes.cheap_bias
        return np.asarray(self.scales(points) ** 2 * full + points.cheap * bias)
