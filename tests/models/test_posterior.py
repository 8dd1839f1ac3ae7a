"""The models of terms, against functions whose means are known."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from qnetopt.analysis.models import predicted as predicted_with_errors
from qnetopt.models.box import Box
from qnetopt.models.evidence import misfit, misfit_gradient
from qnetopt.models.failures import FailingRegions, HalfSpaces
from qnetopt.models.link import Link
from qnetopt.models.neighbours import CAPACITY, Neighbours
from qnetopt.models.observations import Observations
from qnetopt.models.process import Covariance, Process
from qnetopt.models.stored import stored_posterior
from qnetopt.optimizers.predictor import predicted
from tests.models.parts import add, belief_of, exact, goal_of, objective_at, observed, posterior_of

EFFORT = {"setting": "shots", "low": 10, "high": 1000}


def test_the_evidences_gradient_against_finite_differences():
    rng = np.random.default_rng(0)
    x = rng.random((30, 3))
    seen = observed(x[:15], {"y": rng.gamma(3, 1 + x[:15, :1], (15, 2))}, np.arange(15) // 4, effort=EFFORT)
    add(seen.at_effort(5), x[15:], {"y": rng.gamma(3, 1 + x[15:, :1])})
    [model] = posterior_of(seen).models
    hyper = model.process.hyper

    def process_at(vector):
        prior = Covariance(model.data.inputs, model.data.mates, hyper.with_vector(vector))
        return Process(prior, model.process.table)

    vector = hyper.vector() + 0.2 * rng.normal(size=len(hyper.vector()))
    numerical = approx_fprime(vector, lambda vector: misfit(process_at(vector)), 1e-6)
    assert misfit_gradient(process_at(vector), model.data.inputs).vector() == pytest.approx(
        numerical, abs=2e-3
    )


@pytest.mark.parametrize(
    "link", [Link(1, 0.3, -0.5, 2), Link(0, 2, 0.4, 1.5, True), Link(1, -2, 0.4, -1.5, True)]
)
def test_a_link_rises_with_its_slope_and_is_inverted(link):
    latent = np.linspace(-3, 3, 13)
    assert link.latent(link.mean(latent)) == pytest.approx(latent)
    assert (link.mean(latent + 1e-6) - link.mean(latent)) / 1e-6 == pytest.approx(
        link.slope(latent), rel=1e-4
    )
    assert (link.slope(latent) > 0).all()


NOISES = {
    "normal": lambda rng, mean: mean + 0.3 * rng.normal(size=mean.shape),
    "counts": lambda rng, mean: rng.poisson(mean),
    "exponential waits": lambda rng, mean: rng.exponential(mean),
    "a long tail": lambda rng, mean: mean * rng.lognormal(-0.5, 1, mean.shape),
}


@pytest.mark.parametrize("noise", NOISES)
def test_it_follows_the_mean_and_its_intervals_cover(noise):
    """The mean of the runs' logarithms would be 40% too low for the waits and for the long tail."""
    ratios, covered = [], []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x = rng.random((200, 2))
        mean = np.exp(2 * x[:, 0] - 3 * (x[:, 1] - 0.4) ** 2)
        found = posterior_of(observed(x[:150], {"y": NOISES[noise](rng, mean[:150])})).at(x[150:])
        low, middle, high = (found.outcome(z * found.variances**0.5).objectives[:, 0] for z in (-2, 0, 2))
        ratios.append(middle / mean[150:])
        covered.append((low <= mean[150:]) & (mean[150:] <= high))
    assert np.mean(ratios) == pytest.approx(1, abs=0.17)
    assert np.mean(covered) > 0.75


def test_the_goal_is_applied_to_the_means_and_not_to_the_runs():
    rng = np.random.default_rng(1)
    x = rng.random((200, 1))
    model = posterior_of(
        observed(x, {"y": 2 + rng.choice([-1, 1], 200) + 0.1 * rng.normal(size=200)}, objective="y^2")
    )
    assert objective_at(model, [[0.3], [0.7]]).mean() == pytest.approx(4, abs=0.7)  # the runs' squares have 5


