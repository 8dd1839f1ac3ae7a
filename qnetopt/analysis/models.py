"""Models of a finished search's terms. Unlike the search's own, they always follow the mean."""

from dataclasses import replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.models.box import Box
from qnetopt.optimizers.auto.models.goal_model import GoalModel, groups_of, sample_of, typical_of
from qnetopt.optimizers.auto.models.term_model import TermModel
from qnetopt.optimizers.observations import Observations

MODELLED = 260  # points
NEAR_SHARE = 0.8  # of those; the others keep the overall shape in sight


def model_of(
    seen: Observations, focus: Array | None, most: int = MODELLED, before: GoalModel | None = None
) -> GoalModel:
    """Of the points nearest to `focus`, or else of the newest. The fits go on from those `before`."""
    assert seen.terms
    rows, space = seen.sound_rows[::-1], seen.space
    if focus is not None:
        offsets = space.features(seen.points[rows]) - space.features(focus[None])
        rows = rows[np.argsort((offsets**2).sum(axis=1), kind="stable")]
    if len(rows) > most:
        near = int(NEAR_SHARE * most)
        rows = rows[np.r_[:near, np.linspace(near, len(rows) - 1, most - near).astype(int)]]
    groups, box, models = groups_of(seen.terms), Box.of(space), []
    for p, group in enumerate(groups):
        # A folder's table has no single runs, which could show that there is no noise.
        sample = replace(sample_of(seen, seen.estimates, rows, group, robust=False), noisy=True)
        fits, start = (1, before.models[p].fit) if before else (2, None)
        models.append(TermModel.settled(sample, box, fits, start))
    return GoalModel(space, seen.terms, groups, models, typical_of(seen, rows), box)


def objectives_of(model: GoalModel, points: Array) -> tuple[Array, Array, Array, Array]:
    """The objectives and their errors; then each margin's slack, and how much its confidence asks for."""
    found = model.predict(points)
    errors = (model.objectives(found, -1) - model.objectives(found, 1)) / 2
    return model.objectives(found), errors, found.slack, found.slack - model.slack(found, model.reach)
