"""Outputs that only some runs define."""

import re
from pathlib import Path

import numpy as np
import pytest

import qnetopt
from qnetopt.analysis.surface import Surface
from qnetopt.goal import Outputs
from qnetopt.models.observations import Observations
from tests.helpers import UNIT, cli, measured, own, rows, run
from tests.models.parts import goal_of, objective_at, observed, posterior_of

LINK = """
pairs = sum(random.random() < x / 50 for _ in range(100))
outputs = {'pairs': pairs, 'fidelity': 0.9 if pairs else MISSING}
"""


@pytest.mark.parametrize(
    ("missing", "returned"),
    [
        ("math.nan", "outputs"),
        ("None", "{'metrics': outputs}"),
        ("None", "{name: value for name, value in outputs.items() if value is not None}"),
    ],
)
def test_a_run_without_a_pair_still_counts_for_its_pairs(missing, returned):
    file = own(LINK.replace("MISSING", missing) + f"return {returned}", objective="pairs * fidelity")
    result = qnetopt.evaluate(file, {"x": 0.5}, runs=600, jobs=1, progress=False)
    outputs, objective = result["utilities"] | result["metrics"], result["objective"]
    assert result["failed_runs"] == 0 and abs(objective["mean"] - 0.9) < 4 * objective["sem"] < 0.16
    assert outputs["fidelity"]["runs"] == pytest.approx(600 * (1 - 0.99**100), abs=48)
    assert (
        f"(defined in {outputs['fidelity']['runs']} runs)" in str(result) and "runs" not in outputs["pairs"]
    )
    assert "user" not in str(result) and "utility" not in str(result)


@pytest.mark.parametrize(
    ("returned", "objective", "fails"),
    [
        ("{'a': 1, 'b': math.nan}", None, True),
        ("{'a': 1, 'b': math.nan}", "2 * sum(utility)", True),
        ("{'a': 1, 'b': math.nan}", "a", False),
        ("{'a': 1, 'b': math.inf}", "a", False),
        ("{'a': -math.inf, 'b': 1}", "a", False),
        ("{'a': None, 'b': None}", "a", True),
    ],
)
def test_which_runs_fail_and_that_none_costs_a_restart(returned, objective, fails):
    body = (
        f"print(os.getpid(), file=open('made', 'a'))\nreturn {returned} if seed % 2 else {{'a': 1, 'b': 1}}"
    )
    declared = {"simulator.undefined": "ignore", "simulator.deterministic": True}
    file = own(body, objective=objective)
    result = qnetopt.evaluate(file, {"x": 0}, runs=12, jobs=1, progress=False, **declared)
    assert bool(result["failed_runs"]) == fails and len(set(Path("made").read_text().split())) == 1


def test_a_sum_that_no_run_completes_stops_with_the_remedy():
    result = cli("run", own("return {'rate': 1, 'fidelity': None}"))
    assert result.exit_code == 1 and "fidelity is nan" in result.stderr and "objective: rate" in result.stderr


@pytest.mark.parametrize("form", ["{'fidelity': values}", "{'metrics': {'fidelity': values}}"])
def test_a_metric_may_be_a_list(form):
    body = f"values = [0.9, 0.7 + x, None if seed % 2 else 0.8]\nreturn {form}"
    file = own(body, objective="fidelity[1] + 10 * min(fidelity)")
    result = qnetopt.evaluate(file, {"x": 0.25}, runs=8, jobs=1, progress=False)
    assert result["objective"]["mean"] == pytest.approx(8.95) and result["metrics"]["fidelity.2"]["runs"] < 8


def test_an_output_that_first_appears_late_in_a_search():
    body = "return {'rate': x} | ({'delay': 2 * x} if os.path.exists('late') else {})"
    run(own(body, objective="rate", budget={"cycles": 0}), out="run")
    Path("late").touch()
    run("own.yaml", budget={"cycles": 1}, out="run")
    table = rows("run/points.csv")
    assert not table[0]["utility.delay"] and float(table[-1]["utility.delay"]) == pytest.approx(
        2 * float(table[-1]["x"])
    )
    assert cli("report", "run").exit_code == 0 and "Which users" not in Path("run/report.html").read_text()


def test_a_new_utility_leaves_the_metrics_their_values():
    seen, one = Observations(goal_of(1)), np.ones(1, int)
    seen.add(np.zeros((1, 1)), Outputs(["a"], ["y"], np.array([[1.0, 2]]), one < 0, one), one)
    seen.add(np.ones((1, 1)), Outputs(["a", "b"], ["y"], np.array([[1.0, 5, 3]]), one < 0, one), one)
    assert seen.measured.objectives[:, 0].tolist() == [2, 3]


def test_points_without_a_pair_are_not_left_out_of_the_models():
    rng = np.random.default_rng(0)
    x, pairs = rng.random((400, 1)), rng.poisson(0.2, (400, 2))
    outputs = {"pairs": pairs, "fidelity": np.where(pairs, 0.9, np.nan)}
    model = posterior_of(observed(x, outputs, objective="pairs * fidelity"))
    assert objective_at(model, x).mean() == pytest.approx(0.9 * pairs.mean(), rel=0.1)


def test_reread_shows_the_direction_that_it_keeps():
    def link(point, rng):
        return {"delay": 1 + point["x"], "fidelity": point["x"]}

    folder = run(measured(link, {"x": UNIT}, objective="delay", direction="minimize", optimizer="random"))[
        "directory"
    ]
    text = cli("reread", folder, "--set", "objective=fidelity").stdout
    assert "fidelity (minimized)" in text and re.search("goal is to minimize fidelity", text)