def test_a_peak_near_the_low_end_of_a_wide_range_is_resolved():
    x = np.random.default_rng(2).random((40, 1)) ** 4
    model = posterior_of(exact(x, {"y": -(np.log((x[:, 0] + 0.002) / 0.02) ** 2)}))
    grid = np.linspace(0, 0.2, 401)[:, None]
    assert grid[objective_at(model, grid).argmax()] == pytest.approx(0.018, abs=0.003)


def test_it_finds_the_few_dimensions_that_matter():
    rng = np.random.default_rng(3)
    x = rng.random((70, 20))
    [model] = posterior_of(
        observed(x, {"y": np.sin(4 * x[:, 3]) + x[:, 11] + 0.02 * rng.normal(size=70)})
    ).models
    assert model.process.hyper.relevance[[3, 11]].sum() > 0.7


def test_the_slope_goes_on_beneath_a_plateau():
    x = np.linspace(0, 1, 21)[:, None]
    [model] = posterior_of(exact(x, {"y": np.maximum(x[:, 0] - 0.62, 0)})).models
    beneath = model.link.mean(model.process.fitted[[2, 8, 11]])
    assert (np.diff(beneath) > 0).all() and beneath[-1] < 0


def test_a_noisy_peak_on_a_plateau_is_not_made_a_spike():
    rng = np.random.default_rng(4)
    x = rng.random((120, 2))
    heights = np.maximum(1 - np.sum((x - 0.5) ** 2, axis=1) / 0.3**2, 0)
    model = posterior_of(observed(x, {"y": heights * rng.normal(1, 0.05, 120)}))
    assert objective_at(model, [[0.5, 0.5], [0.5, 0.7], [0.1, 0.1]]) == pytest.approx([1, 0.55, 0], abs=0.12)


def test_wild_runs_count_in_the_mean_unless_they_strike_both_ways():
    rng = np.random.default_rng(5)
    x = rng.random((100, 1))
    runs = 1 + 0.01 * rng.normal(size=(100, 4))
    struck = rng.random(runs.shape) < 0.08
    both_ways = posterior_of(observed(x, {"y": runs + 30 * struck * rng.choice([-1, 1], runs.shape)}))
    one_way = posterior_of(observed(x, {"y": runs - 30 * struck}))
    assert objective_at(both_ways, x) == pytest.approx(1, abs=0.02)
    assert objective_at(one_way, x).mean() == pytest.approx(1 - 30 * struck.mean(), abs=0.8)


def test_a_rare_event_keeps_its_rate_where_the_model_cannot_hold_every_point():
    rng = np.random.default_rng(6)
    x = rng.random((1500, 1))
    events = rng.random(1500) < 0.1 * x[:, 0]
    model = posterior_of(observed(x, {"y": events}, objective="x[0]", constraints="y <= 0.01"))
    rates = 0.01 - model.at(x).outcome().margins[:, 0]
    assert len(model.models[0].latent) == CAPACITY
    assert rates.sum() == pytest.approx(events.sum(), rel=0.15)


def test_a_lone_good_point_stays_in_the_model():
    rng = np.random.default_rng(7)
    x = np.vstack([[0.95, 0.95], rng.normal(0.3, 0.05, (600, 2)).clip(0, 1)])
    seen = exact(x, {"y": np.r_[-0.001, -np.sum((x[1:] - 0.3) ** 2, axis=1)]})
    assert 0 in Neighbours.of(seen, seen.succeeded_rows).for_whole_space(x[1:2]).rows


def test_what_a_seed_group_shares_is_not_taken_for_signal():
    rng = np.random.default_rng(8)
    x = rng.random((80, 1))
    groups = np.arange(80) // 8
    y = -((x[:, 0] - 0.6) ** 2) + rng.normal(size=10)[groups] + 0.002 * rng.normal(size=80)
    grid = np.linspace(0, 1, 101)[:, None]
    best = grid[objective_at(posterior_of(observed(x, {"y": y}, groups)), grid).argmax()]
    assert best == pytest.approx(0.6, abs=0.05)


