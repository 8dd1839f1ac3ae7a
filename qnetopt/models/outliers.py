"""Sets outliers aside where that cannot bias a mean, which is where they fall on both sides alike.

Outliers in one direction only, such as a long wait or a rare loss, belong to the mean and stay.
"""

from dataclasses import replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.process import JITTER, Covariance, Process
from qnetopt.models.term import TermModel

WILD = 4.5  # standard deviations from which a run is an outlier; normal noise hardly ever gets there
NORMAL_MAD = 0.6745  # the median of |Z| for a standard normal Z, which turns a median error into a deviation
LEAST_EACH_WAY = 2  # outliers needed on each side, since a single one shows no symmetry
LEAST_SHARE = 0.2  # the share of the outliers needed on the rarer side; fewer suggest a one-sided tail
LEAST_SIZE = 0.3  # the least ratio of the two sides' typical outliers, so that they roughly cancel
TYPICAL = 0.25  # the quantile of a side's outliers that is typical; the largest may lie beyond a cliff
EVERYWHERE = [0, 1, 3]  # the noise law's coefficients for its level, the link's slope and cheap runs
ROUNDS = 4  # rounds of reweighting, since large outliers mask smaller ones
OUTLIER_WEIGHT = 1e-2  # an outlier's weight times its squared z-score; not 0, so that its point keeps a run


def without_outliers(model: TermModel) -> TermModel:
    """Return a model of the runs that are no outliers, or the model itself if all should stay."""
    data = model.data
    runs = data.runs
    if data.exact or data.counted or runs.has_few_values:
        return model
    trial = model
    for _ in range(ROUNDS):
        errors, expected = _errors(model, trial)
        is_outlier = np.abs(errors) > WILD
        if is_outlier.sum() < LEAST_EACH_WAY:
            return model
        counts = runs.counts * np.where(is_outlier, OUTLIER_WEIGHT / np.maximum(errors**2, 1), 1)
        downweighted = replace(
            runs, counts=counts, numerators=np.where(is_outlier, expected, runs.numerators)
        )
        trial = TermModel(data.with_runs(downweighted), model.link, model.process.prior)
    # Where losses have dragged a model down, ordinary runs are far from it, but not from each other.
    residuals = runs.numerators - expected
    departures = runs.numerators - np.median(runs.values) * runs.denominators
    agreed_residuals = np.median([residuals, departures, 0 * residuals], axis=0)
    if not _balanced(agreed_residuals[is_outlier]):
        return model
    kept = data.with_runs(runs.batches(~is_outlier))
    return TermModel(kept, model.link, Covariance(kept.inputs, kept.mates, model.process.hyper))


def _balanced(residuals: Array) -> bool:
    """Return whether outliers fall on both sides about equally often, and by similar amounts."""
    high = residuals[residuals > 0]
    low = -residuals[residuals < 0]
    if min(len(high), len(low)) < max(LEAST_EACH_WAY, LEAST_SHARE * len(residuals)):
        return False
    sizes = sorted([np.quantile(high, TYPICAL), np.quantile(low, TYPICAL)])
    return bool(sizes[0] > LEAST_SIZE * sizes[1])


def _with_plain_noise(process: Process) -> Process:
    """Return the process with noise that is independent, and follows only the link.

    A law that varies from place to place has been fitted to the outliers, and would excuse them. Mates would
    foretell the luck of single runs, beside which any repeat with other seeds would look wild.
    """
    law = np.zeros(len(process.hyper.noise_law))
    law[EVERYWHERE] = process.hyper.noise_law[EVERYWHERE]
    return Process(process.prior.with_noise_law(law).without_mates(), process.table)


def _errors(model: TermModel, trial: TermModel) -> tuple[Array, Array]:
    """Return each batch's error in robust standard deviations, and what the other points predict of it."""
    runs = model.data.runs
    process = _with_plain_noise(trial.process)
    link = trial.link
    loo_errors, loo_variances = process.left_out
    latent = np.clip(process.table.values - loo_errors, trial.latent.min(), trial.latent.max())[runs.places]
    latent_variances = np.maximum(loo_variances - process.noise, JITTER)[runs.places]
    noise_variances = (process.noise * trial.data.runs.runs)[runs.places] / runs.counts
    scales = (
        (runs.exposures / runs.runs)[runs.places]
        * link.slope(latent)
        * np.sqrt(latent_variances + noise_variances)
    )
    expected = link.mean(latent) * runs.denominators
    expected += scales * np.median((runs.numerators - expected) / scales)
    errors = (runs.numerators - expected) / scales
    errors /= np.median(np.abs(errors)) / NORMAL_MAD + 1e-300
    # Runs of one point that agree are no accident, however much they surprise.
    order = np.lexsort([errors, runs.places])
    gaps = np.where(np.diff(runs.places[order]) == 0, np.abs(np.diff(errors[order])), np.inf)
    nearest = np.empty(len(order))
    nearest[order] = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
    inliers_at_point = np.bincount(runs.places, np.abs(errors) <= WILD)[runs.places]
    corroborated = (nearest < np.abs(errors) / WILD) & (inliers_at_point == 0)
    return np.where(corroborated, 0, errors), expected
