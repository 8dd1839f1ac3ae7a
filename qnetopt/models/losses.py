"""Splits a term into two parts where rare runs lie far from all others, as a lost link or a time-out does.

The mean is then (1 − chance) × usual + chance × loss, which is a two-part model (Duan et al. 1983). That is
true of any split, so none can bias it. It keeps the losses' noise out of the usual runs, which may be exact
enough to show the best point.
"""

from dataclasses import replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.term_runs import TermRuns

LEAST_PAIRS = 6  # pairs of differing runs at one point; fewer cannot show the usual difference
USUAL_QUANTILE = 0.35  # the quantile of the differences that counts as usual, since up to half may be jumps
# The next four are multiples of the usual difference.
# Normal noise passes this in under 1% of pairs, so many larger differences show a long tail.
LONG_TAIL_RATIO = 6
JUMP_RATIO = 12  # a larger difference is a jump, being far beyond normal noise
CLEAR_JUMP_RATIO = 60  # a larger jump is clear, as even a long tail seldom gives one
LOG_JUMP_RATIO = 4  # as `JUMP_RATIO`, for the typical jump in the logarithms of runs that have one sign
TAIL_QUANTILE = 0.9  # the quantile of the differences, jumps aside, that is tested for a long tail
LEAST_JUMPS = 2  # clear jumps that are needed, since one may be an accident
CLEAR_SHARE = 0.35  # the share of all jumps that must be clear; a long tail has mostly small ones
# The share of the jumps that the threshold must explain, or one value cannot split the runs.
MIN_SEPARATED_SHARE = 0.7
LEAST_EACH_THIRD = 2  # losses needed in each third of a range, to show that they occur there too
SIGNIFICANCE = 0.02  # the level of the test that their chance varies, which is shared among the features
MOST_SHARE = 0.4  # the largest share of runs that may be losses, so that it is clear which side is usual


def threshold_of(runs: TermRuns) -> tuple[float, int] | None:
    """Return the value beyond which a run is a loss, and the side of it on which the usual runs lie.

    The sign of losses is a jump between two runs of one point that is far larger than the usual difference.
    One value must lie within most such jumps, and within few of the usual differences.
    """
    if runs.bound or runs.has_few_values or (runs.denominators != 1).any():
        return None
    values = runs.numerators
    of_one_point = np.diff(runs.points) == 0
    lows = np.minimum(values[:-1], values[1:])[of_one_point]
    highs = np.maximum(values[:-1], values[1:])[of_one_point]
    if np.count_nonzero(highs > lows) < LEAST_PAIRS:
        return None
    differences = highs - lows
    sizes = differences / max(np.quantile(differences, USUAL_QUANTILE), 1e-300 * max(differences.max(), 1))
    is_jump = sizes > JUMP_RATIO
    has_long_tail = np.quantile(sizes[~is_jump], TAIL_QUANTILE) > LONG_TAIL_RATIO
    clear_jumps = np.count_nonzero(sizes > CLEAR_JUMP_RATIO)
    if has_long_tail or clear_jumps < max(LEAST_JUMPS, CLEAR_SHARE * is_jump.sum()):
        return None
    if runs.batches_have_one_sign and not _jump_by_a_factor(lows, highs, is_jump):
        return None

    ends = np.unique(np.r_[lows[is_jump], highs[is_jump]])
    candidates = (ends[:-1] + ends[1:]) / 2
    weights = np.where(is_jump, 1, -1)
    scores = np.array([weights[(lows < value) & (value < highs)].sum() for value in candidates])
    threshold = float(candidates[scores.argmax()])
    share_below = np.mean(values < threshold)
    if scores.max() < MIN_SEPARATED_SHARE * is_jump.sum() or min(share_below, 1 - share_below) > MOST_SHARE:
        return None
    return threshold, 1 if share_below < 0.5 else -1


def parts_of(runs: TermRuns, threshold: tuple[float, int]) -> list[TermRuns]:
    """Return the usual runs, whether each run was a loss, and the losses."""
    lost = _lost(runs, threshold)
    return [runs.batches(~lost), replace(runs, numerators=1.0 * lost), runs.batches(lost)]


def strike_anywhere(lost: TermRuns, features: Array) -> bool:
    """Return whether losses have struck in every third of every range, and about equally often.

    Their chance is then taken as constant. A model of it would fit their noise, which hides the usual runs.
    """
    events = lost.numerator_sums
    chance = events.sum() / lost.runs.sum()
    for feature in features.T:
        thirds = np.digitize(feature, [1 / 3, 2 / 3])
        expected = chance * np.bincount(thirds, lost.runs)
        observed = np.bincount(thirds, events)[expected > 0]
        expected = expected[expected > 0]
        if observed.min() < LEAST_EACH_THIRD:
            return False
        chi_squared = np.sum((observed - expected) ** 2 / expected) / (1 - chance)
        p_value = np.exp(-chi_squared / 2)  # for two degrees of freedom
        if p_value < SIGNIFICANCE / features.shape[1]:
            return False
    return True


def _jump_by_a_factor(lows: Array, highs: Array, is_jump: Array) -> bool:
    """Return whether the jumps stand out in the runs' logarithms too, as those of a long tail do not."""
    sizes = np.abs(np.log(highs / lows))
    return bool(np.median(sizes[is_jump]) > LOG_JUMP_RATIO * np.quantile(sizes, USUAL_QUANTILE))


def _lost(runs: TermRuns, threshold: tuple[float, int]) -> Array:
    """Mark the runs that lie beyond the threshold."""
    value, side = threshold
    return np.asarray(side * (runs.numerators - value) < 0)
