from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from qnetopt.optimizers.auto.acquisition import Acquisition, log_improvement, peak_gain
from qnetopt.optimizers.auto.climbing import polish
from qnetopt.optimizers.auto.incumbent import FINAL, Rays, incumbent_of
from qnetopt.optimizers.auto.neighbours import Neighbours
from qnetopt.optimizers.auto.recommend import Knowledge
from tests.optimizers.auto.parts import goal_of, observed, surrogate_of


@pytest.mark.parametrize("lead", [2, 0, -0.9, -3, -16])
def test_the_expected_improvement_against_quadrature(lead):
    expected = quad(lambda y: y * norm.pdf(y, lead, 2), 0, 30, epsabs=0)[0]
    assert log_improvement(np.array([lead]), np.array([2.0])) == pytest.approx([np.log(expected)], abs=1e-6)


@pytest.mark.parametrize("drop", [0, 100])
def test_the_gain_of_a_tilted_parabola_against_its_maximum(drop):
    steps, tilts = np.linspace(-1, 1, 2001), norm.ppf(np.arange(0.5, 1000) / 1000)[:, None]
    gain = (tilts * steps - drop * steps**2).max(axis=1).mean()
    assert peak_gain(np.array(1.0), np.array(drop)) == pytest.approx(gain, rel=0.02)


def test_a_fronts_reach_along_the_rays_gives_its_hypervolume():
    angles, front = np.pi / 2 * np.arange(0.5, 2000) / 2000, np.array([[1, 3.0], [2, 2], [4, 0.5]])
    reach = Rays(np.zeros(2), np.column_stack([np.cos(angles), np.sin(angles)])).reach(front).max(axis=0)
    assert np.pi / 4 * np.mean(reach**2) == pytest.approx(3 + 2 + 1, rel=1e-3)


def test_isolation_is_the_distance_to_the_nearest_better_point():
    rng = np.random.default_rng(0)
    neighbours = Neighbours(x := rng.random((300, 3)), scores := rng.random(300), np.array([0.7, 0.3, 0]))
    expected = [neighbours.distances(x[i])[scores > scores[i]].min(initial=1) for i in range(300)]
    assert neighbours.isolation == pytest.approx(expected, abs=1e-6)


def test_a_lone_good_point_stays_in_the_model():
    x = np.vstack([np.random.default_rng(1).normal(0.2, 0.01, (60, 2)), [[0.8, 0.8], [0.5, 0.9]]])
    neighbours = Neighbours(x, np.r_[np.linspace(2, 3, 60), 1, 0], np.array([0.5, 0.5]))
    assert {60, 61} < set(neighbours.sample(x[:1], 10, np.ones(62)))


def test_polishing_follows_a_narrow_ridge_to_a_bound_and_a_rule():
    def function(x):
        return x[:, 2] - 100 * (x[:, 0] - x[:, 1]) ** 2 - (x[:, 0] - 0.8) ** 2, 0.7 - x[:, [1]]

    path = polish(goal_of(3).space, function, np.full(3, 0.3), 60, np.random.default_rng(3), np.eye(3))
    assert path[-1] == pytest.approx([0.701, 0.7, 1], abs=1e-3)


def batch(surrogate, runs, count=8, running=None, stretch=1):
    model, rng = surrogate.overall, np.random.default_rng(0)
    acquisition = Acquisition(model, surrogate.domain, surrogate.overall_incumbent, runs, rng, stretch)
    return acquisition.batch(count, set(), surrogate.points[:0] if running is None else running)


def test_with_noise_a_batch_steps_away_from_the_peak_and_without_it_repeats_nothing():
    rng = np.random.default_rng(7)
    x = rng.random((120, 3))
    values = -((x - 0.3) ** 2).sum(axis=1, keepdims=True) + 0.07 * rng.normal(size=(120, 2))
    surrogate = surrogate_of(observed(x, {"y": values}))
    surrogate.domain = replace(surrogate.domain, barred=lambda features: np.maximum(features[:, 0] - 0.9, 0))
    noisy, exact, peak = batch(surrogate, 1), batch(surrogate, None), surrogate.overall_incumbent.points[0]
    assert peak == pytest.approx([0.3] * 3, abs=0.1) and noisy[:, 0].max() <= 0.9
    assert np.abs(noisy - peak).mean() > 2 * np.abs(exact - peak).mean()
    assert len(np.unique(exact, axis=0)) == 8


def test_running_points_are_not_chosen_again_and_doubt_leads_farther():
    x = np.random.default_rng(8).uniform(0.2, 0.6, (12, 2))
    values = np.cos(9 * (x - 0.4)).prod(axis=1)
    surrogate = surrogate_of(observed(x, {"y": np.c_[values, values]}))
    first = batch(surrogate, None, 1)
    assert np.abs(batch(surrogate, None, 1, running=first) - first).max() > 1e-3
    near, far = (np.abs(batch(surrogate, None, 3, stretch=stretch) - 0.4).mean() for stretch in (1, 30))
    assert far > 1.1 * near


def ruled(seed):
    """The least sum that keeps the product at 0.09 is 0.6."""
    rng = np.random.default_rng(seed)
    x = rng.random((60, 2))
    outputs = {"g": x.prod(axis=1, keepdims=True) + 0.02 * rng.normal(size=(60, 2))}
    return surrogate_of(observed(x, outputs, objective="-sum(x)", constraints="g >= 0.09"), 2)


def test_under_a_rule_a_batch_lies_along_its_edge():
    assert np.median(batch(ruled(0), 1).prod(axis=1)) == pytest.approx(0.09, abs=0.025)


def test_a_point_is_worth_little_if_its_runs_could_not_assure_the_rule():
    surrogate = ruled(0)
    model, [here] = surrogate.overall, surrogate.overall_incumbent.points
    acquisition = Acquisition(
        model, surrogate.domain, surrogate.overall_incumbent, 1, np.random.default_rng(0)
    )
    line = here - np.linspace(0, 0.05, 200)[:, None]
    found = model.predict(line)
    worth = acquisition._worth(found, [np.zeros((200, 1))], np.zeros(1), True)[:, 0]
    beyond = np.argmax(found.slack[:, 0] < 0)  # as likely as not, this point keeps the rule
    assert worth[beyond] < np.log(0.15 * (here.sum() - line[beyond].sum()))


@pytest.mark.long
def test_the_winner_keeps_a_noisy_rule_with_its_confidence():
    rng, found = np.random.default_rng(0), []
    for surrogate in map(ruled, range(20)):
        found.append(
            incumbent_of(surrogate.overall, surrogate.domain, surrogate.points, FINAL, rng).points[0]
        )
    assert np.sum(np.prod(found, axis=1) >= 0.09) >= 16 and np.median(np.sum(found, axis=1)) < 0.65


def test_a_safer_point_makes_up_for_what_the_winner_missed():
    known, rng = Knowledge((surrogate := ruled(1)).seen, surrogate), np.random.default_rng(0)
    [winner] = known.winners(1, rng)
    assert known.safer(winner, np.array([-0.03]), 1000, rng).prod() - winner.prod() == pytest.approx(
        0.04, abs=0.015
    )
    assert known.safer(winner, np.array([-2.0]), 1000, rng) is None
    # Two runs that miss narrowly may have been unlucky.
    few, many = (known.safer(winner, np.array([-0.01]), runs, rng).prod() for runs in (2, 1000))
    assert few - winner.prod() < 0.6 * (many - winner.prod())
