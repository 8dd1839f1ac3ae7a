import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import qnetopt
from benchmarks.tolerances import misses, scanned
from qnetopt.common.seeds import Stream, run_seeds
from qnetopt.execution.pools import Workers
from qnetopt.report.result import Result
from qnetopt.study.scan.command import scan
from qnetopt.study.status import unwatched
from tests.helpers import DATA, UNIT, cli, cli_json, lines_in, measured, own, rows, run, toy, vector, write


def scan_at(make, function, parameters, winner, loss, runs=None, **keys):
    """Through a point of our own choice."""
    keys |= {"start_from": winner, "optimizer": "random", "budget": {"runs": 20}, "runs_per_point": 20}
    experiment = make(function, parameters, **keys)
    return scan(Path(run(experiment)["directory"]), experiment, loss, None, runs, Workers(1), unwatched)


@pytest.mark.parametrize(("shape", "noise"), [("parabola", 0.02), ("quartic", 0.02), ("V", 0), ("cliffs", 0)])
def test_the_edges_of_known_bowls(shape, noise):
    result = scanned(shape, noise, 1, 1000, Path("a"))
    assert np.array(misses(result))[:, 0].max() < 0.15 and result["runs"] <= 1000 and not result["warnings"]
    for one in result["parameters"].values():  # most runs are near the edges
        gaps = np.abs(np.subtract.outer(one["values"], one["tolerance"])).min(axis=1) / np.ptp(
            one["tolerance"]
        )
        others = np.array(one["values"]) != one["winner"]
        assert np.average(gaps[others] < 0.2, weights=np.array(one["runs"])[others]) > 0.5


def test_noise_leaves_edges_unknown_and_it_says_so():
    result = scanned("parabola", 3, 1, 1000, Path("a"))
    assert np.isnan(np.array(misses(result))[:, 0]).sum() >= 4 and "unknown: " in str(
        Result.of("scan", result)
    )
    assert [one["kind"] for one in result["warnings"]] == ["unknown_edge"]


def test_whole_numbers_choices_bounds_and_failures():
    def function(point, rng):
        assert point["x"] < 0.7
        return 10 - 0.01 * (point["k"] - 20) ** 2 - {"a": 0, "b": 0.05, "c": 1}[point["mode"]]

    parameters = {
        "k": {"low": 0, "high": 100, "type": "int"},
        "mode": {"choices": ["a", "b", "c"]},
        "x": UNIT,
    }
    found = scan_at(toy, function, parameters, {"k": 20, "mode": "a", "x": 0.5}, "1%")["parameters"]
    assert found["k"]["tolerance"] == [17, 23] and found["mode"]["tolerance"] == ["a", "b"]
    assert found["x"]["tolerance"] == pytest.approx([0, 0.7], abs=0.02)
    assert [edge["by"] for edge in found["x"]["edges"]] == ["bound", "failures"]


@pytest.mark.parametrize("kind", ["float", "int"])
def test_under_a_fixed_sum_the_others_give_way(kind):
    def function(point, rng):
        assert sum(point["x"]) == pytest.approx(90)
        return -np.sum((np.array(point["x"]) - 30) ** 2)

    parameters = {"x": {"low": 0, "high": 100, "size": 3, "type": kind}}
    result = scan_at(toy, function, parameters, {"x": 30}, 160, constraints="sum(x) == 90")
    found = result["parameters"]["x[1]"]
    assert found["tolerance"] == pytest.approx([19.7, 40.3], abs=0.5) and found["gave_way"] == [
        "x[0]",
        "x[2]",
    ]
    assert result["failed_runs"] == 0 and "gave way" in str(Result.of("scan", result))


@pytest.mark.parametrize("rule", ["load <= 1", "x[0] + 2 * x[1] <= 1"])
def test_a_binding_constraint_ends_a_tolerance_and_has_its_cost(rule):
    def function(point, rng):
        (a, b), noise = point["x"], 0.001 * rng.normal(size=2)
        return {"worth": -((a - 0.8) ** 2) - (b - 0.6) ** 2 + noise[0], "load": a + 2 * b + noise[1]}

    keys = {"objective": "worth", "constraints": [rule, "worth >= -5"]}
    result = scan_at(measured, function, vector(2), {"x": [0.598, 0.2]}, 0.02, 2000, **keys)
    found = result["parameters"]["x[0]"]
    assert found["tolerance"] == pytest.approx([0.5534, 0.6], abs=0.004) and found["edges"][1]["by"] == rule
    assert [one["binding"] for one in result["rules"]] == [True, False]
    assert result["rules"][0]["gain_per_unit"]["mean"] == pytest.approx(0.4, abs=0.04)


