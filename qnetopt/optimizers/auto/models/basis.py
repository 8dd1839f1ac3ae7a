"""The kernel components that are sums of a few functions: polynomials, and a curve per feature.

Each function's variance is its component's, times the relevance of the features that it uses.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from qnetopt.common.arrays import Array

DETAILED = 12  # features, up to which there are products of two, and ripples
# The centres and the width of each feature's radial basis functions.
BUMPS = {"curves": (np.linspace(-0.1, 1.1, 7), 0.22), "ripples": (np.linspace(0, 1, 21), 0.06)}


class Components(NamedTuple):
    plane: Any
    squares: Any
    products: Any
    curves: Any
    ripples: Any


class Basis:
    """For features of the unit cube. Its columns are those of the `Components`, in order."""

    def __init__(self, count: int) -> None:
        self.count, each = count, np.eye(count)
        self.detailed = np.arange(count * (count <= DETAILED))
        self.pairs = np.triu_indices(len(self.detailed))
        uses = Components(
            plane=each,
            squares=each,
            products=each[self.pairs[0]] + each[self.pairs[1]],
            curves=each.repeat(len(BUMPS["curves"][0]), axis=0),
            ripples=each[self.detailed].repeat(len(BUMPS["ripples"][0]), axis=0),
        )
        self.powers = np.vstack(uses)  # functions × features: of the relevances, in each function's variance
        self.component = np.repeat(np.arange(len(uses)), [len(use) for use in uses])
        self.squares = slice(count, 2 * count)

    def __call__(self, features: Array) -> Array:
        steps = 2 * features - 1
        curves, ripples = (
            np.exp(-np.minimum(((inputs[..., None] - centres) / width) ** 2, 60)).reshape(len(inputs), -1)
            for inputs, (centres, width) in zip(
                [features, features[:, self.detailed]], BUMPS.values(), strict=True
            )
        )
        return np.hstack(
            [steps, steps**2, steps[:, self.pairs[0]] * steps[:, self.pairs[1]], curves, ripples]
        )

    def variances(self, components: Components, relevance: Array) -> Array:
        return np.array(components)[self.component] * np.exp(self.powers @ np.log(relevance))

    def weighted(self, functions: Array, deviations: tuple[Array, Array]) -> Array:
        """Each function times its deviation, and then the bowl: the squares, summed with the second part."""
        return np.column_stack([functions * deviations[0], functions[:, self.squares] @ deviations[1]])

    def terms(self, weights: Array, constant: float) -> list[dict[str, Any]]:
        """A weighted sum of the functions, in the forms of `predictor`."""
        components = Components(*(weights[self.component == i] for i in range(len(Components._fields))))
        quadratic = np.diag(components.squares)
        quadratic[self.pairs] += components.products
        polynomial = {"constant": constant, "linear": 2 * components.plane, "quadratic": 4 * quadratic}
        return [{"form": "polynomial", "origin": 0.5} | polynomial] + [
            {
                "form": "gaussian",
                "origin": 0.0,
                "transform": np.eye(self.count, 1, -j) / width,
                "centres": centres[:, None] / width,
                "weights": row,
            }
            for name, (centres, width) in BUMPS.items()
            for j, row in enumerate(getattr(components, name).reshape(-1, len(centres)))
        ]


basis_for = functools.lru_cache(maxsize=4)(Basis)
