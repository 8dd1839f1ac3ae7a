import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, DotProduct, Matern

from qnetopt.optimizers.models.frame import Frame
from qnetopt.optimizers.models.gaussian_process import GaussianProcess, Likelihood, Observations
from qnetopt.optimizers.models.inclusion import SparseGradients
from qnetopt.optimizers.models.kernel import CONSTANT, Inputs, Variances
from qnetopt.optimizers.models.regressors import SumOfUsers, train
from qnetopt.optimizers.predictor import predicted
from tests.helpers import UNIT, toy

FRAME = Frame(np.array([0.5, 0.4, 0.6]), np.array([[0.3, 0, 0], [0.1, 0.2, 0], [0, -0.1, 0.25]]), np.zeros(0))


def drawn(count, rng):
    return FRAME.centre + rng.normal(size=(count, 3)) @ FRAME.root.T


def smooth(x):
    return np.sin(3 * x[:, 0]) + x[:, 1] * x[:, 2] - 2 * (x[:, 1] - 0.3) ** 2


def observed(rng, count=60, noise=0.1):
    x, runs = drawn(count, rng), rng.integers(1, 4, count)
    return Observations(x, smooth(x) + noise * rng.normal(size=count) / runs**0.5, runs, np.arange(count))


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_predictions_and_their_errors_against_scikit_learn():
    rng = np.random.default_rng(0)
    data, new = observed(rng), drawn(7, rng)
    own = Variances(*np.zeros(11))._replace(
        linear=0.3, quadratic=0.2, matern52=0.4, matern32=0.1, run_noise=0.05
    )
    process = GaussianProcess(FRAME, data, own, robust=False, rounds=0)
    inner = DotProduct(0)
    kernel = 0.3 * inner + 0.2 * inner**2 + 0.4 * Matern(5**0.5, nu=2.5) + 0.1 * Matern(3**-0.5, nu=1.5)
    middle, scale = process.warp.inverse(process.offset), process.scale * process.warp.knee
    noise = 0.05 * np.median(data.runs) / data.runs
    reference = GaussianProcessRegressor(kernel + ConstantKernel(CONSTANT), alpha=noise, optimizer=None)
    reference.fit(FRAME.whiten(data.features) / 3**0.5, (data.values - middle) / scale)
    mean, deviation = reference.predict(FRAME.whiten(new) / 3**0.5, return_std=True)
    assert process.predict(new) == pytest.approx(middle + scale * mean, abs=1e-6)
    assert process.bound(new, 2) == pytest.approx(middle + scale * (mean + 2 * deviation), abs=1e-6)


@pytest.mark.parametrize("name", Variances._fields)
def test_the_likelihoods_gradient_against_finite_differences(name):
    data = observed(np.random.default_rng(1), 25)
    data = Observations(data.features, data.values, data.runs, np.arange(25) // 4)
    likelihood, at = Likelihood(Inputs(FRAME, data.features), data), Variances()
    inverse = np.linalg.inv(likelihood.covariance(at))
    explained, expected = likelihood.gradient(inverse, inverse @ data.values)
    above, below = (
        multivariate_normal(cov=likelihood.covariance(at._replace(**{name: getattr(at, name) + step})))
        for step in (1e-6, -1e-6)
    )
    slope = (above.logpdf(data.values) - below.logpdf(data.values)) / 2e-6
    assert getattr(Variances(*(explained - expected) / 2), name) == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("noise", [0.03, 0.3])
def test_its_intervals_are_calibrated(noise):
    """Over seeds, its 95% intervals hold 91 to 96% of the true values, and its 50% ones 48 to 54%."""
    rng, errors = np.random.default_rng(2), []
    for _ in range(40):
        process = GaussianProcess(FRAME, observed(rng, 80, noise), Variances(), robust=False, rounds=12)
        new = drawn(30, rng)
        mean = process.predict(new)
        errors.append(np.abs(mean - smooth(new)) / (process.bound(new, 1) - mean))
    assert np.mean(np.less(errors, 1.96)) > 0.88 and 0.42 < np.mean(np.less(errors, 0.674)) < 0.6


def test_what_a_seed_group_shares_is_not_taken_for_signal():
    rng = np.random.default_rng(3)
    x, groups, new = drawn(96, rng), np.arange(96) // 8, drawn(50, rng)
    values = smooth(x) + rng.normal(size=12)[groups]
    told, untold = (
        GaussianProcess(FRAME, Observations(x, values, np.ones(96), own), Variances(), False, 12).predict(new)
        for own in (groups, np.arange(96))
    )
    assert np.std(told - smooth(new)) < 0.5 * np.std(untold - smooth(new))


def test_the_stored_arrays_predict_as_the_process_does():
    rng, frame = np.random.default_rng(4), Frame(FRAME.centre, FRAME.root, np.array([0.3, 0.7]))
    x = np.hstack([drawn(70, rng), np.eye(2)[rng.integers(2, size=70)]])
    data = Observations(x[:60], np.exp(3 * smooth(x) + x[:, 3])[:60], np.ones(60), np.arange(60))
    process = GaussianProcess(frame, data, Variances())
    assert predicted(process.arrays(), x) == pytest.approx(process.predict(x), rel=1e-6)


@pytest.mark.parametrize("name", ["svr", "tree", "forest"])
def test_the_stored_arrays_predict_as_the_papers_models_do(name):
    rng, space = np.random.default_rng(5), toy(print, {"x": UNIT | {"size": 3}}).space
    x = rng.random((60, 3))
    model = SumOfUsers(train(name, x[:40], np.column_stack([smooth(x), x[:, 0]])[:40], 0), 2.0, 5.0)
    assert predicted(model.arrays(), x) == pytest.approx(model(space, x), abs=1e-4)


def test_simultaneous_perturbation_against_finite_differences():
    rng, centre, gradients = np.random.default_rng(6), np.full(20, 0.3), SparseGradients(2, 20)

    def users(x):
        return np.stack([np.sin(3 * x[..., 0]) + x[..., 5], x[..., 7] * x[..., 12] * 4], axis=-1)

    for _ in range(8):
        steps = 0.01 * rng.choice([-1, 1], (40, 20))
        gradients.add(2 * steps, users(centre + steps) - users(centre - steps))
    exact = ((users(centre + 1e-6 * np.eye(20)) - users(centre - 1e-6 * np.eye(20))) / 2e-6).T
    assert gradients.chance * gradients.current.mean() == pytest.approx(exact, abs=0.02)
