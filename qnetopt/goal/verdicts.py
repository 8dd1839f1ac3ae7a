"""Whether a point keeps a constraint: `met`, `broken` or `unclear`."""

import math
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.goal.bound import BoundGoal
from qnetopt.goal.bounds import (
    Margins,
    Quantiles,
    counts_events,
    is_binary,
    largest_drop,
    lower_bounds_with_quantiles,
    quantiles_among,
)
from qnetopt.goal.constraints import ResolvedConstraint
from qnetopt.goal.goal import Assumptions
from qnetopt.goal.missing import possible_means
from qnetopt.goal.outputs import Outputs
from qnetopt.goal.uncertainty import Estimate, estimate_of


def verdict_on_inputs(constraint: ResolvedConstraint, numbers: Array, allowed: bool) -> dict[str, Any]:
    """Judge a constraint on inputs. At a point that the space has `allowed`, a miss is only rounding."""
    margin = float(constraint(numbers).min())
    if allowed:
        margin = max(margin, 0.0)
    return {
        "rule": constraint.written.rule,
        "margin": {"mean": margin + 0.0, "sem": 0.0},
        "verdict": "met" if margin >= 0 else "broken",
    }


def verdict_on_outputs(
    bound: BoundGoal,
    constraint: ResolvedConstraint,
    numbers: Array,
    outputs: Outputs,
    assumptions: Assumptions,
    risk_share: float,
) -> dict[str, Any]:
    """Judge a constraint on outputs by one point's runs.

    The margin's `bounds` each hold with the constraint's confidence. Where the number of runs grows until the
    verdict is clear, each look at them gets only its `risk_share` of the chance to be wrong.
    """
    least = constraint.least()
    columns = least.reads("output")
    margin = estimate_of(least, columns, numbers, outputs)
    found: dict[str, Any] = {"rule": constraint.written.rule, "margin": margin.to_json()}
    del found["margin"]["interval"]
    if not math.isfinite(margin.mean):
        return found | {"verdict": "met" if margin.mean > 0 else "broken"}

    def margins(means: Array) -> Array:
        all_means = np.zeros((len(means), outputs.values.shape[1]))
        all_means[:, columns] = means
        return constraint(numbers, all_means)

    tail = 1 - constraint.written.confidence
    quantiles = quantiles_among(bound, columns, numbers, outputs)
    of_means = np.delete(margin.runs, list(quantiles), axis=1)
    on_events = not assumptions.deterministic and any(map(counts_events, of_means.T))
    if on_events:
        tail *= risk_share
    low = high = margin.mean
    if not assumptions.deterministic:
        low, high = _bounds(margin, margins, tail, quantiles)
    found["margin"]["bounds"] = [low, high]

    on_strict_edge = high == margin.mean == 0 and margins(margin.means[None]).min() < 0
    if high < 0 or on_strict_edge:
        return found | {"verdict": "broken"}
    if not low >= 0:
        return found | {"verdict": "unclear", "cause": "few_events" if on_events else "noise"}
    if not assumptions.ignore_undefined:
        ranges = [possible_means(outputs, column) for column in columns]
        drops = [largest_drop(margins, margin.means, i, ends) for i, ends in enumerate(ranges) if ends]
        room = margins(margin.means[None])[0] - (margin.mean - low)
        if (np.sum(drops, axis=0) > np.maximum(room, 0)).any():
            return found | {"verdict": "unclear", "cause": "missing_runs"}
    return found | {"verdict": "met"}


def _bounds(margin: Estimate, margins: Margins, tail: float, quantiles: Quantiles) -> tuple[float, float]:
    """Return the lower and the upper bound on the least of a constraint's margins."""
    if tail == 0.5:
        return margin.mean, margin.mean
    lows = lower_bounds_with_quantiles(margins, margin.means, margin.runs, tail, quantiles)
    low = lows.min()
    # Any margin that is in doubt can break the constraint, so those share the chance of doing so wrongly.
    count = max(int(np.count_nonzero(lows < 0)), 1)
    negated_highs = lower_bounds_with_quantiles(
        lambda means: -margins(means), margin.means, margin.runs, tail / count, quantiles
    )
    high = -negated_highs.max()
    if margin.sem == 0 or is_binary(margin.runs) or quantiles:
        return float(low), float(high)
    resampled_low, resampled_high = margin.bounds(tail)  # these allow for curvature and kinks
    return float(np.minimum(low, resampled_low)), float(np.maximum(high, resampled_high))
