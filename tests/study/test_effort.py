"""Cheap runs that guide expensive ones."""

from pathlib import Path

import numpy as np
import pytest

import qnetopt
from tests.helpers import (
    CONFIGS,
    UNIT,
    cli,
    essence,
    long,
    measured,
    own,
    rows,
    run,
    vector,
    with_interruptions,
    write,
)
from tests.models.parts import add, exact, objective_at, posterior_of

SHOTS = {"setting": "shots", "low": 10, "high": 1000}
TOP = np.array([0.2, 0.7, 0.85])


def bump(x):
    return np.exp(-9 * np.sum((np.array(x) - TOP) ** 2))


def search(cheap, runs, **keys):
    """`cheap` gives the mean of a run with few shots."""

    def link(point, rng):
        return {"y": (bump if point.get("shots", 1000) == 1000 else cheap)(point["x"]), "x": point["x"][0]}

    keys = {"objective": "y", "effort": SHOTS, "budget": {"runs": runs}, "final_runs": 2} | keys
    return measured(link, vector(3), **keys)


def miss(result):
    return np.abs(result["best"]["parameters"]["x"] - TOP).max()


def cheap_cost(result):
    table = rows(f"{result['directory']}/points.csv")
    return sum(float(row["run_cost"]) * int(row["runs"]) for row in table if row["effort"] != "1000")


@pytest.mark.parametrize("scale", [1, long(0.02)])
def test_informative_cheap_runs_find_what_so_few_full_ones_cannot(scale):
    result = run(search(lambda x: scale * (bump(x) + 0.05 * x[0] - 0.3), 8))
    assert miss(result) < 0.03 < miss(run(search(bump, 8, effort=None)))
    assert 7 < result["search"]["cost"] <= 8 < 40 < result["search"]["runs"]
    assert result["best"]["objective"]["mean"] == bump(result["best"]["parameters"]["x"])
    assert float(rows(f"{result['directory']}/cycles.csv")[-1]["cost"]) == pytest.approx(
        result["search"]["cost"]
    )


def test_cheap_runs_that_mislead_are_found_out():
    result = run(search(lambda x: -bump(x) - np.sum(x) * 0.1, 45))
    assert miss(result) < 0.03 and cheap_cost(result) < 0.1 * 45


@pytest.mark.long
def test_cheap_runs_serve_a_constraint_too():
    result = run(search(lambda x: bump(x) - 0.1, 10, objective="metric.x", constraints="y >= 0.5"))
    assert (
        result["best"]["feasible"]
        and result["best"]["objective"]["mean"] > 0.2 + (np.log(2) / 9) ** 0.5 - 0.03
    )


def test_the_model_learns_the_bias_of_cheap_runs():
    x = np.random.default_rng(0).random((40, 1))
    new = np.linspace(0.05, 0.95, 30)[:, None]

    def model(bias):
        seen = exact(x[:4], {"y": np.sin(9 * x[:4, 0])}, effort=SHOTS)
        add(seen.at_effort(0), x, {"y": np.sin(9 * x[:, 0]) + bias(x[:, 0])})
        return posterior_of(seen)

    close = model(lambda x: 0.2 + 0.1 * x)
    far = model(lambda x: 2 * np.cos(5 * x))
    assert objective_at(close, new) == pytest.approx(np.sin(9 * new[:, 0]), abs=0.1)
    assert far.at(new).variances.mean() > 5 * close.at(new).variances.mean()


@pytest.mark.long
def test_it_resumes_and_is_repeatable(monkeypatch):
    experiment = search(lambda x: bump(x) + 0.1 * x[1], 7)
    whole = essence(run(experiment, out="whole", jobs=2))
    assert essence(with_interruptions(experiment, monkeypatch, 4)) == whole


