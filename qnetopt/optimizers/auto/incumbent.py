"""The best point by the models, or their front, among those that surely keep the rules."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError
from qnetopt.goal.fronts import dominating, reference_of, well_spread
from qnetopt.optimizers.auto.climbing import climb, polish
from qnetopt.optimizers.auto.models.goal_model import GoalModel
from qnetopt.space import Space
from qnetopt.space.branches import in_branch_of

INFEASIBLE = -1e290
LEADERS, CHILDREN = 4, 100  # the tried points from which it climbs; and the points of each round
FRONT_SIZE = 40  # points that stand for the front while searching
LEAST_EXTENT, TIE_BREAK = 0.05, 0.01  # of a front, as a share of all values; and the weight of the gains' sum


class Standard(NamedTuple):
    caution: float  # standard deviations that come off the objective
    safety: float  # and off each margin, beyond those of its rule's confidence
    rounds: int  # of climbing the models
    steps: int  # of polishing


SEARCHING = Standard(0, 0, 2, 12)
NEARBY = Standard(
    0, 0, 1, 5
)  # within a search distribution, where the optimum lies a few widths away at most
# A winner is chosen for looking good, so the models flatter it.
FINAL = Standard(1.5, 0.6, 8, 50)


@dataclass(frozen=True)
class Domain:
    """Where points are sought: in each of `spaces`, among the features for which `barred` is 0.

    Where rules on inputs have a penalty, the first space is that in which none is paid.
    """

    spaces: list[Space]
    barred: Callable[[Array], Array]
    branch: Array | None = None  # a point, to whose branch it is confined

    def beyond(self, model: GoalModel, points: Array) -> Array:
        features = model.space.features(points)
        elsewhere = 0 if self.branch is None else ~in_branch_of(model.space, self.branch, points)
        return self.barred(features) + model.outside(features) + elsewhere


def spaces_of(space: Space) -> list[Space]:
    """For a `Domain`."""
    if space.penalized:
        with contextlib.suppress(InputError):
            (strict := space.hardened()).require_room()
            return [strict, space]
    return [space]


@dataclass(frozen=True)
class Incumbent:
    points: Array  # the best point, or a front
    objectives: Array  # as expected
    feasible: bool  # or else it is the point that comes nearest
    leaders: Array  # the best of the points that were tried


@dataclass(frozen=True)
class Rays:
    """Directions from the reference point. How far a front reaches along them gives its hypervolume (Golovin
    and Zhang 2020)."""

    reference: Array
    steps: Array  # rays × objectives

    @classmethod
    def of(cls, model: GoalModel, front: Array, count: int, rng: np.random.Generator) -> "Rays":
        reference = reference_of(front, model.terms.references)
        extent = np.maximum(
            front.max(axis=0) - reference, LEAST_EXTENT * np.ptp(model.typical, axis=0) + 1e-300
        )
        directions = np.abs(rng.standard_normal((count, len(reference)))) + 1e-3
        if len(reference) == 2:  # evenly, since few random ones leave gaps
            angles = np.pi / 2 * (np.arange(count) + rng.uniform(0.02, 0.98, count)) / count
            directions = np.column_stack([np.cos(angles), np.sin(angles)])
        return cls(reference, extent * directions / np.linalg.norm(directions, axis=1, keepdims=True))

    def reach(self, objectives: Array) -> Array:
        """Points × rays."""
        return ((objectives - self.reference)[:, None] / self.steps).min(axis=2)


def feasible_first(merit: Array, shortfall: Array) -> Array:
    """Deb's (2000) order, as one number."""
    shortfall = np.nan_to_num(np.where(np.isfinite(merit), shortfall, np.inf), nan=1e10, posinf=1e10)
    return np.where(shortfall > 0, INFEASIBLE * (1e-6 + np.minimum(shortfall, 1e10)), merit)


def incumbent_of(
    model: GoalModel,
    domain: Domain,
    tried: Array,
    standard: Standard,
    rng: np.random.Generator,
    count: int = FRONT_SIZE,
) -> Incumbent:
    """By the models, from `tried` on. With neither rounds nor steps, it is among those."""
    reach = model.reach + standard.safety * np.minimum(model.reach, 1)
    predict = model.predict if standard.caution or len(reach) else model.predict_means
    edges, met = model.region.steps(model.space), list[tuple[Array, Array, Array]]()

    def assured(points: Array) -> tuple[Array, Array, Array]:
        found = predict(points)
        return (
            model.objectives(found, standard.caution),
            model.slack(found, reach),
            domain.beyond(model, points),
        )

    def judged(points: Array) -> tuple[Array, Array]:
        objectives, slack, beyond = assured(points)
        met.append((points, objectives, np.maximum(-slack, 0).sum(axis=1) + 1e3 * (beyond + (beyond > 0))))
        return met[-1][1:]

    objectives, shortfall = judged(tried)
    leaders = tried[np.lexsort((-objectives[:, 0], shortfall))[:LEADERS]]
    if objectives.shape[1] > 1:
        near = objectives[shortfall <= np.quantile(shortfall, 0.1, method="lower")]
        rays = Rays.of(model, near[dominating(near)], min(2 * count, 2 * CHILDREN), rng)
        extent = rays.steps.max(axis=0)

        def along_rays(points: Array) -> Array:
            objectives, shortfall = judged(points)
            gains = TIE_BREAK * ((objectives - rays.reference) / extent).sum(axis=1, keepdims=True)
            return feasible_first(rays.reach(objectives) + gains, shortfall[:, None])

        climb(model.space, along_rays, tried, 4 * standard.rounds, max(2 * CHILDREN, 3 * count), rng, edges)
    else:
        level, unit = objectives[shortfall.argmin(), 0], np.ptp(model.typical) or 1

        def score(points: Array) -> Array:
            objectives, shortfall = judged(points)
            return feasible_first(objectives, shortfall[:, None])

        def smooth(points: Array) -> tuple[Array, Array]:
            objectives, slack, beyond = assured(points)
            return np.where(
                beyond > 0, INFEASIBLE, np.maximum(objectives[:, 0] - level, -1e9 * unit) / unit
            ), slack

        # Where all is smooth, polishing alone will do for a while.
        rough = model.space.discrete.any() or model.terms.direct[0] < 0 or standard.caution
        for space in domain.spaces * bool(standard.steps):
            starts = space.repair(space.to_unit(leaders), rng)
            points, scores = climb(space, score, starts, standard.rounds * bool(rough), CHILDREN, rng, edges)
            judged(polish(space, smooth, points[scores.argmax()], standard.steps, rng, edges))
    points, objectives, shortfall = map(np.concatenate, zip(*met, strict=True))
    rows, kept = np.lexsort((-objectives[:, 0], shortfall))[:1], np.flatnonzero(shortfall == 0)
    if objectives.shape[1] > 1 and len(kept):
        front = well_spread(objectives[kept], model.terms.references, count)
        rows = kept[front if len(front) else [rays.reach(objectives[kept]).mean(axis=1).argmax()]]
        leaders = points[rows]
    return Incumbent(
        points[rows], model.objectives(model.predict_means(points[rows])), bool(len(kept)), leaders
    )
