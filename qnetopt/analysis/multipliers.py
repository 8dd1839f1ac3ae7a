"""What binding rules cost: their Lagrange multipliers, from slopes at the winner."""

import numpy as np

from qnetopt.common.arrays import Array

NEAR, LEAST = 0.12, 3  # of a range: the points that give a slope; but at least so many
MISFIT = 0.1  # of a parabola, as a share of the change, at that distance
DRAWS = 200


def slope_of(steps: Array, changes: Array, errors: Array) -> tuple[float, float]:
    """At 0, with its error, of a parabola through the origin."""
    rows = np.flatnonzero(np.isfinite(changes + errors))
    rows = rows[np.argsort(np.abs(steps[rows]))][: max(np.count_nonzero(np.abs(steps[rows]) <= NEAR), LEAST)]
    if not len(rows):
        return np.nan, np.nan
    steps, changes = steps[rows], changes[rows]
    if not (unit := np.abs(changes).max()):
        return 0.0, 0.0
    doubt = np.hypot(errors[rows], MISFIT * (steps / NEAR) ** 2 * np.abs(changes)) / unit + 1e-7
    solver = np.linalg.pinv(steps[:, None] ** np.arange(1, min(len(rows), 2) + 1) / doubt[:, None])[0]
    return float(solver @ (changes / doubt)), float(unit * np.linalg.norm(solver))


def multipliers(slopes: Array, errors: Array) -> tuple[Array, Array]:
    """Per rule, the objective's gain for each unit of margin given up, and its error.

    The tables have a row per parameter: the objective's slope, then each margin's. At an optimum the first is
    a sum of the others (Karush, Kuhn and Tucker). Slopes that disagree widen the error.
    """
    from scipy.optimize import nnls

    rng, units = np.random.default_rng(0), np.abs(slopes).max(axis=0) + 1e-300
    slopes, errors = slopes / units, errors / units

    def solved(table: Array, doubt: Array) -> Array:
        return nnls(-table[:, 1:] / doubt[:, None], table[:, 0] / doubt)[0]

    first = solved(slopes, np.ones(len(slopes)))
    doubt = np.sqrt(errors[:, 0] ** 2 + errors[:, 1:] ** 2 @ first**2)
    misses = slopes[:, 0] + slopes[:, 1:] @ first
    spare = len(slopes) - np.count_nonzero(first)
    misfit = np.sqrt(max(np.sum(misses**2 - doubt**2), 0) / spare) if spare > 0 else 0
    doubt, errors = (
        np.hypot(doubt, misfit) + 1e-9,
        np.column_stack([np.hypot(errors[:, 0], misfit), errors[:, 1:]]),
    )
    draws = [solved(slopes + errors * rng.standard_normal(slopes.shape), doubt) for _ in range(DRAWS)]
    return solved(slopes, doubt) * units[0] / units[1:], np.std(draws, axis=0) * units[0] / units[1:]
