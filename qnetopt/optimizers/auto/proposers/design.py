"""Points for a search that has no model yet."""

import math

import numpy as np
from scipy.stats import qmc

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.proposers.selection import Selection
from qnetopt.optimizers.observations import Observations
from qnetopt.space import Space

CHOICE, MOST_SPREAD = 4, 300  # candidates per point that is taken; and the points that are chosen with care
PATIENCE = 0.5  # the share of the budget for which it goes on while the objective's terms have not varied
SOBOL_DIMENSIONS = 500  # beyond these, setting up the sequence takes long, and it is no more even than chance


def is_flat(seen: Observations, share: float) -> bool:
    """No model could say where to look, as a term that counts has had one value only, or none."""
    if (terms := seen.terms) is None or not len(merit := seen.merit[np.isfinite(seen.merit)]):
        return True
    constant = ~(np.fmax.reduce(seen.estimates.values) > np.fmin.reduce(seen.estimates.values))
    hopeless = constant[terms.margin_terms] & ~(seen.measured.margins >= 0).any(axis=0)
    silent = len(inner := np.delete(constant, terms.margin_terms)) and inner.all() and share < PATIENCE
    return bool(hopeless.any() or silent or (constant.all() and not np.ptp(merit)))


def propose(seen: Observations, chosen: Selection, repeats_matter: bool, rng: np.random.Generator) -> None:
    """One point is run twice, to show whether there is noise: at once, if the design itself would repeat."""
    points = design(seen.space, chosen.count, np.vstack([seen.points, *chosen.running]), rng)
    if not (seen.noisy or seen.noiseless) and chosen.count > 2:
        untested = [row for row in seen.ranking()[:1] if seen.runs[row] == 1]
        chosen.repeat(seen.points[untested] if seen.made else points[: int(repeats_matter)])
    chosen.add(points)


def middle_of(space: Space, rng: np.random.Generator) -> Array:
    return space.repair(np.full((1, space.size), 0.5), rng)


def design(space: Space, count: int, tried: Array, rng: np.random.Generator) -> Array:
    """The middle, and points of a scrambled Sobol sequence that keep away from `tried` and each other."""
    careful = min(count, MOST_SPREAD)
    points = np.vstack([middle_of(space, rng), _allowed(space, CHOICE * careful, rng)])
    unit, distance, kept = space.to_unit(points), np.full(len(points), np.inf), list[int]()

    def keep_away(place: Array) -> None:
        gaps = np.abs(unit - place)  # across the bounds too, or the corners would be favoured
        np.minimum(distance, (np.minimum(gaps, 1 - gaps) ** 2).sum(axis=1), out=distance)

    for place in space.to_unit(tried[-MOST_SPREAD:]):
        keep_away(place)
    while len(kept) < careful:
        kept.append(int(distance.argmax()) if distance.max() > 0 else int(rng.integers(len(points))))
        keep_away(unit[kept[-1]])
    return np.vstack([points[kept], _allowed(space, count - careful, rng)])


def _allowed(space: Space, count: int, rng: np.random.Generator) -> Array:
    """Uniform points stand in for those of the sequence that break a rule."""
    points = np.zeros((0, space.size))
    if count and space.size <= SOBOL_DIMENSIONS:
        unit = qmc.Sobol(space.size, rng=int(rng.integers(2**62))).random_base2(math.ceil(math.log2(count)))
        points = space.canonical(space.from_unit(unit[:count]))
        points = points[space.allows(points)]
    return np.vstack([points, space.sample(count - len(points), rng)]) if len(points) < count else points
