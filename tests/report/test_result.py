"""Each command's result has its declared type, and knows which command made it."""

import json
import pickle
from pathlib import Path
from typing import get_args, get_origin, get_type_hints, is_typeddict

import pytest

import qnetopt
from qnetopt.common import results
from tests.helpers import cli, own, run

QUIET = {"jobs": 1, "progress": False}
TWO_USERS = "return [params['top'] * x + random.gauss(0, 0.01), 1 - x**2]"


def mismatches(value, declared, place=""):
    """Yield the places of the keys that a type does not declare, and of required ones that are missing."""
    if value is None:
        return
    if is_typeddict(declared):
        hints = get_type_hints(declared)
        for key in (value.keys() - hints.keys()) | (declared.__required_keys__ - value.keys()):
            yield f"{place}.{key}"
        for key in value.keys() & hints.keys():
            yield from mismatches(value[key], hints[key], f"{place}.{key}")
    elif get_origin(declared) in (list, dict):
        for element in value.values() if isinstance(value, dict) else value:
            yield from mismatches(element, get_args(declared)[-1], f"{place}[]")
    else:
        for member in get_args(declared):
            yield from mismatches(value, member, place)


@pytest.fixture
def experiment():
    simulator = {"kind": "python", "function": "sim.py:simulate", "settings": {"top": 1.0}}
    return own(TWO_USERS, simulator=simulator, constraints=["x <= 0.9"], points={"half": {"x": 0.5}})


def test_results_have_the_declared_keys(experiment):
    found = [
        (results.SearchResult, run(experiment, out="run", start_from=[{"x": 0.1}])),
        (results.Evaluation, qnetopt.evaluate(experiment, {"x": 0.5}, **QUIET)),
        (results.ComparisonResult, qnetopt.compare(experiment, ["random"], repeats=2, **QUIET)),
        (results.SweepResult, qnetopt.sweep(experiment, "top", [1, 2], **QUIET)),
        (results.ScanResult, qnetopt.scan("run", **QUIET)),
        (results.ScanResult, qnetopt.scan("run", settings=True, **QUIET)),
        (results.ParetoResult, qnetopt.pareto("run", **QUIET)),
        (results.RereadResult, qnetopt.reread("run", objective="min(utility)")),
    ]
    for declared, result in found:
        assert list(mismatches(result, declared)) == [], declared
    assert sorted(mismatches({"kind": "flat", "text": ""}, results.ResultWarning)) == [".message", ".text"]


def test_the_command_decides_the_kind_and_not_the_keys(experiment):
    result = run(experiment, out="run")
    summary = str(result)
    assert result == json.loads(Path("run/result.json").read_text())
    result["optimizers"] = "a note of the user's own"
    assert str(result) == summary
    assert str(pickle.loads(pickle.dumps(result))) == summary
    assert result.to_pandas()["runs"].sum() == 40


def test_a_result_of_no_command_is_a_plain_dict():
    result = qnetopt.Result({"search": 1})
    assert str(result) == "{'search': 1}"
    with pytest.raises(qnetopt.QnetoptError, match="has no table"):
        result.to_pandas()


def test_an_interrupted_comparison_shows_its_own_summary(experiment, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr("qnetopt.study.compare.run", interrupt)
    ended = cli("compare", experiment, "--optimizers", "random", "--jobs", 1)
    assert ended.exit_code == 130
    assert "0 repeats of 40 runs per optimizer" in ended.stdout


def test_a_run_with_nothing_to_tune_has_a_table_and_can_be_reread():
    experiment = qnetopt.load(own("return random.random()", parameters=None, budget=None, optimizer="auto"))
    result = qnetopt.run(experiment, jobs=1, progress=False)
    assert result.to_pandas().loc["objective", "mean"] == result["best"]["objective"]["mean"]
    assert cli("reread", result["directory"], "--set", "objective=min(utility)").exit_code == 0
    with pytest.raises(qnetopt.QnetoptError, match="only the winner was judged"):
        qnetopt.reread(result["directory"], objective="min(utility)").to_pandas()