def test_the_command_uses_fresh_seeds_resumes_and_reaches_the_report():
    body = "open('seeds', 'a').write(f'{seed}\\n')\nreturn 5 - (x - 0.4) ** 2 + 0.01 * random.random()"
    run(own(body, labels={"x": "angle"}), out="a")
    before = set(Path("seeds").read_text().split())
    Path("seeds").unlink()
    result = cli_json("scan", "a", "--runs", 200)
    assert not before & set(Path("seeds").read_text().split()) and lines_in("seeds") == result["runs"]
    assert str(run_seeds(1, Stream.SCAN, np.zeros(1))[0]) in Path("seeds").read_text()
    assert result == json.loads(Path("a/scan.json").read_text()) and len(rows("a/scan.csv")) > 8
    assert result["parameters"]["x"]["tolerance"] == pytest.approx([0.176, 0.624], abs=0.02)
    assert "Within these tolerances" in Path("a/report.html").read_text("utf-8")
    lines = Path("a/scan.jsonl").read_bytes().splitlines(keepends=True)
    Path("a/scan.jsonl").write_bytes(b"".join(lines[:-2]) + lines[-2][:20])
    assert qnetopt.scan("a", runs=200, progress=False) == result and lines_in("seeds") < 1.3 * result["runs"]
    for arguments, words in [(["--loss", "x"], "such as 1%"), (["--runs", 5], "at least")]:
        assert words in cli("scan", "a", *arguments).stderr
    write("sim.py", "def simulate(params, seed): return 1")
    assert "has changed since the search" in cli("scan", "a").stderr


def test_a_function_from_python_and_a_released_folder():
    def simulate(params, seed):
        return 1 - (params["x"] - 0.5) ** 2

    folder = run(
        simulate,
        parameters={"x": UNIT},
        optimizer="grid",
        runs_per_point=1,
        budget={"runs": 11},
        final_runs=2,
    )["directory"]
    found = qnetopt.scan(folder, function=simulate, jobs=1, progress=False)
    assert found["parameters"]["x"]["tolerance"] == pytest.approx([0.4, 0.6], abs=0.005)
    shutil.copytree(DATA / "format1" / "run", "old")
    assert cli_json("scan", "old", "--no-report")["parameters"]


def hardware(point, rng):
    return {"rate": point["x"][0] + 0.003 * rng.normal()}


def test_a_better_point_is_named_with_the_command_that_goes_on_from_it():
    keys = {"objective": "1 + x[0] + x[1]", "direction": "minimize", "constraints": "rate >= 0.3"}
    keys |= {"parameters": vector(2), "start_from": {"x": [0.32, 0.2]}, "budget": {"runs": 2}}
    folder = run(own("return {'rate': x[0] + random.gauss(0, 0.003)}", **keys))["directory"]
    result = qnetopt.scan(folder, runs=150, jobs=1, progress=False)
    [warning] = result["warnings"]
    assert warning["kind"] == "better_point" and result["better_point"]["x"] == [0.32, 0]
    onward = cli_json(*shlex.split(str(result).split("there:")[1].splitlines()[1])[1:], "--no-report")
    assert onward["best"]["objective"]["mean"] <= 1.32


def test_an_exact_objectives_tolerance_is_solved_and_has_no_error():
    keys = {"objective": "x[0] + x[1]^2", "direction": "minimize", "constraints": "rate >= 0.3"}
    result = scan_at(measured, hardware, vector(2), {"x": [0.31, 0]}, 0.04, 400, **keys)
    tops = [found["tolerance"][1] for found in result["parameters"].values()]
    assert tops == pytest.approx([0.35, 0.2], abs=1e-9) and not result["warnings"]
    assert re.search(r"x\[1\] .* 0.2$", str(Result.of("scan", result)), re.M)
