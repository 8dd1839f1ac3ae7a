"""Goals through every command."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import qnetopt
from tests.helpers import CONFIGS, UNIT, cli, cli_json, lines_in, measured, own, rows, run

PLANE = {"x": UNIT, "y": UNIT}
LEAST = {"objective": "x + y", "direction": "minimize", "constraints": ["quality >= 0.25"]}
TRADE = {"objectives": [{"maximize": "gain"}, {"minimize": "loss", "reference": 0.81}], "front_points": 5}


def product(point, rng):
    """The least x + y with x·y ≥ 0.25 is 1."""
    return {"quality": point["x"] * point["y"] + 0.02 * rng.normal()}


def trade(point, rng):
    """Its front is loss = gain², at y = 0.3."""
    noise = 0.02 * rng.normal(size=2)
    return {"gain": point["x"] + noise[0], "loss": point["x"] ** 2 + (point["y"] - 0.3) ** 2 + noise[1]}


@pytest.mark.long
def test_a_least_cost_from_a_users_function_through_files_and_report():
    body = "return {'metrics': {'quality': x * params['y'] + random.gauss(0, 0.02), 'rare': None}}"
    keys = LEAST | {
        "optimizer": "auto",
        "budget": {"runs": 80},
        "final_runs": 400,
        "start_from": [{"x": 1, "y": 1}],
    }
    printed = cli("run", own(body, parameters=PLANE, **keys), "--out", "run").stdout
    result = json.loads(Path("run/result.json").read_text())
    best, [rule] = result["best"], result["best"]["constraints"]
    x, y = best["parameters"].values()
    assert best["objective"] == {"mean": x + y, "sem": 0, "interval": [x + y] * 2} and x + y < 1.07
    assert best["feasible"] and rule["margin"]["mean"] == pytest.approx(x * y - 0.25, abs=0.004)
    assert rule["margin"]["sem"] == pytest.approx(0.001, rel=0.2) and result["warnings"] == []
    assert result["gain"]["mean"] == pytest.approx(2 - x - y)
    assert [line.split()[-1] for line in printed.splitlines() if "quality >= 0.25" in line] == [
        rule["verdict"]
    ]
    for row in rows("run/points.csv"):
        assert float(row["objective"]) == pytest.approx(float(row["x"]) + float(row["y"]))
        assert float(row["margin[0]"]) == pytest.approx(float(row["quality"]) - 0.25, abs=1e-9)
    assert Path("run/figures/feasible_region.png").is_file()
    assert pickle.loads(Path("run/model.pkl").read_bytes()).predict({"x": 0.2, "y": 0.3}) == [0.5]
    assert cli_json("evaluate", "run/experiment.yaml", "--from", "run")["constraints"] == best["constraints"]
    assert not cli_json("evaluate", "own.yaml", "--at", "x=0.1", "--at", "y=1")["feasible"]


@pytest.mark.long
@pytest.mark.parametrize("optimizer", ["auto", "random"])
def test_when_nothing_is_feasible_the_nearest_point_is_no_winner(optimizer):
    result = run(
        measured(
            product,
            PLANE,
            **LEAST | {"constraints": "quality >= 1.5"},
            optimizer=optimizer,
            budget={"runs": 60},
        )
    )
    assert not result["best"]["feasible"] and result["warnings"][0]["kind"] == "infeasible"
    assert (
        result["best"]["constraints"][0]["margin"]["mean"] > -1.2
        and "it misses quality >= 1.5 by " in result["warnings"][0]["message"]
    )
    assert "There is no winner. This is the nearest point" in str(result)
    assert "There is no winner" in qnetopt.write_report(result["directory"]).read_text()


def test_a_misspelt_output_is_named_at_the_first_run_or_before_any():
    own("print(file=open('made', 'a'))\nreturn {'quality': x}", objective="qualty")
    assert "takes qualty from the simulator's outputs" in cli("validate", "own.yaml").stdout
    for command in (["run", "--jobs", 1], ["validate", "--trial"], ["evaluate", "--at", "x=0", "--jobs", 1]):
        result = cli(command[0], "own.yaml", *command[1:])
        assert result.exit_code == 2 and "own.yaml:1: objective is 'qualty'" in result.stderr
        assert "Did you mean quality?" in result.stderr
    assert lines_in("made") < 10
    result = cli("validate", CONFIGS / "switch2.yaml", "--set", "constraints=min(rate) >= 3")
    assert result.exit_code == 2 and "Did you mean rate_hz?" in result.stderr


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"constraints": "rate_hz.user1 == 3"}, "Give a range"),
        ({"objective": "1", "objectives": "users"}, "Remove one of the two"),
        ({"objectives": [{"maximize": "user1"}]}, "at least 2"),
        ({"objectives": [{"maximize": "user1"}, {"reference": 1}]}, "either maximize or minimize"),
        ({"objectives": "users", "constraints": {"rule": "user1 > 1", "penalty": 1}}, "a single objective"),
        ({"constraints": {"rule": "user1 > 1", "confidence": 95}}, "less than 1"),
        ({"constraints": "server_km > 3"}, "does not hold"),
        ({"constraints": "alpha[0] * alpha[1] > 1"}, "leave no point"),
    ],
)
def test_a_goal_that_cannot_be_is_named(keys, words):
    with pytest.raises(qnetopt.InputError, match=words):
        qnetopt.load(CONFIGS / "switch2.yaml", **keys)


def test_metrics_alone_need_an_objective_and_one_without_a_value_is_named():
    with pytest.raises(qnetopt.InputError, match="objective needs utilities"):
        run(measured(product, PLANE))
    result = run(measured(product, PLANE, objective="ln(quality - 5)", budget={"runs": 30}))
    assert result["best"]["objective"]["mean"] is None and result["warnings"][0]["kind"] == "undefined"
    assert "no value" in qnetopt.write_report(result["directory"]).read_text()


def test_a_penalty_on_an_output_is_taken_from_its_mean():
    made = measured(
        lambda p, rng: {"y": p["x"] + rng.normal()},
        {"x": UNIT},
        objective="x",
        constraints={"rule": "y <= 0.5", "penalty": 3},
    )
    found = qnetopt.evaluate(made, {"x": 1}, runs=4000, progress=False)
    assert found["objective"]["mean"] == pytest.approx(-0.5, abs=0.2) and found["objective"][
        "sem"
    ] == pytest.approx(3 / 4000**0.5, rel=0.1)


@pytest.mark.long
def test_a_front_with_its_files():
    made = measured(trade, PLANE, **TRADE, budget={"runs": 100}, final_runs=200)
    result = run(made, out="run")
    front = result["front"]
    assert result["best"] is None and len(front) == 5 and {point["runs"] for point in front} == {40}
    x, y = np.array([list(point["parameters"].values()) for point in front]).T
    assert np.abs(y - 0.3).max() < 0.15 and np.diff(np.r_[0, x, 0.9]).max() < 0.35 and x.max() < 0.91
    for point, row in zip(front, rows("run/front.csv"), strict=True):
        assert (
            point["objectives"][0]["mean"]
            == float(row["objective[0]"])
            == pytest.approx(float(row["x"]), abs=0.015)
        )
        assert (
            point["objectives"][1]["sem"]
            == float(row["objective[1]_sem"])
            == pytest.approx(0.02 / 40**0.5, rel=0.4)
        )
    assert (
        len(rows("run/final.csv")) == 200 and len(result.to_pandas()) > 50 and run(made, out="run") == result
    )
    assert cli("report", "run").exit_code == 0 and Path("run/figures/front.pdf").is_file()
    assert len(run(made, out="run", front_points=3)["front"]) == 3
    assert len(qnetopt.evaluate(made, {"x": 0.5, "y": 0.3}, progress=False).to_pandas()) == 4


@pytest.mark.long
def test_the_front_of_the_users():
    result = run(
        CONFIGS / "switch2.yaml",
        objectives="users",
        budget={"runs": 100},
        **{"parameters.alpha.groups": None},
    )
    first, second = np.array([[own["mean"] for own in point["objectives"]] for point in result["front"]]).T
    assert (np.diff(first) > 0).all() and (np.diff(second) < 0).all()
    assert min(first.max(), second.max()) > 3.3  # the best sum gives each user about 3.2
    assert run(f"{result['directory']}/experiment.yaml") == result


@pytest.mark.long
def test_pareto_by_models_and_by_fresh_runs_leaves_out_the_lucky():
    body = "return [x - params['y'] + random.gauss(0, 0.3), -x - params['y'] + random.gauss(0, 0.3)]"
    run(
        own(body, parameters=PLANE, budget={"runs": 150}, runs_per_point=1, final_runs=400, front_points=8),
        out="run",
    )
    off = {}
    for judge in ("means", "model", "runs"):
        found = cli_json("pareto", "run", "--judge", judge)
        off[judge] = np.mean([float(row["y"]) for row in rows(found["file"])])
    assert max(off["model"], off["runs"]) < 0.7 * off["means"] and found["dominating"] <= 8
    assert float(rows(found["file"])[0]["fresh.utility.user1_sem"]) == pytest.approx(0.3 / 50**0.5, rel=0.4)


def test_a_folder_is_read_under_another_goal_without_a_run():
    body = "print(file=open('made', 'a'))\nreturn {'rate': x + random.gauss(0, 0.02), 'fidelity': 1 - x}"
    run(own(body, budget={"runs": 200}, objective="rate"), out="run")
    made, journal = lines_in("made"), Path("run/journal.jsonl").read_bytes()
    Path("sim.py").unlink()
    found = cli_json("reread", "run", "--set", "constraints=fidelity >= 0.6")
    assert 0.33 < found["predicted"][0]["parameters"]["x"] <= 0.4 and not found["winner"]["feasible"]
    several = qnetopt.reread(
        "run", objectives=[{"maximize": "rate"}, {"maximize": "fidelity"}], front_points=6
    )
    assert (
        len(several["predicted"]) == 6 and "predictions" in str(several) and len(several.to_pandas()) == 100
    )
    assert qnetopt.reread("run", constraints="rate > 5")["warnings"][0]["kind"] == "infeasible"
    assert cli("reread", "run", "--set", "seed=2").exit_code == 2
    assert (lines_in("made"), Path("run/journal.jsonl").read_bytes()) == (made, journal)


@pytest.mark.long
def test_a_sweep_and_a_comparison_under_constraints():
    body = "return {'quality': params['top'] * x + random.gauss(0, 0.01)}"
    own(body, objective="x", direction="minimize", constraints="quality >= 0.5", points={"cheap": {"x": 0}})
    top = ["--set", "simulator.settings.top=1"]
    swept = cli_json("sweep", "own.yaml", *top, "--vary", "top=0.1,1")
    assert [row["feasible"] for row in rows(f"{swept['directory']}/sweep.csv")] == ["False", "True"]
    assert swept["warnings"][0]["kind"] == "infeasible"
    assert "0.1 no feasible point unknown none" in " ".join(str(qnetopt.Result.of("sweep", swept)).split())
    compared = cli_json("compare", "own.yaml", *top, "--optimizers", "random,grid", "--repeats", 2)
    assert compared["optimizers"]["grid"]["feasible"] == 2 and compared["points"]["cheap"]["feasible"] == 0
    assert "breaks constraints more often" in str(qnetopt.Result.of("compare", compared))


@pytest.mark.long
def test_a_sweep_and_a_comparison_of_fronts():
    goal = {"objectives": [{"maximize": "a", "reference": 0}, {"maximize": "b", "reference": 0}]}
    own("return {'a': x, 'b': 1 - x}", **goal, optimizer="grid", final_runs=22, points={"half": {"x": 0.5}})
    compared = cli_json("compare", "own.yaml", "--optimizers", "grid", "--repeats", 1)
    assert (
        compared["optimizers"]["grid"]["mean"] == pytest.approx(0.45)
        and compared["points"]["half"]["mean"] == 0.25
    )
    assert "hypervolume" in str(qnetopt.Result.of("compare", compared))
    swept = qnetopt.sweep("own.yaml", "front_points", [2, 3], progress=False)
    assert (
        len(swept.to_pandas()) == 5
        and "front_points = 3:" in qnetopt.write_report(swept["directory"]).read_text()
    )
