"""Models one term's mean with a Gaussian process, a link and a law for the noise.

It assumes only that each run is unbiased for the mean, and that the noise's variance follows the law. That is
a quasi-likelihood, which serves counts, shares, long-tailed waits and rare events alike. The posterior is
found by linearizing the link about the fitted means, again and again (Breslow and Clayton 1993).
"""

from functools import cached_property

import numpy as np
from scipy.special import kl_div, log_ndtr

from qnetopt.common.arrays import Array, unit_of
from qnetopt.models.clipping import cavity, clipped_cost, with_clipped_sites
from qnetopt.models.evidence import misfit
from qnetopt.models.kernel import Inputs
from qnetopt.models.link import Link, starting_means
from qnetopt.models.process import Covariance, Prediction, Process, Table, law_variances
from qnetopt.models.skew import Skew
from qnetopt.models.term_data import TermData
from qnetopt.models.term_runs import LEAST_EXPOSURE, TermRuns

ITERATIONS = 8  # the most linearizations of the link, as each factorizes the covariance
# A smaller change in the link's log slope ends them, as the tangents then hardly move.
LOG_SLOPE_TOLERANCE = 0.03
LONGEST_STEP = 1.0  # the largest such change in one iteration, since a tangent holds only nearby
# A fitted value may pass the points' own means by this many such steps, so that it cannot diverge.
MAX_STEPS_OUTSIDE = 8
MOST_FREEDOMS = 8  # the most degrees of freedom of a point's repeats, since noise is seldom normal
# How far a sample may pass the fitted means, in their range, since a link can explode.
EXTRAPOLATION_RANGES = 1.0
# This caps that, in units of an end's distance from the median, in case the other end is far off.
MAX_EXTRAPOLATION_RATIO = 10
# The slope that is left beyond a bound, so that a search can still find its way back.
SLOPE_BEYOND_BOUND = 1e-3
MIN_LATENT_RANGE = 2  # the least range for extrapolation, since a flat fit has none of its own
LATENT_PADDING = 0.3  # widens the fitted latent values at both ends, for the same reason
EXPOSURE_SMOOTHING = 0.003  # a squared distance per feature, which keeps the weight of a tried point finite
EXPOSURE_DECAY = 3  # the power of the squared distance by which weights fall, so that near points dominate


