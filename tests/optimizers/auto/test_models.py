from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from qnetopt.optimizers.auto.models.box import Box, valley_of
from qnetopt.optimizers.auto.models.evidence import LEVEL, Evidence, Hyperparameters, Table, Variances
from qnetopt.optimizers.auto.models.failures import HalfSpaces, failing_of
from qnetopt.optimizers.auto.models.gaussian_process import GaussianProcess
from qnetopt.optimizers.auto.models.gradients import SparseGradients
from qnetopt.optimizers.auto.models.term_model import Fit, Sample, TermModel, merged
from qnetopt.optimizers.auto.models.warp import STRAIGHT_RUNG, is_diverse
from qnetopt.optimizers.predictor import predicted
from tests.optimizers.auto.parts import WHOLE, goal_of, observed, settled, surrogate_of


def table(rng, count):
    x, runs = rng.random((count, 3)), rng.integers(1, 4, count)
    values = np.sin(5 * x[:, :2]) + 0.05 * rng.normal(size=(count, 2)) / runs[:, None] ** 0.5
    return Table(x, values, runs, np.arange(count), np.zeros(count), np.zeros(count))


def smooth(x):
    return np.sin(3 * x[:, 0]) + x[:, 1] * x[:, 2] - 2 * (x[:, 1] - 0.3) ** 2


def sample_of(x, values, **changes):
    return replace(Sample.of(x, values, np.ones(len(x))), **changes)


