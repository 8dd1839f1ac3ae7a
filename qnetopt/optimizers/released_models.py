"""The classes that a model.pkl of format 1 names, reduced to predicting.

Their modules' names stay reserved.
"""

import sys
import types
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.space import Space


class Attributes:
    """Unpickling fills these in."""

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)


class Landscape(Attributes):
    def __call__(self, space: Space, points: Array) -> Array:
        process, features = self.process, space.features(points)
        cloud, known, count = process.cloud, process.inputs, len(process.cloud.centre)
        scale, offsets = np.sqrt(count + round(cloud.odds.sum())), features[:, :count] - cloud.centre
        steps = (
            np.hstack([np.linalg.solve(cloud.root, offsets.T).T, features[:, count:] - cloud.odds]) / scale
        )
        along = offsets / np.linalg.norm(cloud.root, axis=1)
        bumps = np.exp(-((along[..., None] - np.linspace(-2, 2, 5)) ** 2)).reshape(len(along), -1) / scale
        squares, inner = (steps**2).sum(axis=1), steps @ known.steps.T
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
    def __call__(self, space: Space, points: Array) -> Array:
        return self.objective + (space.features(points) - self.features) @ self.slope


class SharedKernelSvr(Attributes):
    def predict(self, features: Array) -> Array:
        squares = ((features[:, None] - self.support) ** 2).sum(axis=2)
        return np.exp(-self.gamma * squares) @ self.weights + self.intercepts


class SumOfUsers(Attributes):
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


def make_importable() -> None:
    for name, classes in MODULES.items():
        module = types.ModuleType(f"qnetopt.optimizers.{name}")
        vars(module).update(classes)
        sys.modules[module.__name__] = module
