"""What sets cheap runs apart: a smooth bias (Poloczek, Wang and Frazier 2017).

Cheap and full runs share one Gaussian process. It predicts the full effort, and the larger the bias proves,
the less it learns from the cheap runs. A cheap run counts as its cost's share of a run, as with shot noise.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.models.evidence import JITTER, Evidence, Hyperparameters, Table, matern52
from qnetopt.optimizers.auto.models.gaussian_process import GaussianProcess

# What is tried: variances, for values of variance 1, and shares of a cheap run's noise.
# The variance's prior is log-normal.
VARIANCES, NOISES = np.geomspace(1e-5, 10, 7), np.array([0, 0.2, 1])
USUAL, DOUBT = 0.02, 2.5
NOISE_COST = 2  # in log likelihood
LEVEL, SMOOTHER = 3, 1.5  # the variance of its constant over that of the rest; and its length over the term's


@dataclass(frozen=True)
class Bias:
    variance: float
    noise: float  # of a full run, beyond that: the part which more effort does not remove
    lengths: Array

    @classmethod
    def likeliest(cls, table: Table, cheap: Array, hyper: Hyperparameters, noisy: bool) -> "Bias":
        """`cheap` marks the rows of cheap runs."""
        factor, lengths = Evidence(table).factor(hyper)[0], SMOOTHER * hyper.length_scales
        plain, shape = factor @ factor.T, cls(1, 0, lengths).covariance(table, cheap)

        # At most, a full run is as noisy as a cheap one.
        most = noisy * hyper.variances.run_noise / table.runs[cheap].min()
        noises = np.unique(most * NOISES)

        def cost(variance: float, noise: float) -> float:
            try:
                root = np.linalg.cholesky(plain + variance * shape + np.diag(~cheap * noise / table.runs))
            except np.linalg.LinAlgError:
                return np.inf
            misfit = np.sum(solve_triangular(root, table.values, lower=True, check_finite=False) ** 2) / 2
            volume = table.values.shape[1] * np.log(root.diagonal()).sum()
            return float(
                misfit + volume + (np.log(variance / USUAL) / DOUBT) ** 2 / 2 + NOISE_COST * (noise > 0)
            )

        return cls(*min(itertools.product(VARIANCES, noises), key=lambda pair: cost(*pair)), lengths)

    def covariance(self, table: Table, cheap: Array) -> Array:
        between = self._between(table.features, table.features) * np.outer(cheap, cheap)
        return between + np.diag(~cheap * self.noise / table.runs)

    def added_to(self, table: Table, cheap: Array) -> Table:
        return replace(table, bias=self.covariance(table, cheap))

    def worth(self, process: GaussianProcess, cheap: Array, features: Array, cost: float) -> Array:
        """Per point, the variance that a cheap run there would remove, over what a full run would."""
        found, noise = process.posterior(features), process.hyper.variances.run_noise + JITTER
        across = self._between(features, process.table.features) * cheap
        explained = solve_triangular(process.factor, across.T, lower=True, check_finite=False).T
        link = -np.sum(found.explained * explained, axis=1)
        doubt = self.variance * (1 + LEVEL) - np.sum(explained**2, axis=1)
        measured = np.maximum(found.variance + 2 * link + doubt, 0) + noise / cost
        return (
            (found.variance + link) ** 2
            / measured
            / (found.variance**2 / (found.variance + noise + self.noise))
        )

    def _between(self, a: Array, b: Array) -> Array:
        return self.variance * (LEVEL + matern52(a / self.lengths, b / self.lengths)[0])