def test_points_that_were_run_with_several_groups_seeds_leave_the_level_uncertain():
    errors = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        seen = Observations(goal_of(1))
        revisited = rng.random((2, 1))
        for luck in rng.normal(0, 0.2, 12):
            x = np.vstack([revisited, rng.random((6, 1))])
            add(seen, x, {"y": luck - 3 * (x[:, 0] - 0.6) ** 2}, np.zeros(8, int))
        found = predicted_with_errors(posterior_of(seen), np.array([[0.6]]))
        errors.append(found.objectives[0, 0] / found.errors[0, 0])
    assert np.abs(errors).max() < 4


def test_a_count_takes_none_of_its_events_for_shared_luck():
    rng = np.random.default_rng(0)
    x = rng.random((160, 1))
    model = posterior_of(observed(x, {"y": rng.random(160) < 0.1}, np.arange(160) // 8)).models[0]
    assert model.data.counted and not model.process.shared_noise.any()


def test_a_mean_within_rounding_of_its_bound_has_a_model():
    x = np.linspace(0, 1, 90)[:, None]
    y = np.ones((90, 2))
    y[::3, 0] = 0.9
    y[1, 0] = np.nextafter(1, 0)
    with np.errstate(divide="raise", invalid="raise"):
        assert objective_at(posterior_of(observed(x, {"y": y})), [[0.5]]) == pytest.approx(0.98, abs=0.02)


@pytest.mark.parametrize("noise", ["normal", "counts"])
def test_the_stored_arrays_predict_as_the_model_does(noise):
    rng = np.random.default_rng(9)
    x = rng.random((60, 3))
    model = posterior_of(observed(x, {"y": NOISES[noise](rng, 5 * x[:, 0] * x[:, 1])}))
    [part] = stored_posterior(model)["parts"]
    assert predicted(part, x) == pytest.approx(objective_at(model, x), abs=0.01)


def test_a_box_is_sheared_along_a_valley_and_only_then():
    rng = np.random.default_rng(10)
    box = Box.whole(goal_of(2).space)
    cloud = rng.uniform(0.2, 0.8, (40, 2))
    valley = cloud[:, [0]] + 0.05 * (cloud - 0.5)[:, ::-1] * [1, 0]
    assert box.sheared(cloud, cloud).shear is None
    sheared = box.sheared(valley, valley)
    assert abs(np.corrcoef(sheared(valley).T)[0, 1]) < 0.9 < 0.99 < np.corrcoef(valley.T)[0, 1]
    assert not sheared.outside(valley).any()


def test_a_guide_that_fits_is_used_and_one_that_does_not_is_harmless():
    rng = np.random.default_rng(11)
    x = rng.random((212, 4))

    def truth(x):
        return np.sin(9 * x[:, 0] * x[:, 1]) + np.cos(8 * x[:, 2] - 5 * x[:, 3])

    def miss(*trends):
        belief = belief_of(exact(x[:12], {"y": truth(x[:12])}), trends=trends)
        return np.abs(objective_at(belief.whole.posterior, x[12:]) - truth(x[12:])).mean()

    assert 5 * miss(truth) < miss() and miss(lambda x: truth(x[:, ::-1] / 3)) < 1.4 * miss()


def test_half_spaces_hold_the_failures_but_no_stray_crashes():
    rng = np.random.default_rng(12)
    x = rng.random((200, 3))
    runs = np.full(200, 2)
    found = HalfSpaces.around(x, runs, 2 * (x[:, 1] > 0.7))
    assert ((found.beyond(x) > 0) == (x[:, 1] > 0.7)).all()
    assert not len(HalfSpaces.around(x, runs, rng.binomial(2, 0.2, 200)).limits)


@pytest.mark.parametrize("chance", [0.5, 1])
def test_only_a_region_that_never_has_a_value_is_left_out(chance):
    rng = np.random.default_rng(13)
    x = rng.random((200, 2))
    values = np.where((x[:, 0] > 0.6) & (rng.random(200) < chance), np.nan, x[:, 1])
    barred = FailingRegions.of(observed(x, {"y": values, "other": x[:, 0]})).beyond(x) > 0
    assert barred[x[:, 0] > 0.6].mean() == pytest.approx(int(chance), abs=0.1)
    assert not barred[x[:, 0] < 0.55].any()