@pytest.mark.parametrize("schedule", ["cycles", long("eager")])
def test_a_function_gets_each_runs_effort_and_so_do_expressions(schedule):
    body = (
        "print(repr(params['shots']), file=open('made', 'a'))\nreturn "
        "{'pairs': params['shots'] * (1 - (x - 0.3) ** 2)}"
    )
    keys = {
        "effort": SHOTS | {"cost": "shots + 10"},
        "optimizer": "auto",
        "budget": {"runs": 6},
        "schedule": schedule,
    }
    result = run(own(body, objective="pairs / shots", final_runs=2, **keys), out="run", jobs=2)
    table, made = rows("run/points.csv"), Path("made").read_text().split()
    assert len(set(made)) == 2 and set(made) == {row["effort"] for row in table} and made[-1] == "1000"
    assert all(float(row["objective"]) == pytest.approx(1 - (float(row["x"]) - 0.3) ** 2) for row in table)
    assert all(float(row["run_cost"]) == pytest.approx((int(row["effort"]) + 10) / 1010) for row in table)
    assert result["search"]["cost"] <= 6 and "runs at full effort" in str(result)
    assert cli("report", "run").exit_code == cli("reread", "run").exit_code == 0
    assert len(rows("run/reread.csv")) <= 6
    assert qnetopt.evaluate("own.yaml", {"x": 0.3, "shots": 20}, runs=1)["utilities"]["pairs"]["mean"] == 20
    learned = run("own.yaml", learn_from=["run", "run/points.csv"], optimizer="random")["learned_from"]
    assert learned[0]["own_runs"] <= 6 >= learned[1]["guiding_points"]


def test_an_optimizer_that_knows_nothing_of_effort_runs_at_high():
    effort = {"setting": "grid", "choices": ["coarse", "fine"], "cost": [1, 20]}
    result = run(own("return x + (params['grid'] == 'fine')", effort=effort))
    assert result["search"]["cost"] == 40 and result["best"]["objective"]["mean"] > 1


def test_where_every_cheap_run_fails_the_full_ones_go_on():
    result = run(search(lambda x: 1 / 0, 40))
    assert miss(result) < 0.05 and 0 < result["search"]["failed_runs"] < 50


@pytest.mark.parametrize(
    ("name", "effort"), [("chain_cutoffs", ("pairs", 20, 2000)), long("switch2", ("duration_s", 0.1, 5))]
)
def test_a_built_in_simulators_effort(name, effort):
    keys = {
        "effort": dict(zip(("setting", "low", "high"), effort, strict=True)),
        "budget": {"runs": 5},
        "final_runs": 5,
    }
    result = run(CONFIGS / f"{name}.yaml", **keys, start_from=None)
    at = {"at": result["best"]["parameters"], "runs": 5, f"simulator.{effort[0]}": effort[2]}
    assert result["search"]["runs"] > 20
    assert (
        qnetopt.evaluate(CONFIGS / f"{name}.yaml", **at, progress=False)["objective"]
        == result["best"]["objective"]
    )


@pytest.mark.parametrize(
    ("effort", "words"),
    [
        (SHOTS | {"setting": "x"}, "effort.setting is x, which is a parameter"),
        (SHOTS | {"low": 2000}, "effort.low is 2000.0, but must lie below high"),
        (SHOTS | {"cost": "shot"}, "Did you mean shots"),
        (SHOTS | {"cost": "1 / shots"}, "nowhere lower than at 1000"),
        ({"setting": "grid", "choices": ["a", "b"]}, "effort.cost is missing"),
        ({"setting": "grid", "choices": ["a", "b"], "cost": [1]}, "a number for each of the choices"),
        ({"setting": "shots", "low": 1}, "either low and high, or choices"),
    ],
)
def test_bad_keys(effort, words):
    with pytest.raises(qnetopt.InputError, match=words):
        qnetopt.load(print, parameters={"x": UNIT}, effort=effort)


def failing_in_the_middle(point, rng):
    assert not 0.45 < point["x"] < 0.55
    return {"y": 1 - (point["x"] - 0.2) ** 2 + rng.normal(0, point.get("shots", 10_000) ** -0.5)}


@pytest.mark.parametrize("runs", [2, 10])
@pytest.mark.parametrize("earlier", [[], ["earlier.csv"]])
def test_a_failed_full_run_or_a_tiny_budget_does_not_end_a_search_with_cheap_runs(runs, earlier):
    write("earlier.csv", "x,y\n0.1,0.99\n0.3,0.99\n0.6,0.84\n0.9,0.51\n")
    keys = {"objective": "y", "budget": {"runs": runs}, "learn_from": earlier}
    effort = {"setting": "shots", "low": 100, "high": 10_000}
    best = run(measured(failing_in_the_middle, {"x": UNIT}, effort=effort, **keys))["best"]
    assert best["failed_runs"] == 0 and (runs < 10 or abs(best["parameters"]["x"] - 0.2) < 0.1)
