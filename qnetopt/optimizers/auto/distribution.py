"""The distribution that a cycle's points are drawn from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.models.frame import Frame
from qnetopt.space import Space

FIRST_WIDTH, WIDEST, NARROWEST = 0.25, 0.4, 1e-10  # shares of a range
THINNEST = 0.1  # a width that is read off points, as a share of the largest
INTENDED = 0.2  # of the intended spread, which is added to what repairs have left of it
LEAST_ODDS = 0.2  # what all categoricals together keep for even odds
RATE, ODDS_RATE = 0.7, 0.25  # how much of a change in shape, and in odds, one cycle takes on


@dataclass(frozen=True)
class SearchDistribution(Frame):
    """A normal distribution in the unit cube, and odds for the choices of each categorical.

    If `root` is one width per dimension, its steps have just that length.
    """

    @classmethod
    def around(cls, space: Space, point: Array | None, tilted: bool) -> "SearchDistribution":
        """Without a point, around the middle of the space."""
        unit = np.full(space.size, 0.5) if point is None else space.to_unit(point)
        centre = unit[~space.categorical]
        widths = np.full(len(centre), FIRST_WIDTH)
        odds = normalized(space, np.ones(int((space.high[space.categorical] + 1).sum())))
        if point is not None:
            odds = (odds + space.features(point[None])[0, len(centre) :]) / 2
        return cls(centre, np.diag(widths) if tilted else widths, odds)

    @classmethod
    def of(cls, space: Space, points: Array, tilted: bool) -> "SearchDistribution":
        """About the one that these points were drawn from."""
        features, count = space.features(points), np.count_nonzero(~space.categorical)
        mean, widths = features.mean(axis=0), features[:, :count].std(axis=0)
        widths = np.clip(widths, max(THINNEST * widths.max(initial=0), NARROWEST), WIDEST)
        return cls(mean[:count], np.diag(widths) if tilted else widths, normalized(space, mean[count:]))

    def draw(self, space: Space, count: int, rng: np.random.Generator) -> Array:
        """Rows of the unit cube, not yet repaired. Rows 2i and 2i + 1 take opposite steps."""
        shape = ((count + 1) // 2, len(self.centre))
        if self.root.ndim == 2:  # orthogonal steps measure every direction equally well
            left, _, right = np.linalg.svd(rng.standard_normal(shape), full_matrices=False)
            steps = np.sqrt(max(shape)) * left @ right @ self.root.T
        else:
            steps = rng.choice([-1.0, 1.0], shape) * self.root
        both = np.stack([steps, -steps], axis=1).reshape(2 * shape[0], shape[1])
        unit = np.empty((count, space.size))
        unit[:, ~space.categorical] = self.centre + both[:count]
        for j, odds in zip(np.flatnonzero(space.categorical), by_categorical(space, self.odds), strict=True):
            unit[:, j] = (rng.choice(len(odds), count, p=odds) + 0.5) / len(odds)
        return unit

    def mode(self, space: Space) -> Array:
        """The likeliest row, as a table of one."""
        unit = np.empty((1, space.size))
        unit[0, ~space.categorical] = self.centre
        unit[0, space.categorical] = [
            (own.argmax() + 0.5) / len(own) for own in by_categorical(space, self.odds)
        ]
        return unit

    def inside(self, space: Space, repair: Callable[[Array], Array]) -> "SearchDistribution":
        """With its centre where `repair` moves it to, but not rounded."""
        unit = np.clip(self.mode(space), 0, 1)
        unit += space.to_unit(repair(unit)) - space.to_unit(space.from_unit(unit))
        return replace(self, centre=np.clip(unit[0, ~space.categorical], 0, 1))

    def as_found(self, features: Array) -> "SearchDistribution":
        """With the spread that its points have after bounds, constraints and rounding have moved them."""
        steps = (features[:, : len(self.centre)] - self.centre).T / np.sqrt(len(features))
        directions, widths, _ = np.linalg.svd(np.hstack([INTENDED * self.root, steps]), full_matrices=False)
        return replace(self, root=directions * widths)

    def towards(
        self, space: Space, found: Frame, features: Array, weights: Array, growth: float, haste: float = 1
    ) -> "SearchDistribution":
        """Move and reshape by how the weighted points differ from all of them, measured in `found`.

        Even weights change nothing, so bounds and constraints cannot shrink the distribution by themselves.
        """
        steps, excess = found.whiten(features), weights - 1 / len(weights)
        sizes, directions = np.linalg.eigh(steps.T @ (steps * excess[:, None]))
        stretch = directions * np.exp(haste * RATE * (np.clip(sizes, -1, 1) + growth) / 2) @ directions.T
        directions, widths, _ = np.linalg.svd(found.root @ stretch @ np.linalg.solve(found.root, self.root))
        odds = self.odds + min(haste, 1) * ODDS_RATE * (weights @ features[:, len(self.centre) :] - self.odds)
        centre = self.centre + found.root @ (excess @ steps)
        return SearchDistribution(
            centre, directions * np.clip(widths, NARROWEST, WIDEST), normalized(space, odds)
        )


def by_categorical(space: Space, values: Array) -> list[Array]:
    return np.split(values, np.cumsum(space.high[space.categorical] + 1).astype(int))[:-1]


def normalized(space: Space, odds: Array) -> Array:
    """No choice is ever given up altogether."""
    floor = LEAST_ODDS / max(space.categorical.sum(), 2)
    parts = [np.maximum(own / own.sum(), floor / len(own)) for own in by_categorical(space, odds)]
    return np.concatenate([np.zeros(0), *(own / own.sum() for own in parts)])
