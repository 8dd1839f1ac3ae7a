from pathlib import Path

import numpy as np
import pytest

from qnetopt.optimizers import OPTIMIZERS
from qnetopt.optimizers.auto.noise import unevenness
from qnetopt.optimizers.auto.sizes import Sizes
from qnetopt.plugin import Progress
from qnetopt.storage.history import History
from tests.helpers import CONFIGS, essence, long, rows, run, toy, unshared, vector, with_interruptions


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


def test_noise_that_shrinks_towards_the_peak_is_followed_there_also_after_interruptions(monkeypatch):
    def relative(point, rng):
        return -np.sum((np.array(point["x"]) - 0.7) ** 2) * np.exp(0.3 * unshared(point, rng).normal())

    whole = run(experiment := toy(relative, vector(3), budget={"runs": 800}))
    assert distance(whole, 0.7) < 2e-5
    assert essence(with_interruptions(experiment, monkeypatch, every=30)) == essence(whole)


@pytest.mark.parametrize("runs", [2, 10])
def test_uneven_noise_is_told_from_even_noise(runs):
    rng, scores = np.random.default_rng(0), np.arange(400)
    spreads = rng.normal(size=(400, runs)).std(axis=1)

    def found(sizes):
        return unevenness(np.full(400, runs), spreads * sizes, scores)

    assert -0.6 < found(1) < 0.15 and -0.8 < found(scores % 2) < 0.15  # beside a plateau too
    # Variances of 1 and 100 have the mean 50.5, and the geometric mean 10.
    assert -0.7 < found(np.repeat([10, 1], 200)) - np.log(5.05) < 0.2
    assert found(np.repeat([1, 10], 200)) == 0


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
        return x[0] * (1 - 15 * lost) - np.sum((x[1:] - 0.4) ** 2) + 0.01 * rng.normal()

    assert mostly_finds(risky, [0, 0.4, 0.4, 0.4][:size], [0.15, 0.4, 0.4, 0.4][:size], runs)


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

    assert mostly_finds(struck, [0.3] * 4, 0.1, runs=400)


@pytest.mark.parametrize(("size", "runs"), [(3, 300), long(35, 3000), long(65, 4000)])
def test_stray_crashes_do_not_stop_it(size, runs):
    def crashing(point, rng):
        return (
            np.nan
            if unshared(point, rng).random() < 0.15
            else -np.sum((np.array(point["x"]) - 0.3) ** 2) + 0.01 * rng.normal()
        )

    result = run(toy(crashing, vector(size), budget={"runs": runs}))
    assert distance(result, 0.3) < 0.1


@pytest.mark.parametrize(("size", "seed"), [(2, 0), long(35, 0), (70, 0), long(70, 1), long(70, 2)])
def test_it_learns_to_avoid_a_region_that_fails_only_at_times(size, seed):
    def tempting(point, rng):
        x = point["x"][0]
        return np.nan if x > 0.8 and unshared(point, rng).random() < 0.4 else x + 0.01 * rng.normal()

    result = run(toy(tempting, vector(size), budget={"runs": 400 if size == 2 else 2000}, seed=seed))
    assert 0.52 < result["best"]["parameters"]["x"][0] <= 0.8


@pytest.mark.parametrize("size", [long(35), 65])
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


@pytest.mark.parametrize("workers", [2, 7, 100])
def test_a_time_budget_keeps_every_worker_busy(workers):
    auto, space = OPTIMIZERS.get("auto"), toy(print, vector(3)).space
    for planned in (None, 300, 100_000):
        proposal = auto(auto.Options(), space, 20).ask(
            Progress(0, None, planned, False, workers), np.random.default_rng(0)
        )
        runs = len(proposal.points) * proposal.runs
        assert runs >= workers and runs / (workers * np.ceil(runs / workers)) > 0.95  # the share that is busy


@pytest.mark.parametrize("cycles", [10, 79, 80, 100, 150])
def test_a_budget_in_cycles_is_spent_nearly_whole(cycles):
    sizes = Sizes(Progress(0.5, None, (cycles + 1) * 200, True, 1), values=2, fixed=200)
    for count, each, _ in (
        sizes.of_survey(0),
        sizes.of_model(single=False),
        sizes.of_strategy(6, 20, 24, False, False),
    ):
        assert 185 < count * each <= 200


def test_short_cycles_share_a_fit_and_their_points():
    result = run(CONFIGS / "switch5.yaml", budget={"cycles": 60}, runs_per_point=20, final_runs=2000)
    cycles = rows(Path(result["directory"], "cycles.csv"))
    assert len(cycles) == 61 and all(own["best_so_far"] for own in cycles)
    assert sum(bool(own["error.gaussian_process"]) for own in cycles) < 40
    assert cycles[-1]["error.gaussian_process"] and result["best"]["objective"]["mean"] > 11.38


@pytest.mark.parametrize(
    ("kind", "runs", "seconds", "bayesian"),
    [
        ("float", 1000, None, True),
        ("float", 1000, 5, False),
        ("float", 1000, 600, True),
        ("int", 1000, None, False),
        ("int", 100, None, True),
    ],
)
def test_the_first_strategy_follows_the_documented_rule(kind, runs, seconds, bayesian):
    auto, space = (
        OPTIMIZERS.get("auto"),
        toy(print, {"x": {"low": 0, "high": 50, "size": 8, "type": kind}}).space,
    )
    progress = Progress(0, runs, runs, False, 1, seconds=seconds)
    assert (
        "survey" in auto(auto.Options(), space, 20).ask(progress, np.random.default_rng(0)).memo
    ) == bayesian
