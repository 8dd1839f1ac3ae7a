"""The pieces of `auto`'s Bayesian optimization, and then what they reach together."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from qnetopt.goal import Outputs
from qnetopt.optimizers import OPTIMIZERS
from qnetopt.optimizers.auto.bayesian.acquisition import Acquisition, log_improvement, peak_gain
from qnetopt.optimizers.auto.bayesian.atlas import Atlas
from qnetopt.optimizers.auto.bayesian.basins import Basins
from qnetopt.optimizers.auto.bayesian.box import Box, valley_of
from qnetopt.optimizers.auto.bayesian.view import View
from qnetopt.optimizers.auto.climbing import drawn_in, polish
from qnetopt.optimizers.auto.survey import survey
from qnetopt.optimizers.models.evidence import Table
from qnetopt.optimizers.models.warp import STRAIGHT_RUNG
from qnetopt.optimizers.pooled import Pooled
from qnetopt.plugin import Progress
from qnetopt.storage.journal import Journal
from tests.helpers import UNIT, run, toy, unshared, vector


def space_of(size, **keys):
    return toy(print, vector(size), **keys).space


def view_of(x, values, fits=4):
    count, view, space = len(x), None, space_of(x.shape[1])
    table = Table(x, values[:, None], np.ones(count), np.zeros((count, 1)), np.arange(count), np.zeros(count))
    for i in range(fits):
        view = View(space, table, Box.whole(space), view and view.fit, 2**i, exact=False)
    return view


@pytest.mark.parametrize("lead", [2, 0, -0.9, -3, -16])
def test_the_expected_improvement_against_quadrature(lead):
    expected = quad(lambda y: y * norm.pdf(y, lead, 2), 0, 30, epsabs=0)[0]
    assert log_improvement(np.array([lead]), np.array([2.0])) == pytest.approx([np.log(expected)], abs=1e-6)


@pytest.mark.parametrize("drop", [0, 100])
def test_the_gain_of_a_tilted_parabola_against_its_maximum(drop):
    steps, tilts = np.linspace(-1, 1, 2001), norm.ppf(np.arange(0.5, 1000) / 1000)[:, None]
    gain = (tilts * steps - drop * steps**2).max(axis=1).mean()
    assert peak_gain(np.array(1.0), np.array(drop)) == pytest.approx(gain, rel=0.02)


def test_isolation_is_the_distance_to_the_nearest_better_point():
    rng = np.random.default_rng(0)
    basins = Basins(x := rng.random((300, 3)), scores := rng.random(300), np.array([0.7, 0.3, 0]))
    expected = [basins.distances(x[i])[scores > scores[i]].min(initial=1) for i in range(300)]
    assert basins.isolation == pytest.approx(expected, abs=1e-6)


def test_a_lone_good_point_is_an_unclimbed_basin_and_stays_in_the_model():
    x = np.vstack([np.random.default_rng(1).normal(0.2, 0.01, (60, 2)), [[0.8, 0.8], [0.5, 0.9]]])
    basins = Basins(x, np.r_[np.linspace(2, 3, 60), 1, 0], np.array([0.5, 0.5]))
    assert basins.unclimbed(5) == [60] and {60, 61} < set(basins.sample(x[0], 10, np.ones(62)))


def test_a_box_lies_along_a_valley_and_else_along_the_axes():
    rng, space = np.random.default_rng(2), space_of(2)
    offsets = rng.normal(size=(40, 2)) * [0.1, 0.005] @ np.array([[1, 1], [1, -1]])
    box = Box.around(space, np.full(2, 0.5), 0.5 + offsets, valley_of(space, offsets))
    assert np.abs(box(0.5 + offsets) - 0.5).max() == pytest.approx(0.5)
    assert abs(np.linalg.det(box.edges)) < 0.2 * np.ptp(offsets, axis=0).prod()
    assert valley_of(space, rng.normal(size=(40, 2)) * [0.1, 0.02]) is None


def test_polishing_finds_the_top_of_a_narrow_ridge_on_a_bound():
    def score(points):
        return (points[:, 2] - 100 * (points[:, 0] - points[:, 1]) ** 2 - (points[:, 0] - 0.8) ** 2)[:, None]

    found = polish(space_of(3), score, np.full(3, 0.3), 60, np.random.default_rng(3), np.eye(3))
    assert found == pytest.approx([0.8, 0.8, 1], abs=1e-3)


def test_half_of_the_points_are_drawn_in_along_their_line_and_take_the_peaks_choices():
    rng, space = (
        np.random.default_rng(3),
        toy(print, {"a": UNIT, "b": UNIT, "c": {"choices": ["u", "v"]}}).space,
    )
    moved = drawn_in(space, np.tile([1, 0.6, 0], (400, 1)), np.array([0.2, 0.2, 1]), rng)
    near = moved[(moved != [1, 0.6, 0]).any(axis=1)]
    assert (
        150 < len(near) < 250 and (near[:, 2] == 1).all() and 0.3 < near[:, 0].min() < near[:, 0].max() < 0.7
    )
    assert near[:, 0] - 0.2 == pytest.approx(2 * (near[:, 1] - 0.2))


def test_a_survey_starts_in_the_middle_and_fills_the_gaps():
    rng, space = np.random.default_rng(4), space_of(1)
    first = survey(space, 10, np.zeros((0, 1)), rng)
    both = np.sort(np.r_[first, survey(space, 10, first, rng)].ravel())
    assert first[0] == 0.5 and np.diff(both).min() > 0.008 and np.diff(both).max() < 0.15


def test_a_view_finds_the_few_values_that_matter():
    rng = np.random.default_rng(5)
    x = rng.random((80, 30))
    view = view_of(x, np.sin(4 * x[:, 7]) * (1 + x[:, 21]) + 0.02 * rng.normal(size=80))
    assert view.process.hyper.relevance[[7, 21]].sum() > 0.8


def test_a_view_warps_a_cliff_but_no_plain_wave_and_sets_wild_runs_aside():
    rng = np.random.default_rng(6)
    x, noise = rng.random((60, 2)), 0.05 * rng.normal(size=60)
    assert view_of(x, -np.exp(9 * x[:, 0] * x[:, 1] + noise)).fit["rung"] > STRAIGHT_RUNG + 1
    wave = np.sin(4 * x[:, 0]) + x[:, 1]
    assert abs(view_of(x, wave + noise).fit["rung"] - STRAIGHT_RUNG) <= 1
    view = view_of(x, wave + noise + 3 * (np.arange(60) == 0) - 3 * (np.arange(60) == 1))
    assert np.isinf(view.oddness()[:2]).all()
    assert view.value(view.process.means(x[:2])[:, 0]) == pytest.approx(wave[:2], abs=0.2)


def test_with_noise_a_batch_steps_away_from_the_peak_and_without_it_repeats_nothing():
    rng = np.random.default_rng(7)
    x = rng.random((120, 3))
    view = view_of(x, -((x - 0.3) ** 2).sum(axis=1) + 0.05 * rng.normal(size=120))
    acquisition = Acquisition(
        view, [view.space], lambda features: np.maximum(features[:, 0] - 0.9, 0), x, rng, view.space.penalty
    )
    noisy, exact = (acquisition.batch(8, 1, known, x[:0], None)[0] for known in (None, set()))
    assert acquisition.peak == pytest.approx([0.3] * 3, abs=0.1) and noisy[:, 0].max() <= 0.9
    assert np.abs(noisy - acquisition.peak).mean() > np.abs(exact - acquisition.peak).mean()
    assert len(np.unique(exact, axis=0)) == 8


def test_neighbouring_points_share_their_seeds_until_a_run_fails():
    def shares(function, out):
        run(
            toy(function, vector(2), budget={"runs": 60}, optimizer={"kind": "auto", "cycle_runs": 12}),
            out=out,
        )
        groups = [record["luck"] for record in Journal(out).read() if record["type"] == "cycle"][1:]
        return any(own is not None and np.bincount(own).max() > 4 for own in groups)

    assert shares(lambda p, rng: -sum(p["x"]) + rng.normal(), Path("sound"))
    assert not shares(lambda p, rng: np.nan if p["x"] == [0.5, 0.5] else rng.normal(), Path("failing"))


def test_with_a_budget_in_time_a_cycle_simulates_for_as_long_as_it_thinks():
    auto = OPTIMIZERS.get("auto")
    progress = Progress(0.1, None, 100, False, 1, overhead_runs=900)
    proposal = auto(auto.Options(), space_of(3), 20).ask(progress, np.random.default_rng(0))
    assert len(proposal.points) * proposal.runs > 800


def typical_regret(function, size, runs, noise=0.0, seeds=3):
    """`function` is at most 0. It gets the steps from an optimum far from the middle."""
    regrets = []
    for seed in range(seeds):
        best = np.random.default_rng(seed).choice([0.22, 0.77], size)

        def noisy(point, rng, best=best):
            return function(point["x"] - best) + noise * unshared(point, rng).normal()

        result = run(toy(noisy, vector(size), budget={"runs": runs}, seed=seed))
        regrets.append(-function(result["best"]["parameters"]["x"] - best))
    return np.median(regrets)


def test_forty_noisy_runs_find_a_bowls_top():
    assert typical_regret(lambda x: -np.sum(x**2), 3, 40, noise=0.02) < 0.003  # the middle has 0.22


def test_a_narrow_tilted_valley_without_noise():
    assert typical_regret(lambda x: -(1000 * (x[0] - 2 * x[1]) ** 2 + np.sum(x**2)), 3, 70) < 1e-4


@pytest.mark.long
def test_two_values_that_matter_among_forty():
    assert typical_regret(lambda x: np.exp(-8 * np.sum(x[[5, 31]] ** 2)) - 1, 40, 80, noise=0.01) < 0.05


@pytest.mark.long
def test_a_peak_on_a_plateau_is_found_and_climbed():
    assert typical_regret(lambda x: -min(np.sum(x**2) / 0.2**2, 1), 3, 120) < 0.01  # 3% of the space


def test_it_looks_around_the_first_points_above_a_plateau_until_there_are_more():
    def foothills(above):
        pooled, values = Pooled(2, 100), np.r_[1.0 : above + 1][::-1].tolist() + [0] * (50 - above)
        outputs = Outputs(["total"], [], np.c_[values], np.zeros(50, bool), np.ones(50, int))
        pooled.add(x, outputs, np.arange(50))
        return Atlas.of([space_of(2)], pooled, {}, False, rng).foothills(100)

    rng = np.random.default_rng(0)
    x = np.vstack([[0.2, 0.8], rng.random((49, 2))])
    gap = np.linalg.norm(x[1:] - x[0], axis=1).min()
    assert 0.2 * gap < np.median(np.linalg.norm(foothills(1) - x[0], axis=1)) < gap and not len(foothills(6))


def test_without_noise_a_small_grid_ends_when_all_is_tried():
    level = UNIT | {"high": 3, "type": "int"}
    result = run(toy(lambda p, rng: p["a"] - p["b"] ** 2, {"a": level, "b": level}))
    assert result["best"]["parameters"] == {"a": 3, "b": 0} and result["search"]["runs"] < 60


def test_after_one_stray_crash_the_model_still_recommends():
    def crashing(point, rng):
        x = np.array(point["x"])
        return np.nan if (x == 0.5).all() else -np.sum((x - 0.2) ** 2) + 0.05 * unshared(point, rng).normal()

    result = run(toy(crashing, vector(4), budget={"runs": 60}))
    tried = [record["points"] for record in Journal(Path(result["directory"])).read() if "luck" in record]
    assert (
        result["search"]["failed_runs"] and result["best"]["parameters"]["x"] not in np.vstack(tried).tolist()
    )
