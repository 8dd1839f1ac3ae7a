"""Fits the terms' models in a region, with cheap runs or earlier data where those are a help."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.models.goal_model import Function, sample_of
from qnetopt.optimizers.auto.models.term_model import Fit, Sample, TermModel, merged
from qnetopt.optimizers.auto.regions import WHOLE_SPACE, Region
from qnetopt.optimizers.estimates import Estimates
from qnetopt.optimizers.observations import Observations

GUIDE_LEAD = 3  # in log likelihood, by which a model must do better without the guides to go without them
GUIDE_DOUBT = 0.25  # the prior's deviation for the guides' weights, which it expects to sum to 1
LEAST_CHEAP = 5  # points
# Of the full runs against the cheap: below this slope those mislead, and beyond this factor from 1 they are
# rescaled. The prior weighs as much as full runs that span this share of the cheap ones' variance.
LEAST_SLOPE, SCALED, SLOPE_PRIOR = 0.15, 2, 0.1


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
        if region.name == WHOLE_SPACE and (joint := self._with_cheap_runs(region, group, plain, name)):
            return Fitted(joint, None, joint)
        if guided and sample.robust and self.guides and (trend := _trend(self.guides, points, plain)):
            sample, name = replace(sample, values=sample.values - trend(points)[:, None]), f"{name}, guided"
            model = TermModel(sample, region.box, self.before.get(name), self.runs)
            self.fits[name] = model.fit
            if model.surprise().sum() < plain.surprise().sum() + GUIDE_LEAD:
                return Fitted(model, trend, plain)
        return Fitted(plain, None, plain)

    def _with_cheap_runs(self, region: Region, group: Array, plain: TermModel, name: str) -> TermModel | None:
        """None if the full runs do not rise with the cheap ones, or predict each other better alone."""
        cheap, full = self.seen.cheap, plain.sample
        if not (cheap and cheap.terms and self.seen.terms and cheap.terms.count == self.seen.terms.count):
            return None
        if len(rows := cheap.sound_rows) < LEAST_CHEAP:
            return None
        sample = sample_of(cheap, cheap.estimates, rows, group, robust=False)
        predicted = self._fitted(f"{name}, cheap", sample, region, cheap.made)(full.features)
        if (slopes := _slopes(predicted, full.values, sample.values.var(axis=0))).mean() < LEAST_SLOPE:
            return None
        # A count grows with the effort. And a warp would bend even a constant bias.
        slopes = np.where((slopes < 1 / SCALED) | (slopes > SCALED), np.maximum(slopes, LEAST_SLOPE), 1)
        shift = np.median(full.values - slopes * predicted, axis=0)
        sample = replace(sample, values=slopes * sample.values + shift, spreads=slopes * sample.spreads)
        both = full.beside(sample, cheap.cost)
        joint = self._fitted(f"{name}, both efforts", both, region, cheap.made * self.runs)
        alone_is_better = plain.surprise().sum() + GUIDE_LEAD < joint.surprise()[: len(full.rows)].sum()
        return None if alone_is_better else joint

    def _fitted(self, name: str, sample: Sample, region: Region, runs: float) -> TermModel:
        before = self.before.get(name) or TermModel(sample, region.box, None, runs / 2).fit
        model = TermModel(sample, region.box, before, runs)
        self.fits[name] = model.fit
        return model


def _slopes(predicted: Array, measured: Array, variances: Array) -> Array:
    """Per column, of what was measured against what was predicted. With little to go by, it is 1."""
    predicted, prior = predicted - predicted.mean(axis=0), SLOPE_PRIOR * variances + 1e-300
    return ((predicted * measured).sum(axis=0) + prior) / ((predicted**2).sum(axis=0) + prior)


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
