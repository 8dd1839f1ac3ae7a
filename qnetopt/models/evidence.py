"""Fits the hyperparameters, by the marginal likelihood of a table and the scatter of its repeats."""

import numpy as np
from scipy.optimize import minimize

from qnetopt.common.arrays import Array
from qnetopt.models.hyperparameters import SHORTEST_LENGTH, Hyperparameters, Prior, Variances
from qnetopt.models.kernel import CURVE_MARGIN, Inputs, warp_slopes
from qnetopt.models.process import LAW_REACH, Covariance, Process, Table

RELATIVE_TOLERANCE = 2e-4  # L-BFGS stops at this relative gain; a later fit goes on from there
# The optimizer's units, which are about as large as each hyperparameter's uncertainty.
LENGTH_STEP = 0.5  # every feature informs the common length scale, so it is known well
VARIANCE_STEP = 1.5  # the data fix a log variance, or the log odds of shared noise, only loosely
NOISE_LAW_STEP = 2.5  # divided by the root of a coefficient's Fisher information, as a standard error is
CHEAP_SCALE_STEP = 0.3  # this one is no logarithm, and is expected near 1


def improved(process: Process, inputs: Inputs, prior: Prior, steps: int) -> Covariance:
    """Return the covariance at better hyperparameters, found in at most so many steps."""
    start = process.hyper
    scales = _step_scales(start, process.table)
    best = (np.inf, process.prior)

    def loss(scaled: Array) -> tuple[float, Array]:
        nonlocal best
        vector = scaled * scales
        covariance = Covariance(inputs, process.prior.mates, start.with_vector(vector))
        trial = Process(covariance, process.table)
        prior_cost, prior_gradient = prior(vector)
        cost = misfit(trial) + prior_cost
        if cost < best[0]:
            best = (cost, covariance)
        return cost, scales * (misfit_gradient(trial, inputs).vector() + prior_gradient)

    limits = np.column_stack([prior.marginals.low, prior.marginals.high]) / scales[:, None]
    options = {"maxiter": steps, "maxfun": steps + 1, "ftol": RELATIVE_TOLERANCE}
    minimize(loss, start.vector() / scales, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return best[1]


def _step_scales(hyper: Hyperparameters, table: Table) -> Array:
    """Return roughly how well the data fix each hyperparameter, so that few steps serve them all."""
    information = (1 + table.freedoms) @ table.covariates**2 / 2
    scales = hyper.with_vector(np.ones(len(hyper.vector())))
    return scales._replace(
        length=np.array([LENGTH_STEP]),
        variances=VARIANCE_STEP * scales.variances,
        shared_luck=VARIANCE_STEP * scales.shared_luck,
        noise_law=np.minimum(NOISE_LAW_STEP / np.sqrt(1 + information), 1),
        cheap_scale=np.array([CHEAP_SCALE_STEP]),
    ).vector()


def misfit(process: Process) -> float:
    """Return minus the log likelihood, up to a constant (Rasmussen and Williams 2006, equation 5.8)."""
    table = process.table
    repeated = table.freedoms > 0
    noise = process.noise[repeated]
    repeats_term = table.freedoms[repeated] @ (np.log(noise) + table.scatter[repeated] / noise)
    return float(
        (process.weights @ table.values + repeats_term) / 2 + np.log(process.factor.diagonal()).sum()
    )


def misfit_gradient(process: Process, inputs: Inputs) -> Hyperparameters:
    """Return the gradient of `misfit` (equation 5.9). Each `by_x` below is the derivative by x."""
    prior = process.prior
    kernel = process.kernel
    hyper = process.hyper
    points = prior.points
    sizes = kernel.sizes
    ordered = kernel.ordered
    by_covariance = (process.inverse - np.outer(process.weights, process.weights)) / 2
    by_noise_law, by_shared_noise_odds, by_pair_matern = _noise_gradient(process, by_covariance)

    by_full = by_covariance
    by_matern = sizes.matern * by_full
    by_cheap_offset = by_cheap_bias = by_cheap_scale = 0.0
    if points.cheap.any():
        scales = kernel.scales(points)
        by_full = by_covariance * np.outer(scales, scales)
        by_bias = by_covariance * np.outer(points.cheap, points.cheap)
        by_matern = sizes.matern * by_full + sizes.cheap_bias * by_bias
        by_cheap_offset = sizes.cheap_offset * by_bias.sum()
        by_cheap_bias = sizes.cheap_bias * np.vdot(by_bias, prior.matern)
        by_cheap_scale = 2 * points.cheap @ (by_covariance * prior.at_full_effort) @ scales
    by_matern[prior.mates] += by_pair_matern

    # The Matérn kernel depends on the length scales through the scaled features.
    by_matern *= prior.matern_slope
    by_scaled = -10 / 3 * (by_matern.sum(axis=1)[:, None] * points.scaled - by_matern @ points.scaled)
    by_lengths = np.einsum("ij,ij->j", by_scaled, points.scaled) * (SHORTEST_LENGTH / hyper.length_scales - 1)

    # The basis functions' columns are in the order of `Kernel.embed`: level, bowl, plane, trends and curves.
    by_functions = 2 * by_full @ points.functions
    by_log_variance = np.einsum("ij,ij->j", by_functions, points.functions) / 2
    plane = slice(2, 2 + points.centred.shape[1])
    trends = slice(plane.stop, plane.stop + inputs.trends.shape[1])
    by_curves = by_log_variance[trends.stop :].reshape(kernel.amplitudes.shape)

    # The centred features carry the relevance into the quadratic, the plane and the bowl.
    by_centred = 4 * sizes.quadratic * (by_full * (points.centred @ points.centred.T)) @ points.centred
    by_quadratic = np.vdot(by_centred, points.centred) / 4
    by_centred += sizes.plane**0.5 * by_functions[:, plane]
    by_centred += 2 * sizes.bowl**0.5 * by_functions[:, [1]] * points.centred
    by_relevance = np.einsum("ij,ij->j", by_centred, points.centred) / 2
    by_relevance[:ordered] += by_curves.sum(axis=0)

    # The warped features enter the scaled features, the centred ones and the curves' phases.
    by_warped = (by_scaled / hyper.length_scales + 2 * np.sqrt(kernel.relevance) * by_centred)[:, :ordered]
    curve_slopes = -np.pi * (1 - 2 * CURVE_MARGIN) * kernel.harmonics[:, None] * kernel.amplitudes
    sines = kernel.waves(points.scaled * hyper.length_scales).imag
    by_curve_values = by_functions[:, trends.stop :].reshape(sines.shape)
    by_warped += np.einsum("ikj,ikj,kj->ij", by_curve_values, sines, curve_slopes)

    spectrum_slopes = 6 * (1 - kernel.fading)
    by_variances = Variances(
        plane=by_log_variance[plane].sum(),
        quadratic=by_quadratic,
        bowl=by_log_variance[1],
        curves=by_curves.sum(),
        matern=sizes.matern * np.vdot(by_full, prior.matern),
        nugget=sizes.nugget * by_covariance.trace(),
        trends=by_log_variance[trends].sum(),
        cheap_offset=by_cheap_offset,
        cheap_bias=by_cheap_bias,
    )
    return Hyperparameters(
        length=np.array([by_lengths.sum()]),
        length_ratios=by_lengths - 2 * (by_relevance - kernel.relevance * by_relevance.sum()),
        variances=np.array(by_variances),
        frequency=np.array([by_curves.sum(axis=1) @ (spectrum_slopes - kernel.spectrum @ spectrum_slopes)]),
        shared_luck=by_shared_noise_odds,
        warps=np.einsum("ij,ij->j", by_warped, warp_slopes(inputs.features[:, :ordered], hyper.warps)),
        noise_law=by_noise_law,
        cheap_scale=np.array([by_cheap_scale]),
    )


def _noise_gradient(process: Process, by_covariance: Array) -> tuple[Array, Array, Array]:
    """Return the derivatives by the noise law, the shared noise's odds and the mates' Matérn kernel."""
    table = process.table
    seed_pairs = process.prior.mates
    law = process.hyper.noise_law
    by_pairs = by_covariance[seed_pairs]
    by_log_noise = by_covariance.diagonal() * process.noise
    by_log_noise += np.bincount(seed_pairs[0], by_pairs * process.shared_noise, len(by_log_noise))
    by_log_noise += table.freedoms * (1 - table.scatter / np.maximum(process.noise, 1e-300)) / 2
    by_log_noise[process.law_noise < table.least_noise] = 0
    unclipped = np.abs(table.covariates[:, 1:] @ law[1:]) < LAW_REACH
    by_law = np.r_[by_log_noise.sum(), (by_log_noise * unclipped) @ table.covariates[:, 1:]]

    shares = process.hyper.luck_shares[1:]
    by_correlation = by_pairs * process.mate_noise
    by_shares = np.array([by_correlation.sum(), by_correlation @ process.prior.matern[seed_pairs]])
    return by_law, shares * (by_shares - shares @ by_shares), shares[1] * by_correlation
