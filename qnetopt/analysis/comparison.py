"""Methods side by side. Every method has one objective per repeat, and repeats pair up by their seeds."""

import math
from typing import Any

from qnetopt.common.arrays import Array
from qnetopt.goal.estimates import LEVEL, estimate


def summarize(objectives: Array) -> dict[str, Any]:
    """The interval is Student's. A bootstrap's is far too narrow with few repeats."""
    found = estimate(objectives)
    return {"objectives": objectives, "std": found["sem"] * math.sqrt(len(objectives))} | found


def difference(objectives: Array, leader: Array, pairs: int) -> dict[str, Any]:
    """From the leader, paired. The data chose which of `pairs` this is, so the interval allows for all."""
    found = estimate(objectives - leader, 1 - (1 - LEVEL) / max(pairs, 1))
    low, high = found["interval"]
    return found | {"tie": not (low > 0 or high < 0)}
