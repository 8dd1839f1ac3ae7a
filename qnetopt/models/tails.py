"""Finds the power to which a term's runs are best raised, where they have a long tail.

If the runs of one point span decades, a few of them decide its mean, and a plain average settles slowly. Runs
that are raised to a small power have far less noise (Box and Cox 1964). Their mean follows the term's own as
long as the tail has the same shape everywhere, or one that changes only a little, and with the mean. That is
tested, and the least noise wins among the powers below 1 that no higher one contradicts (Lepski 1991).
Without a long tail, or if all are contradicted, the runs stay as they are.

A point's *typical* run is mean(run^p)^(1/p), and its *level* is the logarithm of that. A *ratio* is a run
over the typical one. smeared.py turns a model of the raised runs into one of the term's mean.
"""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from qnetopt.common.arrays import Array
from qnetopt.models.smearing import LEAST_SLOPE, SLOPE_WIDTH, slope_of_mean
from qnetopt.models.term import TermModel
from qnetopt.models.term_data import TermData
from qnetopt.models.term_runs import TermRuns

LOG_POWER = 0.05  # stands for the logarithm, and keeps the runs' one sign
POWERS = (1, 0.5, 0.25, LOG_POWER, -0.25, -0.5)  # they fall from 1, and none is 0
LEAST_RUNS = 60  # fewer cannot show the shape of a tail
# The middle half of the ratios must span this factor. Where it is less, far runs are losses and not a tail.
LEAST_SPAN = 1.7
LEAST_EXCESS = 1.25  # their mean must be this multiple of their median, or a power would gain next to nothing
# Their logarithms must have this skewness. It is 0 for log-normal noise, and −1.14 for an exponential wait,
# whose plain mean is the best that there is.
LEAST_SKEWNESS = -0.45
TAIL_EXPONENT = 0.25  # how strongly the scatter that is left in a power counts against it, beyond its noise
WIDTH_P_VALUE = 0.01  # below this, an F-test has shown that the tail's width varies
WIDTH_QUANTILE = 0.1  # the narrow and the wide places are this share of the runs from either end
MOST_WIDTH_RATIO = 1.4  # a width that varies by more leaves the typical run a poor guide to the mean
CONTRADICTION_P_VALUE = 0.001  # below this, one has shown that a higher power contradicts a lower one


def may_have_tail(data: TermData) -> bool:
    """Return whether the term has enough single runs of one sign, all at full effort, to show a long tail."""
    runs = data.runs
    if data.exact or data.is_ratio or runs.bound or data.inputs.cheap.any():
        return False
    return len(runs.counts) >= LEAST_RUNS and bool((runs.counts == 1).all()) and runs.batches_have_one_sign


def suggests_tail(model: TermModel) -> bool:
    """Return whether the runs have a long tail, if each point's mean is what the other points predict."""
    runs = model.data.runs
    predicted = np.sign(runs.values) * model.mean(model.left_out_latent)
    log_predicted = np.log(np.maximum(predicted, np.abs(runs.values).min()))
    return _have_long_tail(log_ratios_of(runs, log_predicted))


def raised(data: TermData, power: float) -> TermData:
    """Return the data with each run's size raised to the power, and with a sign that keeps their order."""
    if power == 1:
        return data
    values = data.runs.numerators
    powers = np.sign(power * values) * np.abs(values) ** power
    return replace(data, runs=replace(data.runs, numerators=powers), power=power)


def log_ratios_of(runs: TermRuns, point_levels: Array) -> Array:
    """Return the logarithm of each run's size, less its point's level."""
    return np.asarray(np.log(np.abs(runs.numerators)) - point_levels[runs.places])


