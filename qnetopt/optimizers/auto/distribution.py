"""A normal distribution in the unit cube, with odds for the choices of each categorical."""

from dataclasses import dataclass, replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.space import Space

LEAST_ODDS = 0.2  # what all categoricals together keep for even odds


@dataclass(frozen=True)
class SearchDistribution:
    """Its spread is given with each draw."""

    space: Space
    centre: Array  # over the dimensions that are not categorical
    odds: Array  # the choices of one categorical after another

    @classmethod
    def at(cls, space: Space, features: Array) -> "SearchDistribution":
        """No choice is ever given up altogether."""
        count, floor = np.count_nonzero(~space.categorical), LEAST_ODDS / max(space.categorical.sum(), 2)
        parts = [np.maximum(odds / odds.sum(), floor / len(odds)) for odds in _split(space, features[count:])]
        return cls(
            space, features[:count], np.concatenate([np.zeros(0), *(odds / odds.sum() for odds in parts)])
        )

    @classmethod
    def around(cls, space: Space, point: Array) -> "SearchDistribution":
        """The point's own choices get half of the odds, and the rest is even."""
        features = space.features(point[None])[0]
        even = cls.at(space, np.ones(len(features)))
        return cls.at(space, features + np.r_[0 * even.centre, even.odds])

    @property
    def features(self) -> Array:
        return np.r_[self.centre, self.odds]

    def draw(self, steps: Array, rng: np.random.Generator) -> Array:
        """A row of the unit cube for each of `steps` from the centre, not yet repaired."""
        space, unit = self.space, np.empty((len(steps), self.space.size))
        unit[:, ~space.categorical] = self.centre + steps
        for j, odds in zip(np.flatnonzero(space.categorical), _split(space, self.odds), strict=True):
            unit[:, j] = (rng.choice(len(odds), len(steps), p=odds) + 0.5) / len(odds)
        return unit

    def sample(self, count: int, root: Array | float, rng: np.random.Generator) -> Array:
        """In pairs of opposite steps. Orthogonal ones measure every direction equally well.

        `root` is the symmetric one of the covariance, or a width.
        """
        shape = ((count + 1) // 2, len(self.centre))
        left, _, right = np.linalg.svd(rng.standard_normal(shape), full_matrices=False)
        steps = mirrored(np.dot(np.sqrt(max(shape)) * left @ right, root))
        return self.space.repair(self.draw(steps[:count], rng), rng)

    def mode(self) -> Array:
        """The likeliest row of the unit cube, as a table of one."""
        space, unit = self.space, np.empty((1, self.space.size))
        unit[0, ~space.categorical] = self.centre
        unit[0, space.categorical] = [(odds.argmax() + 0.5) / len(odds) for odds in _split(space, self.odds)]
        return unit

    def inside(self, rng: np.random.Generator) -> "SearchDistribution":
        """With its centre where the rules on inputs move it to, but not rounded."""
        space, unit = self.space, np.clip(self.mode(), 0, 1)
        unit += space.to_unit(space.repair(unit, rng)) - space.to_unit(space.from_unit(unit))
        return replace(self, centre=np.clip(unit[0, ~space.categorical], 0, 1))


def mirrored(steps: Array) -> Array:
    """Rows 2i and 2i + 1 are opposite."""
    return np.stack([steps, -steps], axis=1).reshape(2 * len(steps), steps.shape[1])


def _split(space: Space, odds: Array) -> list[Array]:
    return np.split(odds, np.cumsum(space.high[space.categorical] + 1).astype(int))[:-1]
