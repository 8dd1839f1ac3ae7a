"""`auto` under goals of the user's own. test_conformance.py has what all optimizers do with them."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from qnetopt.goal import Outputs
from qnetopt.optimizers.models.ard import ArdProcess
from qnetopt.optimizers.models.evidence import LEVEL, Evidence, Hyperparameters, Table, Variances
from qnetopt.optimizers.models.output_models import OutputModels
from qnetopt.optimizers.pooled import Pooled
from qnetopt.optimizers.predictor import predicted
from tests.helpers import UNIT, measured, run


def table(rng, function=lambda x: np.sin(5 * x[:, :2]) + 2, noise=0.05, count=50):
    x, runs = rng.random((count, 3)), rng.integers(1, 4, count)
    values = function(x) + noise * rng.normal(size=function(x).shape) / runs[:, None] ** 0.5
    return Table(x, values, runs, 0 * values, np.arange(count), np.zeros(count))


def test_the_evidences_gradient_against_finite_differences():
    rng = np.random.default_rng(0)
    own = table(rng, count=20)
    own = Table(own.features, own.values, own.runs, own.spreads, np.arange(20) // 3, rng.random(20))
    evidence, at = (
        Evidence(own, own.values, 0.3 * rng.random((20, 2))),
        Hyperparameters.usual(3).logarithms() + rng.normal(0, 0.5, 15),
    )
    assert evidence(at)[1] == pytest.approx(approx_fprime(at, lambda x: evidence(x)[0], 1e-6), abs=1e-3)


def test_predictions_against_scikit_learn(monkeypatch):
    hyper = Hyperparameters(
        0.5, np.array([0.6, 1, 4]), Variances(*[1e-14] * 11)._replace(matern52=1.5, run_noise=0.02)
    )
    fixed = type("Found", (), {"x": hyper.logarithms(), "fun": 0})
    monkeypatch.setattr("qnetopt.optimizers.models.ard.minimize", lambda *arguments, **keys: fixed)
    rng = np.random.default_rng(1)
    own, new = table(rng), rng.random((6, 3))
    kernel = 1.5 * Matern(hyper.length_scales, nu=2.5) + ConstantKernel(LEVEL)
    reference = GaussianProcessRegressor(kernel, alpha=0.02 / own.runs, optimizer=None, normalize_y=True)
    mean, deviation = reference.fit(own.features, own.values).predict(new, return_std=True)
    process = ArdProcess(own, hyper, 0)
    latent, error = process.latent(new)
    assert process.output(latent) == pytest.approx(mean, abs=1e-5)
    assert error[:, None] * process.scale == pytest.approx(deviation, abs=1e-5)


@pytest.mark.parametrize("logarithmic", [False, True])
def test_samples_and_stored_arrays_agree_with_the_posterior(logarithmic):
    rng = np.random.default_rng(2)
    process, new = ArdProcess(table(rng), Hyperparameters.usual(3), 40, logarithmic), rng.random((5, 3))
    latent, error = process.latent(new)
    mean, paths = process.output(latent), np.hstack([process.paths(50, rng)(new) for _ in range(40)])
    spread = process.output(latent + error[:, None]) - mean
    assert np.abs(paths.mean(axis=1) - mean).max() < 0.2 * spread.max()
    assert np.median(paths.std(axis=1) / spread) == pytest.approx(1, abs=0.2)
    assert np.transpose([predicted(own, new) for own in process.arrays()]) == pytest.approx(mean)


def test_a_logarithmic_model_predicts_the_mean_and_not_the_median():
    rng = np.random.default_rng(3)
    x = rng.random((600, 1))
    values = np.exp(3 * x + 0.3 * rng.normal(size=x.shape) - 0.3**2 / 2)
    own = Table(x, values, np.ones(600), 0 * values, np.arange(600), np.zeros(600))
    process = ArdProcess(own, Hyperparameters.usual(1), 20, logarithmic=True)
    assert np.mean(process.output(process.latent(x)[0]) / values) == pytest.approx(np.exp(0.3**2), abs=0.025)


@pytest.mark.parametrize("cliff", [0, 1e6])
def test_beside_points_that_crowd_along_an_edge_a_slope_is_kept_and_a_cliff_is_tamed(cliff):
    rng = np.random.default_rng(0)
    x = rng.random((80, 2))
    x[20:, 1] = 0.5 + 1e-3 * rng.normal(size=60)
    values = x[:, 1:] - 0.5 + 1e-4 * rng.normal(size=(80, 1)) - cliff * (x[:, 1:] < 0.25)
    table = Table(x, values, np.ones(80), 0 * values, np.arange(80), np.abs(x[:, 1] - 0.5))
    models, place = OutputModels(table, [("metric", "margin")], {}), 0.501 if cliff else 0.9
    assert models.means(np.array([[0.5, place]]))[0, 0] == pytest.approx(place - 0.5, rel=0.3)


def test_a_points_runs_are_pooled_over_cycles():
    pooled, values = Pooled(1), np.random.default_rng(4).normal(size=(9, 1))
    for rows, runs in [(values[:5], [2, 3]), (values[5:], [1, 3])]:
        pooled.add(
            np.array([[len(rows)], [0.0]]),
            Outputs([], ["y"], rows, np.zeros(len(rows), bool), np.array(runs)),
            np.arange(2),
        )
    own = values[[2, 3, 4, 6, 7, 8]]
    assert pooled.points.ravel().tolist() == [5, 4, 0] and pooled.runs.tolist() == [2, 1, 6]
    assert [pooled.means[-1, 0], pooled.spreads[-1, 0]] == pytest.approx([own.mean(), own.std()])


def winners(function, parameters, seeds=3, **keys):
    results = [run(measured(function, parameters, seed=seed, **keys)) for seed in range(seeds)]
    return np.array([result["best"]["parameters"]["x"] for result in results])


@pytest.mark.long
def test_a_small_feasible_region_is_found_from_an_infeasible_start():
    """It is 1 part in 3,000 of the space."""
    centre = np.array([0.8, 0.2, 0.7, 0.3])

    def ball(point, rng):
        return {"off": np.linalg.norm(point["x"] - centre) + 0.005 * rng.normal()}

    keys = {
        "objective": "x[0]",
        "constraints": "off <= 0.09",
        "start_from": [{"x": 0.0}],
        "budget": {"runs": 120},
    }
    found = winners(ball, {"x": UNIT | {"size": 4}}, **keys)
    assert np.median(np.linalg.norm(found - centre, axis=1)) <= 0.09 and np.median(found[:, 0]) > 0.86


@pytest.mark.long
def test_a_function_of_means_is_maximized_and_not_its_mean_over_runs():
    def spread(point, rng):  # run by run, the square would pay for the noise at high x
        return {"y": 1 - 2 * (point["x"] - 0.25) ** 2 + 1.5 * point["x"] ** 2 * rng.choice([-1, 1])}

    assert np.median(winners(spread, {"x": UNIT}, objective="y^2", budget={"runs": 400})) == pytest.approx(
        0.25, abs=0.15
    )


def test_without_noise_the_winner_is_feasible_and_on_the_edge():
    keys = {
        "objective": "sum(x)",
        "direction": "minimize",
        "constraints": "y >= 0.09",
        "budget": {"runs": 80},
    }
    found = winners(lambda p, rng: {"y": np.prod(p["x"])}, {"x": UNIT | {"size": 2}}, 2, **keys)
    assert (found.prod(axis=1) >= 0.09).all() and (found.sum(axis=1) < 0.605).all()


def test_failures_missing_metrics_and_choices_under_a_rule():
    def awkward(point, rng):
        assert point["x"] < 0.9
        quality = point["x"] * (1 + (point["kind"] == "b")) + 0.01 * rng.normal()
        return {"quality": quality if point["x"] > 0.1 else np.nan}

    parameters = {"x": UNIT, "kind": {"choices": ["a", "b"]}, "n": {"low": 1, "high": 9, "type": "int"}}
    keys = {"objective": "x + abs(n - 4)", "direction": "minimize", "constraints": "quality >= 0.7"}
    best = run(measured(awkward, parameters, **keys, budget={"runs": 120}))["best"]
    assert best["parameters"] == {"x": pytest.approx(0.36, abs=0.02), "kind": "b", "n": 4}


@pytest.mark.long
def test_many_values_each_get_just_their_floor():
    worth = np.linspace(1, 3, 100)

    def links(point, rng):
        return {f"rate.{i}": own for i, own in enumerate(worth * point["x"] + 0.05 * rng.normal(size=100))}

    keys = {
        "objective": "sum(x)",
        "direction": "minimize",
        "constraints": "min(rate) >= 0.7",
        "budget": {"runs": 4000},
    }
    [found] = winners(links, {"x": UNIT | {"size": 100}}, 1, **keys)
    assert (worth * found).min() > 0.69 and found.sum() < 1.1 * np.sum(0.7 / worth)


@pytest.mark.long
def test_many_values_share_a_sum_for_the_worst_user():
    worth = np.linspace(1, 3, 40)

    def users(point, rng):
        return {f"rate.{i}": own for i, own in enumerate(worth * point["x"] + 0.05 * rng.normal(size=40))}

    keys = {"objective": "min(rate)", "constraints": "sum(x) <= 12", "budget": {"runs": 3000}}
    result = run(measured(users, {"x": UNIT | {"size": 40}}, **keys))
    assert (worth * result["best"]["parameters"]["x"]).min() > 0.85 * 12 / np.sum(
        1 / worth
    )  # even shares give 0.55
    model = pickle.loads(Path(result["directory"], "model.pkl").read_bytes())
    assert model.predict(result["best"]["parameters"]) == pytest.approx([0.5], abs=0.1)
