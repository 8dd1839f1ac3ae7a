"""Holds the training data of one term's model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.box import Box
from qnetopt.models.hyperparameters import Prior
from qnetopt.models.kernel import Inputs, warped
from qnetopt.models.term_runs import TermRuns

# This multiplies the prior variances of a loss's chance, which tends to set in steeply if it varies at all.
LOSS_CHANCE_VARIANCE = 300
LOSS_CHANCE_LENGTH = 0.3  # and this multiplies its length scale, for the same reason

Trend = Callable[[Array], Array]  # from points to values of variance 1, which may or may not be of use


@dataclass(frozen=True)
class Frame:
    """Turns points into the inputs of a Gaussian process."""

    box: Box
    trends: Sequence[Trend] = ()
    acting: Array | None = None  # marks the features that can act on the term, unless all can

    def __call__(self, points: Array, cheap: Array | bool = False, features: Array | None = None) -> Inputs:
        """Return the inputs. `features` may give the points' own, or stand in for them."""
        if features is None:
            features = self.box.space.features(points)
        trends = np.reshape([trend(points) for trend in self.trends], (len(self.trends), len(points))).T
        features = self.box(features)
        if self.acting is not None:
            features = np.where(self.acting, features, 0.5)
        return Inputs(features, trends, np.zeros(len(points), bool) | cheap)


@dataclass(frozen=True)
class Sites:
    """Holds the points at which runs were made, at either effort. Each array has a row per point."""

    frame: Frame
    rows: Array  # of the observations; −1 for cheap runs
    inputs: Inputs
    shared_seeds: Array  # how many it has in common with each point
    costs: Array  # of one run


@dataclass(frozen=True)
class TermData:
    """Holds one term's runs. Their `points` are positions among the sites."""

    sites: Sites
    runs: TermRuns
    exact: bool  # it has no noise
    is_ratio: bool = False
    is_traded_off: bool = False  # against other terms of the objectives
    is_chance_of_loss: bool = False  # as losses.py splits it off
    power: float = 1  # to which tails.py has raised the runs

    def with_runs(self, runs: TermRuns) -> "TermData":
        return replace(self, runs=runs)

    @cached_property
    def rows(self) -> Array:
        """Return each point's row of the observations, or −1 for cheap runs."""
        return np.asarray(self.sites.rows[self.runs.rows])

    @cached_property
    def inputs(self) -> Inputs:
        """Return the inputs of the points that have runs of this term."""
        return self.sites.inputs.rows(self.runs.rows)

    @cached_property
    def mates(self) -> tuple[Array, ...]:
        """Return the pairs of different points that had some of the same seeds."""
        return np.nonzero(self.seed_overlaps)

    @cached_property
    def seed_overlaps(self) -> Array:
        """Return how the noise of each two points would be correlated if equal seeds gave equal luck.

        Counts get none. Their many zeros agree by themselves, which would pass for shared luck.
        """
        rows = self.runs.rows
        if self.counted:
            return np.zeros((len(rows), len(rows)))
        shared = self.sites.shared_seeds[np.ix_(rows, rows)]
        runs = np.maximum(self.runs.runs, shared.diagonal())  # since some may have failed
        overlaps = shared / np.sqrt(np.outer(runs, runs))
        np.fill_diagonal(overlaps, 0)
        return np.asarray(overlaps)

    @cached_property
    def prior(self) -> Prior:
        """Return the prior of the term's hyperparameters."""
        frame = self.sites.frame
        acting = np.ones(self.inputs.features.shape[1], bool) if frame.acting is None else frame.acting
        if self.is_chance_of_loss:
            return Prior.of(acting, frame.box.warps, True, LOSS_CHANCE_VARIANCE, LOSS_CHANCE_LENGTH)
        prior = Prior.of(acting, frame.box.warps, not self.exact)
        return prior if self.power == 1 else prior.with_even_noise()

    @cached_property
    def log_link_prior(self) -> Prior:
        """Return the prior under the links that are logarithmic near zero or a bound."""
        return self.prior.gentle() if self.expects_power_law else self.prior

    @property
    def expects_power_law(self) -> bool:
        """Return whether the term is taken to be near a power law of the parameters, until runs refute it.

        The rates, waits and error rates that a goal trades off mostly are. A model that expects detail would
        find some in their noise, which the goal's formula magnifies. A whole objective has a peak instead.
        """
        return self.is_traded_off and not self.exact and self.power == 1

    @cached_property
    def may_be_skewed(self) -> bool:
        """Return whether the term has plain, noisy runs of one sign that are no counts, as waits are."""
        if self.exact or self.counted or self.power != 1:
            return False
        return self.runs.batches_have_one_sign and bool((self.runs.denominators > 0).all())

    @cached_property
    def typical_exposure(self) -> float:
        """Return the mean exposure of a run."""
        return float(np.abs(self.runs.exposures).sum() / self.runs.runs.sum())

    @cached_property
    def weights(self) -> Array:
        """Return how many typical runs each point is worth. A cheap run has the noise of fewer shots."""
        weights = np.abs(self.runs.exposures) / self.typical_exposure
        return weights if self.is_ratio else weights * self.sites.costs[self.runs.rows]

    @property
    def counted(self) -> bool:
        """Return whether chance decides if a run stays at the term's bound, as it does for a count."""
        return bool(self.runs.bound) and not self.exact

    @cached_property
    def clipped(self) -> Array:
        """Mark the points that only show the latent function to lie beyond the term's bound."""
        return self.runs.at_bound & self.exact

    def sizes(self, means: Array, latent: Array) -> Array:
        """Return the measure of the means by which the noise's variance may grow or fall.

        For runs of one sign it is the means' logarithm, so that the variance follows a power of the mean.
        """
        if not self.runs.means_have_one_sign:
            return latent
        sign = np.sign(self.runs.values[0])
        tried = np.log(sign * self.runs.values)
        logarithms = np.log(np.maximum(sign * means, np.exp(tried.min())))
        return np.asarray(sign * (logarithms - tried.mean()) / np.clip(tried.std(), 1e-12, 1))

    def places(self, inputs: Inputs) -> Array:
        """Return the features from −1 to 1, on the scale on which they are expected to act."""
        warps = self.sites.frame.box.warps
        features = inputs.features
        return 2 * np.hstack([warped(features[:, : len(warps)], warps), features[:, len(warps) :]]) - 1
