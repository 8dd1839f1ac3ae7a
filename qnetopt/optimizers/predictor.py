"""A model.pkl holds one `Predictor` and plain arrays. The class's module, name and forms never change.

A model is a dict. Its `terms` are functions of `Space.features`, and add up. Their sum is multiplied by
`scale` and shifted by `offset`. With a `warp` of [middle, knee], that y becomes middle + knee·sinh(y), or
with `softplus`, middle + knee·ln(1 + exp(y)). The penalties come off last, unless the model says
`"penalized": False`.

A model with a `floor` predicts no less than that. One with a `box` of [centre, edges] takes its first
features in those coordinates, and one with `input_warps` warps them. A prediction stays within any `limits`.

`auto` stores such a dict for each of the goal's terms, as `parts`. Each of its `objectives` is a sum of
formulas, whose outputs are the parts.

Release 1.1.0 stored a user's goal as `outputs`: a dict for each of its `columns` among the `users` and
`metrics`. With `exponential`, an output is that sign times exp(y).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.goal import Goal
from qnetopt.goal.formula import Formula
from qnetopt.released.models import make_importable, objectives_of_outputs
from qnetopt.space import Space

Model = dict[str, Any] | Callable[[Space, Array], Array]  # a plugin may store a function of its own
RADIAL: dict[str, Callable[[Array], Array]] = {
    "gaussian": lambda r: np.exp(-(r**2)),
    "matern32": lambda r: (1 + r) * np.exp(-r),
    "matern52": lambda r: (1 + r + r**2 / 3) * np.exp(-r),
}

make_importable()  # a pickle names this module first


@dataclass(frozen=True)
class Predictor:
    """A predictor gives the objective that a finished search's model expects at any point."""

    space: dict[str, Any]
    model: Model  # of the objective to maximize
    sign: float = 1.0
    goal: dict[str, Any] | None = None

    def predict(self, points: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> Array:
        """Return the objective expected at one point, such as `{"alpha": [...]}`, or at each of a list.

        With several objectives, there is a row of them per point.
        """
        goal = Goal.from_json(self.space, self.goal or {})
        space = goal.space
        listed = [points] if isinstance(points, Mapping) else points
        rows = np.array([space.encode(point) for point in listed])
        if callable(self.model):
            return self.sign * self.model(space, rows)
        if "parts" in self.model:
            values = _of_parts(self.model, goal, rows)
        elif "outputs" in self.model:
            values = objectives_of_outputs(self.model, goal, rows, predicted)
        else:
            penalty = space.penalty(rows) if self.model.get("penalized", True) else 0
            return self.sign * (predicted(self.model, space.features(rows)) - penalty)
        several = goal.objectives if isinstance(goal.objectives, list) else []
        signs = np.array([target.sign for target in several] or self.sign)
        values = signs * (values - space.penalty(rows)[:, None])
        return values if goal.several else values[:, 0]


def _of_parts(model: dict[str, Any], goal: Goal, points: Array) -> Array:
    """Return the objectives, as points × objectives, from the models of the goal's terms."""
    numbers = goal.space.numbers(points)
    features = goal.space.features(points)
    parts = np.reshape([predicted(part, features) for part in model["parts"]], (-1, len(points))).T
    return np.hstack(
        [sum(Formula.from_plain(half)(numbers, parts) for half in both) for both in model["objectives"]]
    )


def predicted(model: dict[str, Any], features: Array) -> Array:
    """Return a model's value at each row of features, before any penalty."""
    if "box" in model:
        centre, edges = model["box"]
        count = len(centre)
        inside = np.linalg.solve(edges.T, (features[:, :count] - centre).T).T + 0.5
        features = np.hstack([inside, features[:, count:]])
    if "input_warps" in model:
        warps = np.where(np.abs(model["input_warps"]) < 1e-4, 1e-4, model["input_warps"])
        stretched = np.log1p(np.expm1(warps) * features[:, : len(warps)]) / warps
        features = np.hstack([stretched, features[:, len(warps) :]])
    total = sum((_term(term, features) for term in model["terms"]), np.zeros(len(features)))
    total = model.get("offset", 0) + model.get("scale", 1) * total
    if "warp" not in model:
        return model["exponential"] * np.exp(total) if "exponential" in model else total
    middle, knee = model["warp"]
    limits = model.get("limits", [model.get("floor", -np.inf), np.inf])
    bent = np.logaddexp(0, total) if model.get("softplus") else np.sinh(np.clip(total, -100, 100))
    return np.clip(middle + knee * bent, *limits)


def _term(term: dict[str, Any], features: Array) -> Array:
    """Return one term's value at each row of features."""
    if term["form"] == "tree":
        return _tree(term, features.astype(np.float32))  # the precision in which it was fitted
    steps = features - term["origin"]
    if term["form"] == "cosines":  # the weights are frequencies × the first features
        waves = np.cos(steps[:, None, : term["weights"].shape[1]] * term["frequencies"][:, None])
        return np.einsum("ikj,kj->i", waves, term["weights"])
    if term["form"] == "polynomial":
        curved = np.einsum("ij,ij->i", steps @ term["quadratic"], steps) if "quadratic" in term else 0
        return term["constant"] + steps @ term["linear"] + curved
    transform = term["transform"]
    centres = np.asarray(term["centres"], float)
    steps = steps @ transform if np.ndim(transform) else steps * transform
    squares = (steps**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * steps @ centres.T
    return RADIAL[term["form"]](np.sqrt(np.maximum(squares, 0))) @ term["weights"]


def _tree(tree: dict[str, Any], features: Array) -> Array:
    """Return the value of each row's leaf. Node 0 is the root, and a leaf's `left` child is −1."""
    nodes = np.zeros(len(features), int)
    while len(rows := np.flatnonzero(tree["left"][nodes] >= 0)):
        at = nodes[rows]
        left = features[rows, tree["feature"][at]] <= tree["threshold"][at]
        nodes[rows] = np.where(left, tree["left"][at], tree["right"][at])
    return tree["value"][nodes]