def best_power(data: TermData, point_levels: Array) -> float:
    """Return the power with the least noise among those that follow the mean."""
    log_ratios = log_ratios_of(data.runs, point_levels)
    point_of_run = data.runs.places
    levels = point_levels[point_of_run]
    coordinates = data.places(data.inputs)[point_of_run]
    parabolas = np.column_stack([np.ones(len(levels)), coordinates, coordinates**2])
    if not _have_long_tail(log_ratios) or _width_varies(log_ratios, parabolas):
        return 1
    if slope_of_mean(levels, log_ratios) < 0:  # the typical run would point the wrong way
        return 1
    by_level = np.column_stack([np.ones(len(levels)), levels])
    residuals = {power: _residuals(log_ratios, power) for power in POWERS}
    noises = {}
    for position, power in enumerate(POWERS[1:], start=1):
        # Two powers agree if their difference depends on the level alone, and not on the position too.
        contrasts = np.column_stack([residuals[higher] - residuals[power] for higher in POWERS[:position]])
        if _least_p_value(contrasts, by_level, parabolas) < CONTRADICTION_P_VALUE:
            break
        # What is left of the tail upsets the fit, by more than its variance shows.
        relative_variance = np.var(power * residuals[power])  # of the raised runs
        tail_factor = (1 + relative_variance) ** TAIL_EXPONENT
        noises[power] = tail_factor * _noise_over_signal(residuals[power], levels)
    return min(noises, key=noises.__getitem__, default=1)


def _have_long_tail(log_ratios: Array) -> bool:
    """Return whether the ratios scatter widely, with a longer upper tail than an exponential wait has."""
    lower, median, upper = np.quantile(log_ratios, [0.25, 0.5, 0.75])
    excess = np.exp(log_ratios - median).mean()
    if upper - lower < np.log(LEAST_SPAN) or excess < LEAST_EXCESS:
        return False
    standardized = (log_ratios - log_ratios.mean()) / log_ratios.std()
    return bool(np.mean(standardized**3) > LEAST_SKEWNESS)


def _noise_over_signal(residuals: Array, levels: Array) -> float:
    """Return the variance of a power's residuals, over the square of how steeply it follows the levels."""
    levels = levels - levels.mean()
    variance = residuals.var()
    slope = 1 + levels @ residuals / (levels @ levels + variance / SLOPE_WIDTH**2)
    return float(variance / max(slope, LEAST_SLOPE) ** 2)


def _residuals(log_ratios: Array, power: float) -> Array:
    """Return by how much each run would move the logarithm of the typical run, for this power."""
    powers = np.exp(power * log_ratios)
    return np.asarray((powers / powers.mean() - 1) / power)


def _width_varies(log_ratios: Array, parabolas: Array) -> bool:
    """Return whether the tail is clearly wider in some places than in others (Brown and Forsythe 1974)."""
    distances = np.abs(log_ratios - np.median(log_ratios))
    if _least_p_value(distances, parabolas[:, :1], parabolas) > WIDTH_P_VALUE:
        return False
    widths = parabolas @ np.linalg.lstsq(parabolas, distances, rcond=None)[0]
    narrow, wide = np.quantile(widths, [WIDTH_QUANTILE, 1 - WIDTH_QUANTILE])
    return bool(wide > MOST_WIDTH_RATIO * narrow)


def _least_p_value(values: Array, design: Array, added: Array) -> float:
    """F-test the `added` regressors for each column of `values`. A small p-value says that they matter.

    If the runs are too few for the test, they are taken to matter.
    """
    unexplained, rank = _regressed(values, design)
    left, full_rank = _regressed(values, np.column_stack([design, added]))
    added_rank = full_rank - rank
    freedoms = len(values) - full_rank
    if not added_rank:
        return 1
    if freedoms < added_rank:
        return 0
    statistics = np.maximum(unexplained - left, 0) / added_rank / (left / freedoms + 1e-300)
    return float(np.min(fdtrc(added_rank, freedoms, statistics)))


def _regressed(columns: Array, design: Array) -> tuple[Array, int]:
    """Return each column's sum of squared residuals in a linear regression, and the design's rank."""
    coefficients, _, rank, _ = np.linalg.lstsq(design, columns, rcond=None)
    return np.sum((columns - design @ coefficients) ** 2, axis=0), int(rank)
