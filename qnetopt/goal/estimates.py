"""Means with their errors."""

import math
from collections.abc import Sequence

import numpy as np

from qnetopt.common.arrays import Array, unit_of
from qnetopt.common.results import Figure

LEVEL = 0.95


def mean_and_sem(values: Array) -> tuple[float, float, int]:
    """Of the values that are not NaN, and their number."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return (float(values[0]) if len(values) else math.nan), math.nan, len(values)
    offsets = values - values[0]  # so that equal values give an error of exactly zero
    unit = unit_of(offsets)
    sem = unit * (offsets / unit).std(ddof=1) / math.sqrt(len(values))
    return float(values[0] + offsets.mean()), float(sem), len(values)


def estimate(values: Array, level: float = LEVEL) -> Figure:
    """The mean, its standard error and Student's interval."""
    from scipy.special import stdtrit

    mean, sem, count = mean_and_sem(values)
    reach = float(stdtrit(max(count - 1, 1), (1 + level) / 2)) * sem
    return {"mean": mean, "sem": sem, "interval": [mean - reach, mean + reach]}


def estimates(names: Sequence[str], table: Array) -> dict[str, Figure]:
    """Per column. One that only some rows define says how many `runs` those are."""
    found = {}
    for name, column in zip(names, table.T, strict=True):
        mean, sem, runs = mean_and_sem(column)
        found[name] = (
            Figure(mean=mean, sem=sem, runs=runs) if runs < len(table) else Figure(mean=mean, sem=sem)
        )
    return found
