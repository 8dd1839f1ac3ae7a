"""Treats exact values at a term's bound, such as a key of zero, as censored: the function lies beyond.

Each is replaced by the normal observation that says as much: a site of expectation propagation (Groot and
Lucas 2012). The slope then goes on beneath a plateau, and shows the way off it.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from qnetopt.common.arrays import Array
from qnetopt.models.process import JITTER, Process
from qnetopt.models.term_data import TermData

ROUNDS = 6  # sweeps of expectation propagation; few, as each factorizes the covariance
DAMPING = 0.6  # the share of an update that is taken, since sites updated together can oscillate
LEAST_PRECISION = 1e-3  # keeps the variance of an uninformative site finite
MAX_VARIANCE_REDUCTION = 0.999  # below 1, so that a site's precision stays finite
MAX_Z_SCORE = 30  # keeps the normal density and tail probability from underflowing
LOG_ROOT_2PI = np.log(2 * np.pi) / 2


def with_clipped_sites(process: Process, data: TermData) -> Process:
    """Return the process with sites for the clipped points, whose values in its table are the bound."""
    assert data.runs.bound
    table = process.table
    side = data.runs.bound.side
    precisions = np.ones(np.count_nonzero(data.clipped))
    natural_means = table.values[data.clipped] - side

    def with_sites() -> Process:
        values = table.values.copy()
        values[data.clipped] = natural_means / precisions
        noise = np.zeros(len(values))
        noise[data.clipped] = 1 / precisions
        return Process(process.prior, replace(table, values=values, least_noise=noise))

    for _ in range(ROUNDS):
        means, variances, z_scores = cavity(with_sites(), data, table.values)
        inverse_mills_ratio = np.exp(-(z_scores**2) / 2 - LOG_ROOT_2PI - log_ndtr(z_scores))
        variance_reduction = np.minimum(
            inverse_mills_ratio * (z_scores + inverse_mills_ratio), MAX_VARIANCE_REDUCTION
        )
        new_precisions = np.maximum(
            variance_reduction / (1 - variance_reduction) / variances, LEAST_PRECISION
        )
        site_means = means - side * np.sqrt(variances) / (z_scores + inverse_mills_ratio)
        natural_means += DAMPING * (new_precisions * site_means - natural_means)
        precisions += DAMPING * (new_precisions - precisions)
    return with_sites()


def cavity(process: Process, data: TermData, latent: Array) -> tuple[Array, Array, Array]:
    """Return the cavity's mean and variance at each clipped point, and its z-score beyond the bound."""
    assert data.runs.bound
    errors, variances = (part[data.clipped] for part in process.left_out)
    means = process.table.values[data.clipped] - errors
    variances = np.maximum(variances - process.noise[data.clipped], JITTER)
    z_scores = data.runs.bound.side * (latent[data.clipped] - means) / np.sqrt(variances)
    return means, variances, np.clip(z_scores, -MAX_Z_SCORE, MAX_Z_SCORE)


def clipped_cost(process: Process, data: TermData, latent: Array) -> float:
    """Return what turns the sites' densities, in the misfit, into their chances of lying beyond the bound."""
    if not data.clipped.any():
        return 0.0
    errors, variances = (part[data.clipped] for part in process.left_out)
    densities = np.sum(errors**2 / variances + np.log(variances)) / 2
    return float(-densities - log_ndtr(cavity(process, data, latent)[2]).sum())
