"""Fits the terms' models in a region, with earlier data as their prior mean where that predicts better."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.models.goal_model import Function, sample_of
from qnetopt.optimizers.auto.models.term_model import Fit, TermModel, merged
from qnetopt.optimizers.auto.regions import WHOLE_SPACE, Region
from qnetopt.optimizers.estimates import Estimates
from qnetopt.optimizers.observations import Observations

GUIDE_LEAD = 3  # in log likelihood, by which a model must do better without the guides to go without them
GUIDE_DOUBT = 0.25  # the prior's deviation for the guides' weights, which it expects to sum to 1


class Fitted(NamedTuple):
    model: TermModel  # of what the trend leaves
    trend: Function | None
    unguided: TermModel


@dataclass
class Fitter:
    seen: Observations
    rows: Array  # of the observations, which regions count from
    before: dict[str, Fit]
    runs: int  # that this search has made
    guides: Sequence[Function]
    fits: dict[str, Fit] = field(default_factory=dict)  # for the next cycle

    def __call__(self, region: Region, group: Array, estimates: Estimates, guided: bool = True) -> Fitted:
        """Of the terms in `group`."""
        seen, name = self.seen, f"{region.name}, {group[0]} of {estimates.values.shape[1]}"
        sample = sample_of(seen, estimates, self.rows[region.rows], group, robust=True)
        if region.name == WHOLE_SPACE and not seen.noiseless and not sample.diverse:
            sample = merged(sample, sample_of(seen, estimates, self.rows, group, robust=True))
        if not (seen.noiseless or sample.robust or sample.diverse):
            # Two points that a rare event spared at the same seeds would seem to have the very same rate.
            sample = replace(sample, seed_groups=sample.rows)
        if region.remoteness is not None:
            sample = replace(sample, remoteness=region.remoteness[np.searchsorted(self.rows, sample.rows)])
        plain, points = (
            TermModel(sample, region.box, self.before.get(name), self.runs),
            seen.points[sample.rows],
        )
        self.fits[name] = plain.fit
        if guided and sample.robust and self.guides and (trend := _trend(self.guides, points, plain)):
            sample, name = replace(sample, values=sample.values - trend(points)[:, None]), f"{name}, guided"
            model = TermModel(sample, region.box, self.before.get(name), self.runs)
            self.fits[name] = model.fit
            if model.surprise().sum() < plain.surprise().sum() + GUIDE_LEAD:
                return Fitted(model, trend, plain)
        return Fitted(plain, None, plain)


def _trend(guides: Sequence[Function], points: Array, plain: TermModel) -> Function | None:
    """The guides' sum (Kennedy and O'Hagan 2000), with the weights that explain the values best."""
    values = plain.sample.values[:, 0]
    table = np.column_stack([*(guide(points) for guide in guides), values])
    table = (table - table.mean(axis=0)) / (values.std() or 1)
    whitened, count = solve_triangular(plain.process.factor, table, lower=True), len(guides)
    system = np.vstack([whitened, np.column_stack([np.eye(count), np.full(count, 1 / count)]) / GUIDE_DOUBT])
    used = [pair for pair in zip(nnls(system[:, :-1], system[:, -1])[0], guides, strict=True) if pair[0]]

    def trend(points: Array) -> Array:
        return np.sum([weight * guide(points) for weight, guide in used], axis=0)

    return trend if used else None
