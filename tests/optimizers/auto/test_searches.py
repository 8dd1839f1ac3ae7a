"""What `auto` reaches under the default goal. test_conformance.py has what every optimizer does."""

from pathlib import Path

import numpy as np
import pytest

from qnetopt.storage.history import History
from qnetopt.storage.journal import Journal
from tests.helpers import CONFIGS, UNIT, essence, long, rows, run, toy, unshared, vector, with_interruptions


def distance(result, target):
    return np.abs(np.array(result["best"]["parameters"]["x"]) - target).max()


def mostly_finds(function, target, within, runs):
    """With most of seven seeds: another processor's rounding changes a search as much as a seed does."""
    outcomes = []
    while max(outcomes.count(True), outcomes.count(False)) < 4:
        result = run(toy(function, vector(len(target)), budget={"runs": runs}, seed=len(outcomes)))
        outcomes.append(bool((np.abs(np.subtract(result["best"]["parameters"]["x"], target)) < within).all()))
    return outcomes.count(True) == 4


def test_switch5_in_300_runs_beats_the_papers_5400():
    result = run(CONFIGS / "switch5.yaml", budget={"runs": 300})
    assert result["optimizer"] == "auto" and result["best"]["objective"]["mean"] > 11.3


def test_without_noise_it_repeats_hardly_any_point_and_recommends_a_simulated_one():
    result = run(toy(lambda p, rng: -np.sum((np.array(p["x"]) - 0.31) ** 2), vector(3), budget={"runs": 250}))
    points = rows(Path(result["directory"], "points.csv"))
    assert len(points) > 240 and distance(result, 0.31) < 1e-3
    assert result["best"]["objective"]["mean"] == pytest.approx(max(float(p["objective"]) for p in points))


@pytest.mark.parametrize("scale", [1e-18, 1e12])
def test_the_objectives_unit_does_not_matter(scale):
    result = run(toy(lambda p, rng: scale * (5 - (p["x"][0] - 0.7) ** 2 + 0.01 * rng.normal()), vector(1)))
    assert distance(result, 0.7) < 0.05


def test_cliffs_and_wild_runs_do_not_wreck_the_model():
    def wild(point, rng):
        x = np.array(point["x"])
        return (
            -1000 * (x[0] < 0.2) - 10 * np.sum((x - 0.7) ** 2) + 0.05 * unshared(point, rng).standard_cauchy()
        )

    assert distance(run(toy(wild, vector(4), budget={"runs": 400})), 0.7) < 0.1


@pytest.mark.long
def test_noise_that_shrinks_towards_the_peak_is_followed_there_also_after_interruptions(monkeypatch):
    def relative(point, rng):
        return -np.sum((np.array(point["x"]) - 0.7) ** 2) * np.exp(0.3 * unshared(point, rng).normal())

    whole = run(experiment := toy(relative, vector(3), budget={"runs": 800}))
    assert distance(whole, 0.7) < 2e-5
    assert essence(with_interruptions(experiment, monkeypatch, every=30)) == essence(whole)


def test_a_chance_of_success_is_maximized():
    def coin(point, rng):
        return float(unshared(point, rng).random() < 0.9 - 2 * (point["x"][0] - 0.7) ** 2)

    assert distance(run(toy(coin, vector(1), budget={"runs": 500})), 0.7) < 0.15


@pytest.mark.long
def test_a_narrow_high_peak_is_found_beside_a_broad_one():
    def peaks(point, rng):
        x = np.array(point["x"])
        broad, narrow = np.sum((x - 0.45) ** 2), np.sum((x - [0.85, 0.15]) ** 2)
        return np.exp(-8 * broad) + 1.5 * np.exp(-50 * narrow) + 0.05 * rng.normal()

    assert mostly_finds(peaks, [0.85, 0.15], 0.05, runs=300)


@pytest.mark.long
@pytest.mark.parametrize(("size", "runs", "chance"), [(1, 400, 0.12), (1, 400, 0.25), (4, 1000, 0.25)])
def test_large_losses_count_though_the_typical_run_gains(size, runs, chance):
    def risky(point, rng):
        x, lost = np.array(point["x"]), unshared(point, rng).random() < chance
        return x[0] * (1 - 15 * lost) - np.sum((x[1:] - 0.2) ** 2) + 0.01 * rng.normal()

    assert mostly_finds(risky, [0, 0.2, 0.2, 0.2][:size], [0.15, 0.2, 0.2, 0.2][:size], runs)