def test_the_evidences_gradient_against_finite_differences():
    rng = np.random.default_rng(0)
    changes = {"seed_groups": np.arange(20) // 3, "remoteness": rng.random(20), "doubts": rng.random(20) / 9}
    evidence = Evidence(replace(table(rng, 20), **changes))
    at = Hyperparameters.usual(3).logarithms() + rng.normal(0, 0.5, 15)
    assert evidence(at)[1] == pytest.approx(approx_fprime(at, lambda x: evidence(x)[0], 1e-6), abs=1e-3)


def test_predictions_and_their_errors_against_scikit_learn():
    variances = Variances(*[1e-14] * 11)._replace(matern52=1.5, run_noise=0.02)
    hyper, rng = Hyperparameters(0.5, np.array([0.6, 1, 4]), variances), np.random.default_rng(1)
    data, new = table(rng, 50), rng.random((6, 3))
    kernel = 1.5 * Matern(hyper.length_scales, nu=2.5) + ConstantKernel(LEVEL)
    reference = GaussianProcessRegressor(kernel, alpha=0.02 / data.runs, optimizer=None)
    mean, covariance = reference.fit(data.features, data.values).predict(new, return_cov=True)
    found = (process := GaussianProcess(data, hyper)).posterior(new)
    assert found.means == pytest.approx(mean, abs=1e-5) and process.means(new) == pytest.approx(
        mean, abs=1e-5
    )
    assert process.covariance(found, found) == pytest.approx(covariance[..., 0], abs=1e-6)
    assert found.variance == pytest.approx(covariance[..., 0].diagonal(), abs=1e-6)


@pytest.mark.parametrize("noise", [0.03, 0.3])
def test_its_intervals_are_calibrated(noise):
    rng, errors = np.random.default_rng(2), []
    for _ in range(25):
        x, new = rng.random((70, 3)), rng.random((30, 3))
        model = settled(sample_of(x, smooth(x) + noise * rng.normal(size=70), robust=False), 1)
        found = model.process.posterior(new)
        errors.append(np.abs(found.means - model.warp(smooth(new)[:, None]))[:, 0] / found.variance**0.5)
    assert np.mean(np.less(errors, 1.96)) > 0.85 and 0.38 < np.mean(np.less(errors, 0.674)) < 0.68


def test_what_a_seed_group_shares_is_not_taken_for_signal():
    rng = np.random.default_rng(3)
    x, groups, new = rng.random((96, 3)), np.arange(96) // 8, rng.random((50, 3))
    plain = sample_of(x, smooth(x) + rng.normal(size=12)[groups], robust=False)
    told, untold = (settled(sample)(new)[:, 0] for sample in (replace(plain, seed_groups=groups), plain))
    assert np.std(told - smooth(new)) < 0.5 * np.std(untold - smooth(new))


def test_it_finds_the_few_dimensions_that_matter():
    rng = np.random.default_rng(5)
    x = rng.random((30, 20))
    model = settled(sample_of(x, np.sin(4 * x[:, 7]) * (1 + x[:, 11]) + 0.02 * rng.normal(size=30)))
    assert model.process.hyper.relevance[[7, 11]].sum() > 0.99  # a prior with normal tails gives 0.97


def test_a_bowl_in_many_dimensions_takes_hardly_more_points_than_it_has_coefficients():
    rng = np.random.default_rng(5)
    x, top = rng.random((130, 30)), rng.uniform(0.2, 0.8, 30)
    values = -((x - top) ** 2) @ np.linspace(1, 3, 30)
    assert np.abs(settled(sample_of(x[:90], values[:90]))(x[90:])[:, 0] - values[90:]).max() < 0.02


def test_a_cliff_is_warped_but_no_plain_wave_and_outliers_are_set_aside():
    rng = np.random.default_rng(6)
    x, noise = rng.random((60, 2)), 0.05 * rng.normal(size=60)
    assert settled(sample_of(x, -np.exp(9 * x[:, 0] * x[:, 1] + noise))).fit.rung > STRAIGHT_RUNG + 1
    assert settled(sample_of(x, np.exp(9 * x[:, 0] * x[:, 1] + noise))).fit.rung < STRAIGHT_RUNG - 1
    wave = np.sin(4 * x[:, 0]) + x[:, 1]
    assert abs(settled(sample_of(x, wave + noise)).fit.rung - STRAIGHT_RUNG) <= 1
    model = settled(sample_of(x, wave + noise + 3 * (np.arange(60) == 0) - 3 * (np.arange(60) == 1)))
    assert np.isinf(model.oddness()[:2]).all() and model(x[:2])[:, 0] == pytest.approx(wave[:2], abs=0.2)


def test_a_warp_on_the_wrong_side_of_straight_is_left():
    rng = np.random.default_rng(6)
    x = rng.random((80, 2))
    sample = sample_of(x, np.exp(12 * x[:, 0] * x[:, 1] + 0.05 * rng.normal(size=80)))
    start = Fit(Hyperparameters.usual(2).logarithms(), rung=STRAIGHT_RUNG + 3, runs=40)
    assert TermModel(sample, WHOLE, start, 80).fit.rung < STRAIGHT_RUNG - 1


def test_values_on_a_fine_grid_are_no_count():
    rng = np.random.default_rng(0)
    assert is_diverse(rng.normal(0, 8, 300).round()) and not is_diverse(rng.poisson(2.0, 300))


def test_a_margins_model_follows_the_mean_under_rare_losses():
    rng = np.random.default_rng(7)
    x, lost = rng.random((250, 1)), rng.random(250) < 0.1
    sample = sample_of(x, x[:, 0] - lost * rng.uniform(4, 6, 250), robust=False, focus=np.zeros(1))
    assert np.mean(settled(sample)(x) - x) == pytest.approx(-5 * lost.mean(), abs=0.1)


def test_a_warp_does_not_bias_the_mean_of_skewed_runs():
    rng = np.random.default_rng(3)
    x = rng.random((400, 1))
    truth = np.exp(5 * x[:, 0])
    values = truth * np.exp(0.25 * rng.normal(size=400) - 0.25**2 / 2)
    model = settled(sample_of(x, values, robust=False, spreads=0.25 * values[:, None]), 4)
    assert model.fit.rung < STRAIGHT_RUNG
    assert np.mean(model(x)[:, 0] / truth) == pytest.approx(
        np.mean(values / truth), abs=0.018
    )  # the median: 0.03


def test_the_slope_goes_on_beneath_a_plateau():
    rng = np.random.default_rng(8)
    x, low = rng.random((60, 2)), np.array([[0.1, 0.2], [0.4, 0.5]])
    values = np.maximum(x.sum(axis=1) - 1.3, 0)
    model = settled(sample_of(x, values, clipped=values == 0, noisy=False))
    assert model(low).max() < -0.1 < settled(sample_of(x, values, noisy=False))(low).min()
    assert predicted(model.arrays(0), low).tolist() == [0, 0]


def test_merging_keeps_every_event():
    x, events = np.linspace(0, 1, 100)[:, None], 1.0 * (np.arange(100) % 10 == 9)
    every = sample_of(x, events)
    kept = replace(sample_of(x[::5], events[::5]), rows=np.arange(0, 100, 5))
    found = merged(kept, every)
    assert not kept.values.any() and (found.runs.sum(), found.runs @ found.values[:, 0]) == (
        100,
        pytest.approx(10),
    )


def test_a_rare_event_keeps_its_rate_where_the_model_cannot_hold_every_point():
    rng = np.random.default_rng(0)
    x, lost = rng.random((1200, 1)), 1.0 * (rng.random(1200) < 0.05)
    [model] = surrogate_of(
        observed(x, {"loss": lost}, objective="x[0]", constraints="loss <= 0.1"), 1
    ).overall.models
    assert model.sample.runs.sum() == 1200 and model(x).mean() == pytest.approx(0.1 - lost.mean(), abs=0.01)


@pytest.mark.parametrize(("base", "size"), [(0, 1), (5, -0.25)])
def test_a_rate_of_events_is_known_to_a_factor_over_decades(base, size):
    rng, errors, new = np.random.default_rng(1), [], np.array([[0.2], [0.6], [1.0]])
    for _ in range(6):
        x = rng.random((100, 1))
        values = base + size * (rng.random((100, 20)) < 0.3 * np.exp(6 * x - 6))
        rule = f"(y - {base}) / {size} <= 0.01"
        [model] = surrogate_of(observed(x, {"y": values}, objective="x[0]", constraints=rule)).overall.models
        events = model.sample.events
        errors.append(np.log(np.abs(model(new)[:, 0] - events.base) / events.size / 0.3) - 6 * new[:, 0] + 6)
    assert (np.sqrt(np.mean(np.square(errors), axis=0)) < [0.8, 0.4, 0.3]).all()


def test_points_that_an_event_spared_at_the_same_seeds_may_differ_in_its_rate():
    x, groups = np.random.default_rng(0).random((80, 1)), np.arange(80) // 8
    lost = np.zeros((80, 4))
    lost[groups < 2, 0] = 1  # two of the 40 seeds lose, wherever they are run
    seen = observed(x, {"loss": lost}, objective="x[0]", constraints="loss <= 0.1")
    seen.seed_groups[:] = groups
    [model] = surrogate_of(seen).overall.models
    assert model.run_noise > 1


def test_the_stored_arrays_predict_as_a_model_in_a_tilted_box_does():
    rng = np.random.default_rng(4)
    x, box = rng.random((70, 3)), Box(np.array([0.4, 0.5, 0.6]), np.eye(3) + 0.2 * rng.normal(size=(3, 3)))
    model = TermModel(sample_of(x[:60], np.exp(3 * smooth(x[:60]))), box, None, 1)
    assert predicted(model.arrays(0), x) == pytest.approx(model(x)[:, 0], rel=1e-6)


def test_a_box_lies_along_a_valley_and_else_along_the_axes():
    rng, space = np.random.default_rng(2), goal_of(2).space
    offsets = rng.normal(size=(40, 2)) * [0.1, 0.005] @ np.array([[1, 1], [1, -1]])
    box = Box.around(space, np.full(2, 0.5), 0.5 + offsets, valley_of(space, offsets))
    assert np.abs(box(0.5 + offsets) - 0.5).max() == pytest.approx(0.5)
    assert abs(np.linalg.det(box.edges)) < 0.2 * np.ptp(offsets, axis=0).prod()
    assert valley_of(space, rng.normal(size=(40, 2)) * [0.1, 0.02]) is None


def test_a_trust_region_is_used_where_the_top_is_finer_than_the_whole():
    rng = np.random.default_rng(9)
    x = np.vstack([rng.random((80, 2)), 0.3 + 1e-3 * rng.normal(size=(60, 2))])
    values = (
        -(np.linalg.norm(x - 0.3, axis=1) ** 2)
        + 0.05 * (np.abs(x - 0.3).max(axis=1) > 0.02) * np.sin(99 * x[:, 0]) ** 2 * -1
    )
    surrogate = surrogate_of(observed(x, {"y": np.c_[values, values]}))
    assert surrogate.local and surrogate.incumbent.points[0] == pytest.approx([0.3, 0.3], abs=3e-5)


def test_a_goals_posterior_against_its_truth():
    rng = np.random.default_rng(10)
    x, new = rng.random((60, 2)), rng.random((40, 2))
    outputs = {name: x[:, [j]] + 0.02 * rng.normal(size=(60, 2)) for j, name in enumerate("ab")}
    seen = observed(x, outputs, objective="min(a, 2 * b) - x[0]^2", constraints="a >= x[1]")
    model = surrogate_of(seen, 1).overall
    found = model.predict(new)
    truth = np.minimum(new[:, 0], 2 * new[:, 1]) - new[:, 0] ** 2
    errors = np.abs(model.objectives(found)[:, 0] - truth)
    assert (
        errors.max() < 0.03
        and np.mean(errors < 3 * (model.objectives(found) - model.objectives(found, 1))[:, 0]) > 0.8
    )
    clear = np.abs(new[:, 0] - new[:, 1]) > 0.03
    assert ((found.slack[:, 0] > 0) == (new[:, 0] > new[:, 1]))[clear].all()
    slack = model.samples(new, 2000, 1, 0, rng)[1][..., 0]
    assert slack.std(axis=0) == pytest.approx(found.slack[:, 0] - model.slack(found, 1)[:, 0], rel=0.1)


def test_a_guide_that_fits_is_used_and_one_that_misleads_is_not():
    def truth(x):
        return np.sin(9 * x[:, 0]) * np.cos(8 * x[:, 1]) + np.sin(7 * x[:, 2])

    rng = np.random.default_rng(11)
    x, new = rng.random((15, 3)), rng.random((200, 3))
    seen, errors = observed(x, {"y": truth(x)[:, None] + 0.01 * rng.normal(size=(15, 2))}), []
    for guides in ([truth], [], [lambda x: -truth(x)]):
        model = surrogate_of(seen, guides=guides).overall
        errors.append(np.std(model.objectives(model.predict_means(new))[:, 0] - truth(new)))
    assert errors[0] < 0.2 * errors[1] and errors[2] < 1.5 * errors[1]


def test_half_spaces_hold_the_failures_but_no_stray_crashes():
    rng = np.random.default_rng(12)
    x, runs = rng.random((200, 3)), np.full(200, 2)
    found = HalfSpaces.around(x, runs, 2 * (x[:, 1] > 0.7))
    assert ((found.beyond(x) > 0) == (x[:, 1] > 0.7)).all()
    assert not len(HalfSpaces.around(x, runs, rng.binomial(2, 0.2, 200)).limits)


@pytest.mark.parametrize("chance", [1, 0.5])
def test_only_a_region_that_never_has_a_value_is_left_out(chance):
    rng = np.random.default_rng(13)
    x = rng.random((200, 2))
    values = np.where((x[:, 0] > 0.6) & (rng.random(200) < chance), np.nan, x[:, 1])
    barred = failing_of(observed(x, {"y": values, "other": x[:, 0]})).beyond(x) > 0
    assert (
        barred[x[:, 0] > 0.6].mean() == pytest.approx(int(chance), abs=0.1)
        and not barred[x[:, 0] < 0.55].any()
    )


def test_simultaneous_perturbation_against_finite_differences():
    rng, centre, gradients = np.random.default_rng(6), np.full(20, 0.3), SparseGradients(2, 20)

    def users(x):
        return np.stack([np.sin(3 * x[..., 0]) + x[..., 5], x[..., 7] * x[..., 12] * 4], axis=-1)

    for _ in range(8):
        steps = 0.01 * rng.choice([-1, 1], (40, 20))
        gradients.add(2 * steps, users(centre + steps) - users(centre - steps))
    exact = ((users(centre + 1e-6 * np.eye(20)) - users(centre - 1e-6 * np.eye(20))) / 2e-6).T
    assert gradients.chance * gradients.current.mean() == pytest.approx(exact, abs=0.02)
