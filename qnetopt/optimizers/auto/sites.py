"""This module places noisy runs where they tell most about whether the challengers beat the incumbent.

That may be far from a challenger: a slope is measured best from afar, and a rare event where it is less
rare. Each challenger gets a linear *contrast*, the shift of the terms under which it wins, and each run goes
where it removes most of the contrasts' remaining variance (transductive design; Fiez et al. 2019).
"""

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.acquisition import Acquisition

# This share of the runs is relocated. The others stay at their challengers, in case the models are wrong.
RELOCATED = 0.7
# Each challenger is sampled this often jointly with the incumbent, to find the shift under which it wins.
SAMPLES = 256
# This multiplies the standard deviations of those samples, so that enough of them win.
UNCERTAINTY_INFLATION = 1.5


def relocated(acquisition: Acquisition, challengers: Array, noises: Array, rng: np.random.Generator) -> Array:
    """Return a row of the candidates to run for each challenger, given the noise variances of runs there."""
    covariances = acquisition.covariances
    staying = rng.random(len(challengers)) > RELOCATED
    if staying.all():
        return challengers
    contrast_covariances = _contrast_covariances(acquisition, challengers)  # terms × challengers × candidates
    variances = acquisition.candidates.variances.T.copy()
    noises = noises.T + 1e-9
    taken = [*acquisition.running, *challengers[staying]]
    # Each run conditions the posterior, which adds one row to a Cholesky factor: terms × runs × candidates.
    cholesky_rows = np.zeros((len(covariances), len(acquisition.running) + len(challengers), len(noises.T)))
    for turn in range(cholesky_rows.shape[1]):
        if turn == len(taken):
            variance_reduction = (contrast_covariances**2 / (variances + noises)[:, None]).sum(axis=(0, 1))
            taken.append(np.where(acquisition.barred, -1, variance_reduction).argmax())
        row = taken[turn]
        predictive_std = np.sqrt(variances[:, row] + noises[:, row])[:, None]
        explained = np.einsum("tk,tks->ts", cholesky_rows[:, :turn, row], cholesky_rows[:, :turn])
        cholesky_rows[:, turn] = (covariances[:, row] - explained) / predictive_std
        loadings = contrast_covariances[:, :, row] / predictive_std
        contrast_covariances -= loadings[:, :, None] * cholesky_rows[:, None, turn]
        variances = np.maximum(variances - cholesky_rows[:, turn] ** 2, 0)
    return np.array(taken[len(acquisition.running) :], int)


def _contrast_covariances(acquisition: Acquisition, challengers: Array) -> Array:
    """Return the candidates' covariances with each challenger's contrast, which has a variance of 1."""
    candidates = acquisition.candidates
    covariances = acquisition.covariances
    # Each term's deviations at the incumbent and at a challenger are made from two independent normals.
    incumbent_std = np.sqrt(candidates.variances[0])
    shared = covariances[:, 0, challengers].T / incumbent_std
    conditional_std = np.sqrt(np.maximum(candidates.variances[challengers] - shared**2, 1e-14))
    half = acquisition.rng.standard_normal((2, SAMPLES // 2, 1, len(incumbent_std)))
    first, second = np.concatenate([half, -half], axis=1)

    posterior = acquisition.posterior
    at_incumbent = posterior.outcome(
        candidates.points[:1], candidates.means[:1] + UNCERTAINTY_INFLATION * first * incumbent_std
    )
    deviations = first * shared + second * conditional_std
    latent = candidates.means[challengers] + UNCERTAINTY_INFLATION * deviations
    baseline = acquisition.level
    if acquisition.rays is None:
        reach = acquisition.reach(at_incumbent.objectives)
        baseline = acquisition.baseline(reach, acquisition.feasibility(at_incumbent.margins))
    outcome = posterior.outcome(candidates.points[challengers], latent)
    gains = acquisition.gains(outcome, acquisition.reserves[challengers], baseline)
    gains = np.sqrt(gains / (gains.max(axis=0) + 1e-300))

    shifts = np.array([gains.T @ first[:, 0], gains.T @ second[:, 0]])  # 2 × challengers × terms
    shifts /= np.sqrt((shifts**2).sum(axis=(0, 2), keepdims=True)) + 1e-300
    with_first = covariances[:, [0]] / incumbent_std[:, None, None]
    conditional_covariances = covariances[:, challengers] - shared.T[..., None] * with_first
    with_second = conditional_covariances / conditional_std.T[..., None]
    return np.asarray(shifts[0].T[..., None] * with_first + shifts[1].T[..., None] * with_second)
