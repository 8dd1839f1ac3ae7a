"""Outputs that only some runs define."""

import re
from pathlib import Path

import numpy as np
import pytest

import qnetopt
from qnetopt.analysis.surface import Surface
from qnetopt.goal import Outputs
from qnetopt.optimizers.observations import Observations
from tests.helpers import UNIT, cli, measured, own, rows, run
from tests.optimizers.auto.parts import goal_of, observed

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
        ("{'a': -math.inf, 'b': 1}", "a", True),
        ("{'a': None, 'b': None}", "a", True),
    ],
)
def test_which_runs_fail_and_that_none_costs_a_restart(returned, objective, fails):
    body = (
        f"print(os.getpid(), file=open('made', 'a'))\nreturn {returned} if seed % 2 else {{'a': 1, 'b': 1}}"
    )
    result = qnetopt.evaluate(own(body, objective=objective), {"x": 0}, runs=12, jobs=1, progress=False)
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
    found = observed(x, outputs, objective="pairs * fidelity").estimates
    assert np.nanmean(found.values) == pytest.approx(0.9 * pairs.mean()) and found.undefined.mean() > 0.5
    assert np.isnan(observed(x, outputs, objective="fidelity").estimates.values).mean() > 0.5


def test_reread_shows_the_direction_that_it_keeps():
    def link(point, rng):
        return {"delay": 1 + point["x"], "fidelity": point["x"]}

    folder = run(measured(link, {"x": UNIT}, objective="delay", direction="minimize", optimizer="random"))[
        "directory"
    ]
    text = cli("reread", folder, "--set", "objective=fidelity").stdout
    assert "fidelity (minimized)" in text and re.search("goal is to minimize fidelity", text)


def test_the_parts_that_matter_to_a_least_cost_are_those_that_hold_the_rule():
    x = np.random.default_rng(0).random((80, 4))
    seen = observed(
        x,
        {"rate": x[:, 2] + x[:, 3]},
        objective="2 * x[0] + 2 * x[1] + 1.5 * x[2] + 1.5 * x[3]",
        direction="minimize",
        constraints="rate >= 1",
    )
    assert {*list(Surface.of(seen, np.array([0, 0, 0.5, 0.5])).slices)[:2]} == {2, 3}
