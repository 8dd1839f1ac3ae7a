from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from qnetopt.optimizers.auto import regions
from qnetopt.optimizers.auto.distribution import SearchDistribution
from qnetopt.optimizers.auto.models.losses import SingleRuns
from qnetopt.optimizers.auto.models.term_model import Sample
from qnetopt.optimizers.auto.neighbours import Neighbours
from qnetopt.optimizers.auto.proposers import bayesian, cross_entropy, evolution
from qnetopt.optimizers.auto.proposers.design import design, is_flat
from qnetopt.optimizers.auto.proposers.selection import Selection
from qnetopt.optimizers.auto.proposers.steps import projected, slopes_of
from qnetopt.optimizers.auto.recommend import Knowledge
from qnetopt.optimizers.auto.schedule import Size
from qnetopt.optimizers.auto.state import Ellipsoid
from qnetopt.plugin import Progress
from tests.optimizers.auto.parts import goal_of, observed, settled, surrogate_of


def test_a_design_starts_in_the_middle_and_fills_the_gaps():
    rng, space = np.random.default_rng(4), goal_of(1).space
    first = design(space, 10, np.zeros((0, 1)), rng)
    both = np.sort(np.r_[first, design(space, 10, first, rng)].ravel())
    assert first[0] == 0.5 and np.diff(both).min() > 0.008 and np.diff(both).max() < 0.15


def test_the_design_goes_on_while_a_rule_has_no_slope():
    x, goal = np.linspace(0, 1, 9)[:, None], {"objective": "x[0]", "constraints": "key > 0"}
    assert is_flat(observed(x, {"key": 0 * x}, **goal), 0.9)
    assert not is_flat(observed(x, {"key": 1.0 * (x == 0)}, **goal), 0.1)
    assert not is_flat(observed(x, {"key": 1 + 0 * x}, **goal), 0.1)


def test_a_selection_repeats_a_point_only_under_noise_or_on_purpose():
    x, rng = np.array([[0.1], [0.2]]), np.random.default_rng(0)
    for runs, expected in [([[1, 1], [2, 2]], [0.3, 0.2]), ([[1, 0], [2, 2]], [0.1, 0.3, 0.3, 0.4, 0.2])]:
        chosen = Selection(observed(x, {"y": runs}), 5, np.array([[0.4]]), rng)
        chosen.add(np.array([[0.1], [0.3], [0.3], [0.4]]))
        chosen.repeat(x[1:])
        assert chosen.final().ravel().tolist() == expected


def test_points_are_drawn_in_along_their_line():
    x = np.random.default_rng(0).random((30, 2))
    surrogate = surrogate_of(observed(x, {"y": -((x - 0.2) ** 2).sum(axis=1)}), 1)
    moved = bayesian.drawn_in(surrogate, np.tile([1, 0.6], (400, 1)), 0.5, np.random.default_rng(3))
    near = moved[moved[:, 0] < 1]
    assert 150 < len(near) < 250 and 0.3 < near[:, 0].min() < near[:, 0].max() < 0.7
    assert near[:, 0] - 0.2 == pytest.approx(2 * (near[:, 1] - 0.2), abs=0.01)


def test_polling_steps_around_the_best_point_by_many_lengths():
    x = np.random.default_rng(0).random((30, 2))
    values = -((x - 0.4) ** 2).sum(axis=1)
    surrogate = surrogate_of(observed(x, {"y": np.c_[values, values]}), 1)
    steps = bayesian.polled(surrogate, 300, np.random.default_rng(1)) - x[values.argmax()]
    short, long = np.quantile(np.linalg.norm(steps, axis=1), [0.1, 0.9])
    assert np.abs(steps.mean(axis=0)).max() < 0.01 and 4 * short < long < 0.2