@pytest.mark.long
def test_it_stops_short_of_where_rare_losses_begin():
    def risky(point, rng):
        x, lost = point["x"][0], unshared(point, rng).random() < 0.1
        return x - 15 * lost * (x > 0.75) + 0.01 * rng.normal()

    assert mostly_finds(risky, [0.68], 0.07, runs=400)


@pytest.mark.long
def test_large_losses_that_strike_anywhere_do_not_hide_the_best_point():
    def struck(point, rng):
        lost = unshared(point, rng).random() < 0.15
        return -15 * lost - np.sum((np.array(point["x"]) - 0.3) ** 2) + 0.01 * rng.normal()

    assert mostly_finds(struck, [0.3] * 4, 0.02, runs=400)


@pytest.mark.parametrize(("size", "runs"), [(3, 300), long(35, 3000), long(65, 4000)])
def test_stray_crashes_do_not_stop_it(size, runs):
    def crashing(point, rng):
        assert unshared(point, rng).random() > 0.15
        return -np.sum((np.array(point["x"]) - 0.3) ** 2) + 0.01 * rng.normal()

    result = run(toy(crashing, vector(size), budget={"runs": runs}))
    assert distance(result, 0.3) < 0.1


@pytest.mark.parametrize(("size", "seed"), [(2, 0), long(35, 0), long(70, 0), long(70, 1), long(70, 2)])
def test_it_learns_to_avoid_a_region_that_fails_only_at_times(size, seed):
    def tempting(point, rng):
        x = point["x"][0]
        return np.nan if x > 0.8 and unshared(point, rng).random() < 0.4 else x + 0.01 * rng.normal()

    result = run(toy(tempting, vector(size), budget={"runs": 400 if size == 2 else 2000}, seed=seed))
    assert 0.65 < result["best"]["parameters"]["x"][0] <= 0.8


@pytest.mark.parametrize("size", [long(35), 65])
@pytest.mark.long
def test_in_many_dimensions_a_choice_that_fails_at_times_does_not_win(size):
    def tempting(point, rng):
        if point["kind"] == "bold" and unshared(point, rng).random() < 0.4:
            return np.nan
        return (point["kind"] == "bold") - np.sum((np.array(point["x"]) - 0.3) ** 2) + 0.01 * rng.normal()

    result = run(toy(tempting, vector(size) | {"kind": {"choices": ["safe", "bold"]}}, budget={"runs": 1500}))
    assert result["best"]["parameters"]["kind"] == "safe" and distance(result, 0.3) < 0.15


@pytest.mark.long
def test_in_many_dimensions_it_returns_from_where_every_run_fails():
    def narrow(point, rng):
        x = np.array(point["x"])
        return np.nan if np.abs(x - 0.5).max() > 0.15 else -np.sum((x - 0.55) ** 2) + 1e-4 * rng.normal()

    result = run(toy(narrow, vector(35), start_from=[{"x": 0.5}], budget={"runs": 1500}))
    assert result["best"]["failed_runs"] == 0 and result["best"]["objective"]["mean"] > -0.03


@pytest.mark.long
def test_it_learns_which_parameters_affect_which_users():
    order, best = np.random.default_rng(0).permutation(60), np.linspace(0.1, 0.9, 60)

    def sparse(point, rng):
        return -4 * (np.array(point["x"]) - best)[order] ** 2 + 0.1 * unshared(point, rng).normal(size=60)

    results = [run(toy(sparse, vector(60), budget={"runs": 2000}, seed=seed)) for seed in range(4)]
    assert np.mean([distance(result, best) for result in results]) < 0.1
    learned = np.array([History.read(Path(r["directory"])).ledger.dependence > 0.5 for r in results])
    own = learned[:, np.arange(60), order]
    assert own[:, np.abs(best[order] - 0.5) > 0.2].mean() > 0.9  # the others start where they have no slope
    assert learned.sum() - own.sum() < 0.01 * 60 * 59 * len(results)


def test_many_dimensions_share_a_budget_by_their_worth():
    worth = np.linspace(1, 3, 40)
    made = toy(
        lambda p, rng: worth * np.log(np.array(p["x"]) + 0.3) + 0.01 * rng.normal(),
        vector(40),
        constraints=["sum(x) <= 16"],
        budget={"runs": 3000},
    )
    assert distance(run(made), 28 * worth / worth.sum() - 0.3) < 0.1  # by Lagrange's multiplier


