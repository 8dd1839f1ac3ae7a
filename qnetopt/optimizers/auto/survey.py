"""Points for a search that has no model yet."""

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.space import Space

CHOICE, MOST_SPREAD = 4, 300  # uniform points per one that is taken; and the points that are chosen with care


def survey(space: Space, count: int, tried: Array, rng: np.random.Generator) -> Array:
    """The middle, and points that keep away from each other and from `tried`, across the bounds too."""
    careful = min(count, MOST_SPREAD)
    points = np.vstack(
        [space.repair(np.full((1, space.size), 0.5), rng), space.sample(CHOICE * careful, rng)]
    )
    unit, distance = space.to_unit(points), np.full(len(points), np.inf)
    kept: list[int] = []

    def keep_away(place: Array) -> None:
        gaps = np.abs(unit - place)
        np.minimum(distance, (np.minimum(gaps, 1 - gaps) ** 2).sum(axis=1), out=distance)

    for place in space.to_unit(tried[-MOST_SPREAD:]):
        keep_away(place)
    while len(kept) < careful:
        kept.append(int(distance.argmax()) if distance.max() > 0 else int(rng.integers(len(points))))
        keep_away(unit[kept[-1]])
    return np.vstack([points[kept], space.sample(count - careful, rng)])