def test_the_parts_that_matter_to_a_least_cost_are_those_that_hold_the_constraint():
    x = np.random.default_rng(0).random((80, 4))
    seen = observed(
        x,
        {"rate": x[:, 2] + x[:, 3]},
        objective="2 * x[0] + 2 * x[1] + 1.5 * x[2] + 1.5 * x[3]",
        direction="minimize",
        constraints="rate >= 1",
    )
    assert {*list(Surface.of(seen, np.array([0, 0, 0.5, 0.5])).slices)[:2]} == {2, 3}


@pytest.mark.parametrize(
    "too_late",
    ["{'wait': None, 'qber': None, 'arrived': 0}", "{'wait': None, 'qber': 0.01}", "{'arrived': 0}", "None"],
)
def test_a_wait_that_is_missing_when_it_is_long_stops_the_search_unless_that_is_meant(too_late):
    body = f"""
    wait = random.expovariate(1 + x)
    return {too_late} if wait > 0.5 else {{'wait': wait, 'qber': 0.01}}
    """
    stopped = cli("run", own(body, objective="(1 - 2*h2(qber)) / wait", final_runs=40), "--jobs", 1)
    assert stopped.exit_code == 2 and "wait" in stopped.stderr and "undefined: ignore" in stopped.stderr
    [journal] = Path("results").glob("*/journal.jsonl")
    stored = journal.read_bytes()
    result = run("own.yaml", **{"simulator.undefined": "ignore"})
    defining = result["best"]["objective"]["runs"]
    assert 10 < defining < 35 and journal.read_bytes().startswith(stored)
    assert re.search(f"error of {defining} fresh|of which {defining} define", str(result))


def test_a_constraint_is_not_met_while_the_missing_runs_could_overturn_it():
    body = """
    wait, pairs = random.expovariate(1), seed % 2
    fidelity = 0.95 - wait / 1e3 if pairs else None
    return {'wait': wait if wait < 2 else None, 'pairs': pairs, 'fidelity': fidelity}
    """
    file = own(body, objective="pairs", constraints=["wait <= 0.9", "wait >= 0.3", "fidelity >= 0.9"])

    def verdicts(**keys):
        result = qnetopt.evaluate(file, {"x": 0}, runs=400, jobs=1, progress=False, **keys)
        return [rule["verdict"] for rule in result["constraints"]]

    assert verdicts() == ["unclear", "met", "met"]  # the true mean wait is 1
    assert verdicts(**{"simulator.undefined": "ignore"}) == ["met"] * 3


def test_a_slow_run_gets_more_time_and_stays_in_the_mean():
    body = "slow = seed % 3 == 0\ntime.sleep(0.5 * slow)\nreturn {'wait': 1 + 9 * slow}"
    file = own(body, objective="wait", budget={"runs": 4}, final_runs=9)
    unlimited = run(file, out="unlimited", jobs=2)["best"]
    limited = run(file, out="limited", timeout="0.3s", jobs=2)["best"]
    assert limited["failed_runs"] == 0 and limited["objective"] == unlimited["objective"]
    assert limited["objective"]["mean"] > 1


def lost_beyond_a_half(point, rng):
    lost = rng.random() < 2 * (point["x"] - 0.5)
    return {"wait": np.inf if lost else rng.normal(1, 0.05) / point["x"]}


def test_an_infinite_run_makes_the_mean_infinite():
    experiment = measured(lost_beyond_a_half, {"x": UNIT}, objective="wait", constraints=["wait <= 5"])
    result = qnetopt.evaluate(experiment, {"x": 0.6}, runs=50, progress=False)
    assert result["objective"]["infinite"] == result["metrics"]["wait"]["infinite"] == 1
    assert not result["feasible"] and "Objective: infinite" in str(result) and result["failed_runs"] == 0
    rate = qnetopt.evaluate(experiment, {"x": 0.6}, runs=50, progress=False, objective="1 / wait")
    assert rate["objective"]["mean"] == 0


@pytest.mark.parametrize("optimizer", ["auto", "random"])
def test_a_search_keeps_away_from_infinite_waits(optimizer):
    keys = {"objective": "wait", "direction": "minimize", "budget": {"runs": 60}, "final_runs": 200}
    result = run(measured(lost_beyond_a_half, {"x": {"low": 0.1, "high": 0.9}}, optimizer=optimizer, **keys))
    assert 0.3 < result["best"]["parameters"]["x"] < 0.51
    shortfall = result["best"]["objective"]["mean"] - 2  # the least mean wait is at 0.5
    assert result["gap"]["bound"] > shortfall - 3 * result["best"]["objective"]["sem"]
    assert "inf" in [row["objective"] for row in rows(Path(result["directory"], "points.csv"))]


def test_reread_claims_no_precision_for_an_output_that_one_point_defines():
    def link(point, rng):
        return {"rate": point["x"], "rare": rng.normal(5, 1) if point["x"] == 1 else None}

    grid = {"optimizer": {"kind": "grid", "levels": 20}, "runs_per_point": 1, "objective": "-rate"}
    run(measured(link, {"x": UNIT}, **grid), out="run")
    [point] = qnetopt.reread("run", objective="rare")["predicted"]
    assert point["parameters"] == {"x": 1} and point["objectives"][0]["sem"] is None
