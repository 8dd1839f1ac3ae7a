"""Guides as a model's prior mean, as in the multi-fidelity model of Kennedy and O'Hagan (2000)."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.bayesian.view import View

Trend = Callable[[Array], Array]
DOUBT = 0.5  # the prior's deviation for the weights, which it expects to sum to 1


def trend_of(guides: Sequence[Trend], points: Array, plain: View) -> Trend | None:
    """Their sum, with the weights that explain the values best under `plain`'s covariance."""
    table = np.column_stack([*(guide(points) for guide in guides), plain.values])
    table = (table - table.mean(axis=0)) / (plain.values.std() or 1)
    whitened, count = solve_triangular(plain.process.factor, table, lower=True), len(guides)
    prior = np.column_stack([np.eye(count), np.full(count, 1 / count)]) / DOUBT
    system = np.vstack([whitened, prior])
    weights = nnls(system[:, :-1], system[:, -1])[0]
    used = [(weight, guide) for weight, guide in zip(weights, guides, strict=True) if weight]
    return (lambda own: np.sum([weight * guide(own) for weight, guide in used], axis=0)) if used else None
