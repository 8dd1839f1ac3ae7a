"""A search's points as models of its outputs see them, which is free of the luck in each point's own runs."""

from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.goal import Goal
from qnetopt.optimizers.models.output_models import Fits
from qnetopt.optimizers.outlook import MODELLED, Outlook
from qnetopt.optimizers.pooled import Pooled

MOST_PARTS = 16  # each with models of its own


class Smoothed(NamedTuple):
    """A row per point. NaN and an infinite shortfall where every run failed."""

    objectives: Array  # higher is better
    errors: Array
    shortfall: Array  # 0 where the models say that the rules hold, with their confidence


def smoothed(goal: Goal, pooled: Pooled) -> Smoothed:
    sound, features = np.flatnonzero(pooled.failed < pooled.runs), goal.space.features(pooled.points)
    parts = [sound]
    while len(parts) < MOST_PARTS and len(largest := max(parts, key=len)) > 0.8 * MODELLED:
        ordered = largest[
            np.argsort(features[largest, features[largest].std(axis=0).argmax()], kind="stable")
        ]
        parts = [part for part in parts if part is not largest] + np.array_split(ordered, 2)
    count = len(goal.labels(pooled.users))
    found = Smoothed(
        unknown := np.full((len(features), count), np.nan), unknown.copy(), np.full(len(features), np.inf)
    )
    fits: Fits = {}
    for part in parts:
        middle = part[((features[part] - np.median(features[part], axis=0)) ** 2).sum(axis=1).argmin()]
        outlook = Outlook.of(goal, pooled, sound, pooled.points[middle] if len(parts) > 1 else None, fits)
        fits = outlook.models.fits
        for rows in np.array_split(part, len(part) // 2000 + 1):
            found.objectives[rows], found.errors[rows] = outlook.expected(pooled.points[rows])[0]
            found.shortfall[rows] = outlook.assured(pooled.points[rows], 0)[1]
    return found