class TermModel:
    """Holds the posterior of one term, for a given link and hyperparameters."""

    def __init__(
        self,
        data: TermData,
        link: Link,
        prior: Covariance,
        means: Array | None = None,
        iterations: int = ITERATIONS,
    ) -> None:
        """Find the posterior, starting from a guess of the points' `means`."""
        self.data = data
        self.link = link
        self.mean_link = link  # which gives the term's mean; it differs if tails.py has raised the runs
        self._places = data.places(data.inputs)
        start = link.latent(starting_means(data.runs, data.counted))
        # The link is linearized at these latent values.
        self.latent = start if means is None or data.exact else link.latent(means)
        self.process = Process(prior, self._table(data.runs))
        if data.clipped.any():
            self.process = with_clipped_sites(self.process, data)
        if data.exact:
            return
        longest = LONGEST_STEP / abs(link.scale)
        lowest = start.min() - MAX_STEPS_OUTSIDE * longest
        highest = start.max() + MAX_STEPS_OUTSIDE * longest
        for _ in range(iterations):
            step = np.clip(self.process.fitted - self.latent, -longest, longest)
            self.latent = np.clip(self.latent + step, lowest, highest)
            self.process = Process(prior, self._table(data.runs))
            if np.abs(step * link.scale).max() < LOG_SLOPE_TOLERANCE:
                break

    @cached_property
    def means(self) -> Array:
        """Return the fitted mean at each point that was tried."""
        return self.link.mean(self.latent)

    @cached_property
    def cost(self) -> float:
        """Return minus the log evidence, on a scale that no link changes."""
        data = self.data
        if data.counted:
            return self._misfit_of_counts()
        process = self.symmetric_process
        log_stretches = np.log(self.link.slope(self.latent))
        if self.skew:
            log_stretches += self.skew.log_stretches()
        log_jacobians = (1 + process.table.freedoms) * log_stretches
        cost = misfit(process) + clipped_cost(process, data, self.latent) + log_jacobians[~data.clipped].sum()
        return float(cost)

    @cached_property
    def skew(self) -> Skew | None:
        """Return the runs as multiples of their fitted means, if their noise may be skewed."""
        return Skew.of(self.data.runs, self.means) if self.data.may_be_skewed else None

    @cached_property
    def symmetric_process(self) -> Process:
        """Return the process by which hyperparameters are judged. skew.py says why its noise is symmetric."""
        if not self.skew:
            return self.process
        return Process(self.process.prior, self._table(self.skew.symmetric_runs()))

    def _misfit_of_counts(self) -> float:
        """Return minus the log evidence by the extended quasi-likelihood (Nelder and Pregibon 1987).

        The normal law would make an event far too surprising where few are expected.
        """
        process = self.process
        runs = self.data.runs
        assert runs.bound
        rates = np.abs(self.means - runs.bound.value) + 1e-300
        variances = process.noise * self.link.slope(self.latent) ** 2
        dispersions = (variances * np.abs(runs.exposures) / rates)[runs.places]
        exposures = np.maximum(np.abs(runs.denominators), LEAST_EXPOSURE * self.data.typical_exposure)
        expected = rates[runs.places] * exposures * runs.counts
        observed = np.abs(runs.numerators - runs.bound.value * runs.denominators) * runs.counts
        deviance = np.sum(kl_div(observed, expected) / dispersions)
        normalizer = np.log(dispersions[observed > 0]).sum() / 2
        complexity = np.log(process.factor.diagonal()).sum() - np.log(process.noise).sum() / 2
        return float(deviance + normalizer + process.weights @ process.fitted / 2 + complexity)

    def mean(self, latent: Array) -> Array:
        """Return the term's mean for latent values. It stays within reach of what the runs have shown."""
        return self._bounded(self.mean_link, latent)

    def _bounded(self, link: Link, latent: Array) -> Array:
        """Return a link's means, within the limits of extrapolation and hardly beyond the term's bound."""
        mean = link.mean(np.clip(latent, *self._latent_limits))
        if bound := self.data.runs.bound:
            beyond = bound.side * (mean - bound.value) < 0
            mean = np.where(beyond, bound.value + SLOPE_BEYOND_BOUND * (mean - bound.value), mean)
        return mean

    def skewed(self, deviations: Array) -> Array:
        """Return a quantile's distance from the fitted latent value, given that of a normal posterior.

        Few events give their rate a gamma posterior, whose cube root is about normal (Wilson and Hilferty
        1931). Its upper tail is shorter than a log-normal one.
        """
        bound = self.data.runs.bound
        if not (bound and self.data.counted) or self.link.softplus:
            return deviations
        logarithms = bound.side * self.link.scale * deviations
        shortened = 3 * np.log1p(np.maximum(logarithms, 0) / 3)
        return np.where(logarithms > 0, bound.side * shortened / self.link.scale, deviations)

    def run_noise(self, inputs: Inputs, found: Prediction, cost: float = 1) -> Array:
        """Return the variance, on the latent scale, that one run of this cost would have at each point."""
        if self.data.exact:
            return np.zeros(len(found.means))
        latent = np.clip(found.means, self.latent.min(), self.latent.max())
        exposures = self._exposures_near(found)
        weights = exposures / self.data.typical_exposure * (1 if self.data.is_ratio else cost)
        covariates = self._covariates(latent, inputs, self.data.places(inputs))
        by_law = law_variances(covariates, self.process.hyper.noise_law) / weights
        return np.maximum(by_law, self._least_noise(latent, exposures, 1))

    @cached_property
    def left_out_errors(self) -> Array:
        """Return each point's error in standard deviations, were it left out. A clipped point has none."""
        errors, variances = self.process.left_out
        return np.where(self.data.clipped, 0, errors / np.sqrt(variances))

    def left_out_log_loss(self, freedom: float = 4) -> Array:
        """Return minus the log density of each point's mean, were it left out, by Student's t."""
        errors, variances = self.process.left_out
        loss = (freedom + 1) / 2 * np.log1p(errors**2 / variances / freedom) + np.log(variances) / 2
        loss += np.log(self.link.slope(self.latent))
        if (clipped := self.data.clipped).any():
            loss[clipped] = -log_ndtr(cavity(self.process, self.data, self.latent)[2])
        return np.asarray(loss)

    @cached_property
    def bias(self) -> float:
        """Return how far the points' means lie to one side of their predictions, in standard errors.

        A model that takes rare large losses for features of the function follows the typical run, and not
        the mean. Each point is predicted from the others.
        """
        if self.data.exact or self.data.counted:
            return 0.0
        loo_residuals = self.data.runs.values - self._left_out_means
        loo_residuals = loo_residuals / unit_of(loo_residuals)
        return float(abs(loo_residuals.sum()) / (np.linalg.norm(loo_residuals) or 1))

    def error(self) -> float:
        """Return the mean absolute error at the points that were tried, each left out in turn."""
        return float(np.abs(self._left_out_means - self.data.runs.values).mean())

    @cached_property
    def _left_out_means(self) -> Array:
        return self._bounded(self.link, self.left_out_latent)

    @property
    def left_out_latent(self) -> Array:
        """Return the latent value that the other points predict for each point."""
        return np.asarray(self.process.table.values - self.process.left_out[0])

    @cached_property
    def _latent_limits(self) -> Array:
        """Return the lowest and the highest latent value to which a prediction may extrapolate."""
        fitted = self.process.fitted
        ends = np.array([fitted.min(), fitted.max()])
        outwards = EXTRAPOLATION_RANGES * np.array([-1, 1])
        by_latent = ends + outwards * max(np.ptp(ends), MIN_LATENT_RANGE)
        link = self.mean_link
        means = link.mean(ends + np.array([-LATENT_PADDING, LATENT_PADDING]))
        sides = np.abs(means - link.mean(np.median(fitted)))
        by_mean = link.latent(means + outwards * np.minimum(np.ptp(means), MAX_EXTRAPOLATION_RATIO * sides))
        return np.array([max(by_latent[0], by_mean[0]), min(by_latent[1], by_mean[1])])

    def _table(self, runs: TermRuns) -> Table:
        """Return the runs as normal observations of the latent function, by the link's tangents."""
        data = self.data
        latent = self.latent
        covariates = self._covariates(latent, data.inputs, self._places)
        if data.exact:
            zeros = np.zeros(len(latent))
            return Table(latent, covariates, zeros + np.inf, zeros, zeros, zeros, data.seed_overlaps)
        slopes = self.link.slope(latent)
        residuals = (runs.numerator_sums - self.link.mean(latent) * runs.denominator_sums) / runs.exposures
        exposures = np.abs(runs.exposures)
        return Table(
            values=latent + residuals / slopes,
            covariates=covariates,
            weights=data.weights,
            least_noise=self._least_noise(latent, exposures / runs.runs, runs.runs),
            scatter=(runs.spreads / slopes) ** 2 / exposures,
            freedoms=np.minimum(runs.freedoms, MOST_FREEDOMS),
            seed_overlaps=data.seed_overlaps,
        )

    def _covariates(self, latent: Array, inputs: Inputs, places: Array) -> Array:
        """Return what the noise's log variance is linear in, in the order of `Prior.of`."""
        sizes = self.data.sizes(self.link.mean(latent), latent)
        return np.column_stack(
            [np.ones(len(latent)), self.link.log_slope(latent), sizes, inputs.cheap, places]
        )

    def _least_noise(self, latent: Array, exposures: Array, runs: Array | float) -> Array:
        """Return the variance that a mean must have, if each run is at the bound or at least a step away.

        Without it, points that saw no event would seem to have no noise. `exposures` are those of one run.
        """
        bound = self.data.runs.bound
        if bound is None:
            return np.zeros(len(latent))
        slopes = self.link.slope(latent) * exposures
        distances = np.abs(self.link.mean(latent) - bound.value) * exposures
        # A lone loss must not pass for a place where losses are certain, and so free of noise.
        rest = bound.step if self.data.is_chance_of_loss else np.maximum(bound.step - distances, 0)
        return np.asarray(distances / slopes * rest / slopes / runs)

    def _exposures_near(self, found: Prediction) -> Array:
        """Return the exposure expected of one run at each point, from the nearest that were tried."""
        if not self.data.is_ratio:
            return np.ones(len(found.means))
        points = found.embedding.scaled * self.process.hyper.length_scales
        tried = self.process.prior.points.scaled * self.process.hyper.length_scales
        squares = (points**2).sum(axis=1)[:, None] + (tried**2).sum(axis=1) - 2 * points @ tried.T
        weights = (np.abs(squares) + EXPOSURE_SMOOTHING * tried.shape[1]) ** -EXPOSURE_DECAY
        return np.asarray(weights @ np.abs(self.data.runs.exposures) / (weights @ self.data.runs.runs))
