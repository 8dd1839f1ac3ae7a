"""Where a model has to hold, and which points it learns from. A Gaussian process can take a few hundred."""

from dataclasses import dataclass

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.models.box import Box, valley_of
from qnetopt.optimizers.auto.neighbours import Neighbours
from qnetopt.optimizers.auto.state import Ellipsoid
from qnetopt.space import Space

MODELLED, MODELLED_EACH = 200, 3  # points, at most; or so many per dimension that matters
LOCAL_SHARE = 0.5  # of the points, at most, are in the trust region
LOCAL_POINTS, LOCAL_EACH = 20, 8  # and at most this many: in all, and per dimension that matters
VALLEY_SHARE = 0.75  # of as many, the best nearby, show a valley
AROUND_EACH, AROUND = 20, (100, 240)  # points around a search distribution: per dimension, and their limits
LEAN_RUNS, LEANEST = 4, 0.55  # runs per point, beyond which fewer points will do; and their least share
REMOTE = 2  # of the distribution's widths, at which a point's remoteness is 1
OUTSKIRTS = 0.15  # points from beyond a crowded centre, as a share of those from within it
WHOLE_SPACE = "whole space"


@dataclass(frozen=True)
class Region:
    name: str  # under which its models' fits are kept
    box: Box
    rows: Array  # of the neighbours, the nearest first where it has a centre
    remoteness: Array | None = None  # per neighbour


def capacity(neighbours: Neighbours) -> int:
    return max(MODELLED, int(MODELLED_EACH * neighbours.dimensions))


def whole_space(space: Space, neighbours: Neighbours, incumbents: Array | None, runs: Array) -> Region:
    rows = np.arange(len(runs))
    if len(rows) > capacity(neighbours):
        best = neighbours.features[[neighbours.scores.argmax()]]
        rows = neighbours.sample(
            best if incumbents is None else space.features(incumbents), capacity(neighbours), runs
        )
    return Region(WHOLE_SPACE, Box.of(space), rows)


def trust_region(space: Space, neighbours: Neighbours, point: Array) -> Region | None:
    """Around `point`, and along the good points' valley if they lie in one. None with too few points."""
    features, merit, dimensions = neighbours.features, neighbours.scores, neighbours.dimensions
    count = int(
        min(LOCAL_SHARE * min(len(merit), capacity(neighbours)), LOCAL_POINTS + LOCAL_EACH * dimensions)
    )
    if count < LOCAL_EACH + 2 * dimensions:
        return None
    near = neighbours.nearest(centre := space.features(point[None]))[: 2 * count]
    good = near[np.argsort(-merit[near], kind="stable")[: int(VALLEY_SHARE * count)]]
    if (valley := valley_of(space, features[good] - centre)) is not None:
        near = np.argsort(np.linalg.norm((features - centre) @ np.linalg.inv(valley), axis=1), kind="stable")
    if not np.ptp(merit[near := near[:count]]):
        return None
    box = Box.around(space, centre[0], features[near], valley)
    return Region("trust region" if valley is None else "valley", box, near)


def around(space: Space, neighbours: Neighbours, ellipsoid: Ellipsoid, latest_runs: Array) -> Region:
    """In the search distribution's own coordinates. `latest_runs` has the newest points' last.

    Where it holds too many points, a few outer ones join the innermost, or a model would miss a cliff there.
    They must not take the place of inner ones, which give the model its precision.
    """
    count, offsets = len(ellipsoid.root), neighbours.features - ellipsoid.features
    steps = np.hstack([np.linalg.solve(ellipsoid.root, offsets[:, :count].T).T, offsets[:, count:]])
    lean = np.clip(LEAN_RUNS / max(np.median(latest_runs[-AROUND_EACH:]), 1), LEANEST, 1)
    remoteness = np.sqrt((steps**2).sum(axis=1) / space.size) / REMOTE
    order = np.argsort(remoteness, kind="stable")
    inner = order[: int(lean * np.clip(AROUND_EACH * space.size, *AROUND))]
    outer = order[len(inner) : int(np.sum(remoteness <= 1))]
    added = min(len(outer), int(OUTSKIRTS * len(inner)))
    rows = np.r_[inner, outer[np.arange(1, added + 1) * len(outer) // max(added, 1) - 1]]
    reach = max(np.quantile(np.abs(steps[rows, :count]).max(axis=1, initial=0), 0.8), REMOTE)
    box = Box(ellipsoid.features[:count], 2 * reach * ellipsoid.root)
    return Region("distribution", box, rows, remoteness)
