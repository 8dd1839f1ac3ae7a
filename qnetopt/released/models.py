"""This module holds what only the model.pkl of an earlier release needs.

One of release 1.0.0 names the classes below, which are reduced to predicting. Their modules' names stay
reserved in `qnetopt.optimizers`. One of release 1.1.0 may hold a model for each output, where later ones have
the goal's terms.
"""

import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.goal import Goal
from qnetopt.space import Space


class Attributes:
    """Unpickling fills in the attributes."""

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)


class Landscape(Attributes):
    """This was `auto`'s Gaussian process, whose kernel is a weighted sum of seven."""

    def __call__(self, space: Space, points: Array) -> Array:
        process = self.process
        cloud = process.cloud
        known = process.inputs
        count = len(cloud.centre)
        features = space.features(points)
        scale = np.sqrt(count + round(cloud.odds.sum()))
        offsets = features[:, :count] - cloud.centre
        whitened = np.linalg.solve(cloud.root, offsets.T).T
        steps = np.hstack([whitened, features[:, count:] - cloud.odds]) / scale
        along = offsets / np.linalg.norm(cloud.root, axis=1)
        bumps = np.exp(-((along[..., None] - np.linspace(-2, 2, 5)) ** 2)).reshape(len(along), -1) / scale
        squares = (steps**2).sum(axis=1)
        inner = steps @ known.steps.T
        distance = np.sqrt(np.clip(squares[:, None] + known.squares - 2 * inner, 0, 2500))
        parts = [
            inner,
            np.outer(squares, known.squares),
            (along**2 - 1) / (1.4 * scale) @ known.curves.T,
            bumps @ known.bumps.T,
            inner**2,
            (1 + distance + distance**2 / 3) * np.exp(-distance),
            (1 + 3 * distance) * np.exp(-3 * distance),
        ]
        latent = (10 + np.tensordot(process.sizes[: len(parts)], parts, 1)) @ process.weights
        warped = np.clip(process.offset + process.scale * latent, -100, 100)
        return process.warp.middle + process.warp.knee * np.sinh(warped) - space.penalty(points)


class Plane(Attributes):
    """This was `auto`'s linear model for many parameters."""

    def __call__(self, space: Space, points: Array) -> Array:
        return self.objective + (space.features(points) - self.features) @ self.slope


class SharedKernelSvr(Attributes):
    """This was `surrogate`'s support vector regression, with an output for each user."""

    def predict(self, features: Array) -> Array:
        squares = ((features[:, None] - self.support) ** 2).sum(axis=2)
        return np.exp(-self.gamma * squares) @ self.weights + self.intercepts


class SumOfUsers(Attributes):
    """This was `surrogate`'s objective: the sum of a model's values for the users."""

    def __call__(self, space: Space, points: Array) -> Array:
        sums = [self.model.predict(row[None]).sum() for row in space.features(points)]
        return self.scale * np.array(sums) + self.offset - space.penalty(points)


MODULES: dict[str, dict[str, type]] = {
    "auto.local": {"Landscape": Landscape},
    "auto.process": {"Process": Attributes, "Inputs": Attributes},
    "auto.cloud": {"Cloud": Attributes},
    "auto.warp": {"Warp": Attributes},
    "auto.fences": {"Fences": Attributes},
    "auto.slopes": {"Plane": Plane},
    "regressors": {"SumOfUsers": SumOfUsers, "SharedKernelSvr": SharedKernelSvr},
}


def objectives_of_outputs(
    model: dict[str, Any], goal: Goal, points: Array, predict: Callable[[dict[str, Any], Array], Array]
) -> Array:
    """Return the goal's objectives from release 1.1.0's `outputs`: a model for each of the `columns`."""
    means = np.zeros((len(points), max(model["columns"], default=0) + 1))
    for column, output in zip(model["columns"], model["outputs"], strict=True):
        means[:, column] = predict(output, goal.space.features(points))
    return goal.bind(model["users"], model["metrics"]).objectives(goal.space.numbers(points), means)


def make_importable() -> None:
    """Let pickle find the classes under the names of their modules in release 1.0.0."""
    for name, classes in MODULES.items():
        module = types.ModuleType(f"qnetopt.optimizers.{name}")
        vars(module).update(classes)
        sys.modules[module.__name__] = module
