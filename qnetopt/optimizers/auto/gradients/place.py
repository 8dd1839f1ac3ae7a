"""This module holds the ascent's iterate: a centre in the unit cube, and probabilities for the choices."""

from dataclasses import dataclass, replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.space import Space

# The categoricals share this much probability as a floor, so that every choice is still tried.
LEAST_ODDS = 0.2


@dataclass(frozen=True)
class Place:
    """A place is a point whose categorical dimensions have a probability for each choice."""

    space: Space
    centre: Array  # over the dimensions that are not categorical
    odds: Array  # the choices of one categorical after another

    @classmethod
    def at(cls, space: Space, features: Array) -> "Place":
        """Return the place with these features, except that no choice is given up altogether."""
        ordered = np.count_nonzero(~space.categorical)
        floor = LEAST_ODDS / max(space.categorical.sum(), 2)
        parts = [np.zeros(0)]
        for odds in _split(space, features[ordered:]):
            raised = np.maximum(odds / odds.sum(), floor / len(odds))
            parts.append(raised / raised.sum())
        return cls(space, features[:ordered], np.concatenate(parts))

    @classmethod
    def around(cls, space: Space, point: Array) -> "Place":
        """Return the place at a point. Its own choices get half of the odds, and the rest is even."""
        features = space.features(point[None])[0]
        even = cls.at(space, np.ones(len(features)))
        return cls.at(space, features + np.r_[np.zeros(len(even.centre)), even.odds])

    @property
    def features(self) -> Array:
        return np.r_[self.centre, self.odds]

    def draw(self, steps: Array, rng: np.random.Generator) -> Array:
        """Return a row of the unit cube for each step from the centre, not yet repaired."""
        space = self.space
        unit = np.empty((len(steps), space.size))
        unit[:, ~space.categorical] = self.centre + steps
        for j, odds in zip(np.flatnonzero(space.categorical), _split(space, self.odds), strict=True):
            unit[:, j] = (rng.choice(len(odds), len(steps), p=odds) + 0.5) / len(odds)
        return unit

    def mode(self) -> Array:
        """Return the most probable point in the unit cube, as a table of one row."""
        space = self.space
        unit = np.empty((1, space.size))
        unit[0, ~space.categorical] = self.centre
        unit[0, space.categorical] = [(odds.argmax() + 0.5) / len(odds) for odds in _split(space, self.odds)]
        return unit

    def inside(self, rng: np.random.Generator) -> "Place":
        """Return the place with its centre moved within the constraints on inputs, but not rounded."""
        space = self.space
        unit = np.clip(self.mode(), 0, 1)
        unit += space.to_unit(space.repair(unit, rng)) - space.to_unit(space.from_unit(unit))
        return replace(self, centre=np.clip(unit[0, ~space.categorical], 0, 1))


def _split(space: Space, odds: Array) -> list[Array]:
    """Return the choices' probabilities as one array for each categorical."""
    return np.split(odds, np.cumsum(space.high[space.categorical] + 1).astype(int))[:-1]
