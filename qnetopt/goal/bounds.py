"""Confidence bounds on a constraint's margins that also hold for rare events and skewed outputs.

Student's bound trusts the runs' spread. That is too small just when the runs were lucky: when the rare event
never struck, or no wait was long. docs/methods/statistics.md gives the measured error rates.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from qnetopt.common.arrays import Array, unit_of
from qnetopt.goal.bound import BoundGoal
from qnetopt.goal.outputs import Outputs
from qnetopt.goal.statistics import quantile_bounds
from qnetopt.goal.uncertainty import linearized

FEW_EVENTS = 30  # with fewer in all runs together, an output's exact bounds count
# At most, the unseen run of `_tail_reach` lies 1 + this times as far out as the worst run that was seen.
# With it, log-normal and mixed waits keep their error rate at 20 runs.
EXTRAPOLATION = 10
MOST_SKEWNESS = 2  # that of an exponential wait; a sample's larger one is mostly its one worst run
CALIBRATED_RUNS = 20  # with more runs than this, less of the tail is unseen
QUADRATURE_NODES = 2000

Margins = Callable[[Array], Array]  # from rows of the outputs' means to rows of margins
Quantiles = dict[int, Callable[[float], tuple[float, float]]]  # by column: from a tail's chance to two bounds


def is_binary(values: Array) -> bool:
    """Return whether an output is 0 or 1 in every run that defines it."""
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def counts_events(values: Array) -> bool:
    """Return whether an output has zeros and ones only, or is a count with few events in all its runs."""
    known = values[~np.isnan(values)]
    is_count = known.min() == 0 and np.isfinite(known).all() and not (known % 1).any()
    return is_binary(known) or bool(is_count and known.sum() < FEW_EVENTS)


def event_bounds(values: Array, tail: float) -> tuple[float, float]:
    """Return the exact bounds on the mean of an output that counts events, each wrong with chance `tail`.

    They are Clopper and Pearson's (1934) for zeros and ones, and Garwood's (1936) for other counts.
    """
    from scipy.special import betaincinv, gammaincinv

    known = values[~np.isnan(values)]
    runs = len(known)
    events = known.sum()
    if not is_binary(known):
        return gammaincinv(events, tail) / runs, gammaincinv(events + 1, 1 - tail) / runs
    low = betaincinv(events, runs - events + 1, tail) if events else 0.0
    high = betaincinv(events + 1, runs - events, 1 - tail) if events < runs else 1.0
    return low, high


def lower_bounds(margins: Margins, means: Array, runs: Array, tail: float) -> Array:
    """Return for each margin a value that its truth lies below with a chance of at most about `tail`.

    `runs` has a row per run and a column per output, and `means` are its columns' means.
    """
    from scipy.special import stdtrit

    values = margins(means[None])[0]
    event_drops = np.zeros((len(means), len(values)))
    is_rare = np.zeros(len(means), bool)
    for column, output in enumerate(runs.T):
        if counts_events(output):
            event_drops[column] = largest_drop(margins, means, column, event_bounds(output, tail))
            is_rare[column] = min(np.nansum(output), np.nansum(output != 1)) < FEW_EVENTS

    moves = _moves(margins, means, runs)
    student_factor = stdtrit(max(len(runs) - 1, 1), 1 - tail)
    other_reach = student_factor * _standard_errors(_moves(margins, means, np.where(is_rare, means, runs)))
    # The exact reaches add in squares, as in Zou and Donner's (2008) method of variance estimates recovery.
    rare_reach = np.hypot(np.linalg.norm(event_drops[is_rare], axis=0), other_reach)
    reach = np.maximum(rare_reach, [_tail_reach(margin_moves, tail) for margin_moves in moves.T])

    binary = np.array([is_binary(output) for output in runs.T])
    other_moves = _moves(margins, means, np.where(binary, means, runs))
    follows_one_chance = ~other_moves.any(axis=0) & (np.count_nonzero(event_drops, axis=0) == 1)
    return values - np.where(follows_one_chance, event_drops.sum(axis=0), reach)


def lower_bounds_with_quantiles(
    margins: Margins, means: Array, runs: Array, tail: float, quantiles: Quantiles
) -> Array:
    """Return what `lower_bounds` does, where some columns are quantiles with exact bounds of their own."""
    if not quantiles:
        return lower_bounds(margins, means, runs, tail)
    others = [column for column in range(len(means)) if column not in quantiles]

    def of_others(rows: Array) -> Array:
        whole = np.tile(means, (len(rows), 1))
        whole[:, others] = rows
        return margins(whole)

    lows = [lower_bounds(of_others, means[others], runs[:, others], tail)] if others else []
    for column, bounds in quantiles.items():
        rows = np.tile(means, (2, 1))
        rows[:, column] = bounds(tail)
        lows.append(np.nan_to_num(margins(rows), nan=-np.inf, posinf=np.inf, neginf=-np.inf).min(axis=0))
    values = margins(means[None])[0]
    drops = np.maximum(values - lows, 0)
    # With one source of doubt its own bound stands, free of rounding, since a quantile may lie on the edge.
    alone = np.count_nonzero(drops > 1e-12 * np.abs(means).max(), axis=0) <= 1
    return np.where(alone, np.min(lows, axis=0), values - np.linalg.norm(drops, axis=0))


def quantiles_among(bound: BoundGoal, columns: list[int], numbers: Array, outputs: Outputs) -> Quantiles:
    """Return the bounds of those of `columns` that are quantiles, from the runs of one point."""
    found: Quantiles = {}
    for position, column in enumerate(columns):
        if (statistic := bound.statistics.get(column)) and statistic.level:
            values = statistic.of_runs(numbers, outputs.values[~outputs.failed])
            found[position] = partial(quantile_bounds, values, statistic.level)
    return found


def largest_drop(margins: Margins, means: Array, column: int, ends: tuple[float, float]) -> Array:
    """Return by how much each margin can fall if one output's mean moves to either of `ends`."""
    rows = np.tile(means, (3, 1))
    rows[1:, column] = ends
    here, *moved = margins(rows)
    with np.errstate(invalid="ignore"):
        drops = np.where(moved == here, 0, here - moved)
    return np.maximum(np.where(np.isnan(drops), np.inf, drops).max(axis=0), 0)