@pytest.fixture
def proposed(monkeypatch):
    """A cycle of 20 points, and the stretch of each that the acquisition chose. It chooses the far corner."""

    def batch(self, count, *rest):
        stretches.extend([self.stretch] * count)
        return np.random.default_rng(len(stretches)).uniform(0.99, 1, (count, 2))

    def propose(noise, progress):
        x = (rng := np.random.default_rng(0)).random((30, 2))
        seen = observed(
            x, {"y": -((x - 0.3) ** 2).sum(axis=1, keepdims=True) + noise * rng.normal(size=(30, 2))}
        )
        bayesian.propose(surrogate_of(seen, 1), chosen := Selection(seen, 20, x[:0], rng), 1, progress, rng)
        return chosen.points, stretches

    stretches = []
    monkeypatch.setattr(bayesian.Acquisition, "batch", batch)
    return propose


def test_a_share_of_an_early_cycle_doubts_the_models(proposed):
    points, stretches = proposed(0.01, Progress(0.1, 90, 100, False, 1))
    assert points.min() > 0.98 and 3 <= np.sum(np.greater(stretches, 1)) <= 7


def test_without_noise_a_share_of_a_cycle_is_polled(proposed):
    assert 4 <= np.sum(proposed(0, Progress(0.1, 90, 100, False, 1))[0].max(axis=1) < 0.9) <= 7


def test_late_in_a_large_budget_about_half_of_the_points_are_drawn_in(proposed):
    assert 3 <= np.sum(proposed(0.01, Progress(0.7, 300, 1000, False, 1))[0].max(axis=1) < 0.9) <= 15


@pytest.mark.parametrize("runs", [2, 10])
def test_uneven_noise_is_told_from_even_noise(runs):
    rng, scores = np.random.default_rng(0), np.arange(400)
    spreads = rng.normal(size=(400, runs)).std(axis=1, ddof=1)

    def found(sizes):
        return evolution.unevenness(np.full(400, runs), spreads * sizes, scores)

    assert -0.6 < found(1) < 0.15 and -0.8 < found(scores % 2) < 0.15  # beside a plateau too
    # Variances of 1 and 100 have the mean 50.5, and the geometric mean 10.
    assert -0.7 < found(np.repeat([10, 1], 200)) - np.log(5.05) < 0.2
    assert found(np.repeat([1, 10], 200)) == 0


@pytest.mark.parametrize("noise", [0.001, 3])
def test_the_distribution_closes_in_and_tilts_unless_noise_hides_all(noise):
    rng = np.random.default_rng(2)
    x = 0.5 + 0.1 * rng.normal(size=(100, 2))
    values = -20 * (x[:, :1] - x[:, 1:]) ** 2 - (x[:, :1] - 0.6) ** 2 + noise * rng.normal(size=(100, 2))
    before = Ellipsoid(np.full(2, 0.5), 0.1 * np.eye(2), 1)
    surrogate = surrogate_of(observed(x, {"y": values}), 2, before)
    after = evolution.propose(surrogate, Size(24, 1), 1, 0.5, rng)[1]
    across = np.linalg.norm(after.root @ [1, -1]) / 2**0.5
    if noise < 1:
        assert across < 0.08 and after.root[0, 1] > 0 and after.features == pytest.approx(0.6, abs=0.04)
    else:
        assert across > 0.095 and after.noise > 0.8
        surrogate.trusted = replace(surrogate.trusted, shift=lambda points: 50 * points.sum(axis=1))
        assert (
            Knowledge(surrogate.seen, surrogate).winners(1, rng).max() < 0.62
        )  # that model's best is at 0.7


def blinded(function, repeats):
    """150 points, of which the first are run twice."""
    rng = np.random.default_rng(0)
    x, places = rng.random((150, 3)), np.r_[:150, :repeats]
    values = function(x[places], rng.normal(size=len(places)))
    runs = SingleRuns(goal_of(3).space, places, values, places, x, np.arange(150))
    model = settled(Sample.of(x, np.tanh(values[:150]), np.ones(150)), 1)
    return cross_entropy.noise_blinds(runs, model, before=False), x, values


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x, z: -np.exp(4 * z), True),
        (lambda x, z: z, False),
        (lambda x, z: -np.exp(7 * np.sin(1e4 * x[:, 0]) + 0.01 * z), False),
        (lambda x, z: -np.exp(40 * (x[:, 0] - 0.5) + 4 * z), False),
    ],
    ids=["long tail", "normal noise", "only rough", "predictable"],
)
def test_only_a_long_tail_of_noise_blinds_the_model(function, expected):
    (found, doubted), *_ = blinded(function, 30)
    assert found == expected and not len(doubted)


