"""Methods side by side. Every method has one objective per repeat, and repeats pair up by their seeds."""

import math
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.goal.estimates import LEVEL, estimate, mean_and_sem

RESAMPLES = 10_000


def summarize(objectives: Array) -> dict[str, Any]:
    mean, sem, count = mean_and_sem(objectives)
    spread = {"std": sem * math.sqrt(count), "sem": sem, "interval": bootstrap_interval(objectives)}
    return {"objectives": objectives, "mean": mean} | spread


def bootstrap_interval(values: Array) -> list[float]:
    """Of the mean. Plain percentiles are too narrow for few repeats, so they are expanded by Student's t."""
    from scipy.special import ndtr, stdtrit

    if (count := len(values)) < 2:
        return [math.nan, math.nan]
    means = np.random.default_rng(0).choice(values, (RESAMPLES, count)).mean(axis=1)
    tail = ndtr(-math.sqrt(count / (count - 1)) * stdtrit(count - 1, (1 + LEVEL) / 2))
    return np.quantile(means, [tail, 1 - tail]).tolist()


def difference(objectives: Array, leader: Array, pairs: int) -> dict[str, Any]:
    """From the leader, paired. The data chose which of `pairs` this is, so the interval allows for all."""
    found = estimate(objectives - leader, 1 - (1 - LEVEL) / max(pairs, 1))
    low, high = found["interval"]
    return found | {"tie": not (low > 0 or high < 0)}