@pytest.mark.long
def test_short_cycles_share_a_fit_and_their_points():
    result = run(CONFIGS / "switch5.yaml", budget={"cycles": 60}, runs_per_point=20, final_runs=2000)
    cycles = rows(Path(result["directory"], "cycles.csv"))
    assert len(cycles) == 61 and all(own["best_so_far"] for own in cycles)
    assert sum(bool(own["error.gaussian_process"]) for own in cycles) < 40
    assert cycles[-1]["error.gaussian_process"] and result["best"]["objective"]["mean"] > 11.38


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


@pytest.mark.long
def test_a_narrow_tilted_valley_without_noise():
    assert typical_regret(lambda x: -(1000 * (x[0] - 2 * x[1]) ** 2 + np.sum(x**2)), 3, 70) < 1e-4


@pytest.mark.long
def test_two_values_that_matter_among_forty():
    assert typical_regret(lambda x: np.exp(-8 * np.sum(x[[5, 31]] ** 2)) - 1, 40, 80, noise=0.01) < 0.05


@pytest.mark.long
def test_a_peak_on_a_plateau_is_found_and_climbed():
    assert typical_regret(lambda x: -min(np.sum(x**2) / 0.2**2, 1), 3, 120) < 0.01  # 3% of the space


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


def over_decades(point, rng):
    """The mean is best at 0.25, but the runs at one point span six decades."""
    value = 0.01 + np.sum((np.array(point["x"]) - 0.25) ** 2)
    own = unshared(point, rng)
    return -value * own.uniform() * (1e9 / value) ** (0.7 * own.uniform())


def test_a_search_under_a_long_tail_goes_on_after_interruptions(monkeypatch):
    whole = run(experiment := toy(over_decades, vector(3), budget={"runs": 80}))
    last = [own for own in Journal(Path(whole["directory"])).read() if own["type"] == "cycle"][-1]
    assert any(fit["power"] != 1 for fit in last["memo"]["warm"]["fits"].values())
    assert essence(with_interruptions(experiment, monkeypatch, every=19)) == essence(whole)


@pytest.mark.long
def test_a_search_under_noise_that_spans_decades():
    results = [run(toy(over_decades, vector(3), budget={"runs": 1000}, seed=seed)) for seed in range(7)]
    regrets = [np.sum((np.array(own["best"]["parameters"]["x"]) - 0.25) ** 2) for own in results]
    assert np.median(regrets) < 0.045  # the middle has 0.19


@pytest.mark.long
def test_a_long_tail_whose_width_varies_does_not_draw_the_search_to_where_the_typical_run_is_best():
    """That is at x[0] = 0.8, where the tail is widest, and where the regret is 0.3."""

    def wait(point, rng):
        x = np.array(point["x"])
        width = max(2.5 - 3 * abs(x[0] - 0.8), 0.3)
        mean = 0.1 + np.sum((x - 0.25) ** 2)
        return -mean * unshared(point, rng).lognormal(-(width**2) / 2, width)

    results = [run(toy(wait, vector(3), budget={"runs": 1000}, seed=seed)) for seed in range(12)]
    regrets = [np.sum((np.array(own["best"]["parameters"]["x"]) - 0.25) ** 2) for own in results]
    assert np.mean(regrets) < 0.025


def test_rare_noise_on_a_few_choices_is_found_before_the_search_ends():
    def coin(point, rng):
        return float(unshared(point, rng).random() < {"a": 0.8, "b": 1, "c": 0.8}[point["word"]])

    for seed in range(4):
        result = run(toy(coin, {"word": {"choices": ["a", "b", "c"]}}, budget={"runs": 120}, seed=seed))
        assert result["search"]["runs"] > 100 and result["best"]["parameters"]["word"] == "b"


@pytest.mark.parametrize(("size", "runs"), [(2, 1000), long(130, 3000)])
def test_a_noiseless_simulator_is_run_twice_only_to_find_that_out(size, runs):
    result = run(
        toy(lambda p, rng: -np.sum((np.array(p["x"]) - 0.3) ** 2), vector(size), budget={"runs": runs})
    )
    assert len(rows(Path(result["directory"], "points.csv"))) >= result["search"]["runs"] - 5 == runs - 5