def _moves(margins: Margins, means: Array, runs: Array) -> Array:
    """Return how far each run moves each margin, to first order: runs × margins."""
    no_inputs = np.zeros((1, 0))
    return linearized(lambda _, rows: margins(rows), no_inputs, means[None], runs, np.array([len(runs)]))


def _standard_errors(moves: Array) -> Array:
    unit = unit_of(moves)
    return unit * np.linalg.norm(moves / unit, axis=0) / np.sqrt(len(moves) * max(len(moves) - 1, 1))


def _tail_reach(moves: Array, tail: float) -> float:
    """Return how far below its estimate a margin may lie, allowing for a tail that the runs did not reach.

    This is the Bayesian bootstrap with one more run at the far end (Gaffke 2005), which for zeros and ones is
    Clopper and Pearson's bound. An output has no known far end, so we extrapolate one in proportion to its
    skewness. Symmetric runs show no sign of a tail, and get none.
    """
    from scipy.special import ndtri

    if not moves.any():
        return 0.0
    runs = len(moves)
    scaled = moves / np.abs(moves).max()
    skewness = np.clip(-np.mean(scaled**3) / np.mean(scaled**2) ** 1.5, 0, MOST_SKEWNESS)
    most_stretch = 1 + EXTRAPOLATION * min(np.sqrt(CALIBRATED_RUNS / runs), 1)
    unseen_drop = -most_stretch * skewness / MOST_SKEWNESS * moves.min()

    nodes = np.arange(QUADRATURE_NODES) + 0.5
    unseen_weight = 1 - (nodes / QUADRATURE_NODES) ** (1 / runs)
    golden_section = (np.sqrt(5) - 1) / 2  # it pairs the two variables' nodes evenly
    seen_drop = _standard_errors(moves[:, None]) * ndtri(nodes * golden_section % 1)
    return float(np.quantile(unseen_weight * unseen_drop + (1 - unseen_weight) * seen_drop, 1 - tail))