def test_good_points_are_repeated_until_there_are_enough_pairs():
    (_, doubted), x, values = blinded(lambda x, z: -np.exp(4 * z), 2)
    assert doubted.tolist() == x[2 + np.argsort(-values[2:150])[:2]].tolist()


def test_the_elites_centre_is_that_of_the_best_new_runs():
    x = np.random.default_rng(0).random((3000, 3))
    values = -np.sum((x - [0.25, 0.7, 0.3]) ** 2, axis=1) + 9 * (x[:, 0] > 0.9) * (np.arange(3000) < 2000)
    seen = observed(x, {"y": values})
    assert cross_entropy.elite_of(seen, SingleRuns.of(seen)).centre == pytest.approx(
        [0.25, 0.7, 0.3], abs=0.1
    )


def test_where_most_runs_fail_it_looks_nearer_to_the_survivor_than_they_lay():
    rng = np.random.default_rng(0)
    x = np.vstack([[0.2, 0.8], rng.random((30, 2))])
    seen = observed(x, {"y": np.r_[1, [np.nan] * 30]})
    cross_entropy.around_survivor(seen, chosen := Selection(seen, 40, x[:0], rng), rng)
    gap = np.linalg.norm(x[1:] - x[0], axis=1).min()
    assert not chosen.missing and 0.2 * gap < np.median(np.linalg.norm(chosen.points - x[0], axis=1)) < gap


def test_exact_slopes_and_a_projected_step_against_a_solver():
    rng, place = np.random.default_rng(5), np.array([0.5, 0.98, 0.4, 0.3])
    slopes = slopes_of(SearchDistribution.at(goal_of(4).space, place), lambda x: x**2 @ np.ones((4, 1)))
    assert slopes == pytest.approx(2 * place[None])
    step, normals, wanted = np.array([0.1, 0.1, -0.1, 0]), rng.normal(size=(2, 4)), np.array([0.1, 0.05])
    rule = {"type": "ineq", "fun": lambda x: normals @ x - wanted}
    bounds = np.column_stack([-place, 1 - place])
    solved = minimize(lambda x: np.sum((x - step) ** 2), step, bounds=bounds, constraints=rule, tol=1e-12)
    assert projected(step, normals, wanted, place, 10) == pytest.approx(solved.x, abs=2e-3)


def test_a_crowd_at_a_distributions_centre_does_not_hide_its_outskirts():
    rng = np.random.default_rng(0)
    points = 0.5 + np.vstack([rng.normal(0, 0.01, (300, 2)), rng.normal(0, 0.1, (300, 2))])
    neighbours = Neighbours(points, np.zeros(600), np.full(2, 0.5))
    ellipsoid = Ellipsoid(np.full(2, 0.5), 0.1 * np.eye(2), 1)
    rows = regions.around(goal_of(2).space, neighbours, ellipsoid, np.ones(600)).rows
    widths = np.linalg.norm(points[rows] - 0.5, axis=1) / 0.1
    assert len(set(rows)) == len(rows) == 115 and np.sum(widths > 1) >= 5 and np.median(widths) < 0.2
    assert set(np.argsort(np.linalg.norm(points - 0.5, axis=1))[:100]) <= set(rows)


@pytest.mark.parametrize(("noise", "agreed", "again"), [(1, 2, True), (0, 2, False), (1, 12, False)])
def test_a_few_repeats_that_agree_do_not_outweigh_a_model_that_sees_noise(noise, agreed, again):
    rng = np.random.default_rng(0)
    x = rng.random((150, 1))
    values = x[:, 0] + noise * rng.choice([-1, 1], 150)
    rows = np.r_[:150, :agreed]
    seen = observed(x[rows], {"y": values[rows]})
    assert seen.noiseless and len(bayesian.doubted(surrogate_of(seen), cycles=5)) == again
