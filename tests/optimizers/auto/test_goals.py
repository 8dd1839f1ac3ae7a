"""`auto` under goals of the user's own. test_conformance.py has what all optimizers do with them."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import UNIT, essence, long, measured, run, toy, unshared, vector, with_interruptions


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

    assert winners(spread, {"x": UNIT}, 10, objective="y^2", budget={"runs": 400}) == pytest.approx(
        0.25, abs=0.15
    )


@pytest.mark.long
def test_without_noise_the_winner_is_feasible_and_on_the_edge():
    keys = {
        "objective": "sum(x)",
        "direction": "minimize",
        "constraints": "y >= 0.09",
        "budget": {"runs": 80},
    }
    found = winners(lambda p, rng: {"y": np.prod(p["x"])}, {"x": UNIT | {"size": 2}}, 2, **keys)
    assert (found.prod(axis=1) >= 0.09).all() and (found.sum(axis=1) < 0.605).all()


def test_failures_missing_metrics_and_choices_under_a_constraint():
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


def valley(point, rng):
    x = np.array(point["x"])
    return -(30 * (x[0] - x[1] ** 2) ** 2 + np.sum((x - 0.4) ** 2)) + 0.01 * unshared(point, rng).normal()


@pytest.mark.parametrize(("size", "runs"), [(3, 40), long(3, 600), long(260, 300)])
def test_naming_the_only_utility_asks_for_the_same_points(size, runs):
    plain, named = (
        run(toy(valley, vector(size), budget={"runs": runs}, **keys)) for keys in ({}, {"objective": "user1"})
    )
    assert plain["best"]["parameters"] == named["best"]["parameters"]
    points = [
        [line.split(",")[: size + 2] for line in essence(result)[1].split()] for result in (plain, named)
    ]
    assert points[0] == points[1]


@pytest.mark.parametrize(
    "keys",
    [
        {"objective": "3 * user1 + 5"},
        {"objective": "-user1", "direction": "minimize"},
        {"constraints": "user1 > -1000"},
    ],
    ids=["shifted", "negated", "idle rule"],
)
def test_other_spellings_of_a_goal_reach_as_far(keys):
    def tilted(point, rng):
        x = np.array(point["x"]) - 0.27
        return -(100 * (x[0] - 2 * x[1]) ** 2 + np.sum(x**2))

    best = run(toy(tilted, vector(3), budget={"runs": 60}, **keys))["best"]
    assert best["utilities"]["user1"]["mean"] > -1e-5


@pytest.mark.long
def test_constraints_on_ratios_of_sums():
    """The fidelity needs x[0] ≥ 0.5, and the rate then x[1] ≥ 0.6."""

    def link(point, rng):
        x = point["x"]
        pairs = rng.poisson(2000 * 10 ** (2 * x[1] - x[0] - 2))
        return {"pairs": pairs, "fidelity_sum": pairs * (0.8 + 0.2 * x[0]) + 0.01 * pairs**0.5 * rng.normal()}

    rules = ["pairs / 2000 >= 0.0501", "fidelity_sum / pairs >= 0.9"]
    keys = {"objective": "sum(x)", "direction": "minimize", "constraints": rules, "budget": {"runs": 150}}
    assert np.median(winners(link, vector(2), **keys), axis=0) == pytest.approx([0.505, 0.61], abs=0.012)


@pytest.mark.long
def test_the_longest_distance_at_which_a_clipped_key_is_left():
    """Over 97% of the box it is zero. At the best settings it ends at 0.8."""

    def key(point, rng):
        distance, *settings = point["x"]
        quality = np.exp(-30 * np.sum((np.array(settings) - 0.25) ** 2))
        return {"key": max(0.0, quality * 10 ** (-5 * distance) - 1e-4)}

    keys = {"objective": "x[0]", "constraints": "key > 0", "budget": {"runs": 300}}
    assert np.median(winners(key, vector(5), **keys)[:, 0]) > 0.79


@pytest.mark.long
def test_a_constraint_on_a_rare_event_is_kept():
    def lossy(point, rng):
        return {"loss": float(rng.random() < 0.08 * point["x"])}

    keys = {"objective": "x", "constraints": "loss <= 0.02", "budget": {"runs": 2000}, "final_runs": 1000}
    found = winners(lossy, {"x": UNIT}, 5, **keys)
    assert (found <= 0.25).all() and np.sum(found > 0.06) >= 3


@pytest.mark.long
def test_twenty_rare_events_lead_to_a_winner_that_is_feasible_and_not_timid():
    """The chance rises from 0 along a line, and reaches the limit at 0.2."""

    def lossy(point, rng):
        return {"loss": float(rng.random() < 0.05 * point["x"])}

    keys = {"objective": "x", "constraints": "loss <= 0.01", "budget": {"runs": 2000}, "final_runs": 4000}
    found = winners(lossy, {"x": UNIT}, 12, **keys)
    assert np.sum((found >= 0.05) & (found <= 0.2)) >= 9


def test_few_counts_give_a_key_near_the_best():
    """A run has about three pairs at the best intensity, where the key is 1.39. The middle has none."""

    def link(point, rng):
        pairs = rng.poisson(40 * point["x"])
        return {"pairs": pairs, "errors": rng.binomial(pairs, 0.01 + point["x"] / 2)}

    keys = {"objective": "pairs * (1 - 2*h2(errors / pairs))", "budget": {"runs": 400}}
    found = winners(link, {"x": {"low": 0.005, "high": 0.5}}, 2, **keys)
    wrong = 0.01 + found / 2
    assert (40 * found * (1 + 2 * (wrong * np.log2(wrong) + (1 - wrong) * np.log2(1 - wrong))) > 1.1).all()


@pytest.mark.long
def test_a_parameter_is_not_left_on_the_plateau_of_a_generous_range():
    chain = {
        "kind": "chain",
        "links": 4,
        "p_gen": 0.1,
        "link_werner": 0.98,
        "coherence_slots": 400,
        "p_swap": 0.5,
    }
    file = {"simulator": chain, "parameters": {"cutoff": {"low": 1, "high": 2000}}, "budget": {"runs": 2000}}
    for seed in range(3):
        result = run(file, seed=seed)
        assert result["best"]["objective"]["mean"] > 0.0015  # the plateau has 0.00108
        assert not result["warnings"]


def test_without_noise_it_ends_on_the_top_of_a_curved_ridge_and_resumes_there(monkeypatch):
    def ridge(point, rng):
        x = 2 * np.array(point["x"])
        return {"y": 1 - np.sum(20 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1.1) ** 2)}

    experiment = measured(ridge, vector(2), objective="y", budget={"runs": 110})
    whole = run(experiment)
    assert whole["best"]["objective"]["mean"] > 1 - 1e-5
    assert essence(with_interruptions(experiment, monkeypatch, every=9)) == essence(whole)
