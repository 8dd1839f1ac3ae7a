"""The gap's bound, the ranges, and `budget.gap`. benchmarks/gaps.py measures their coverage."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import qnetopt
from qnetopt.analysis.curves import crossings
from qnetopt.analysis.finding import finding_of
from qnetopt.analysis.gap import POOR_MODEL, gap_of
from qnetopt.report.text.gaps import amount_of, range_text
from qnetopt.storage.ledger import Load
from qnetopt.study.search import final_count
from tests.helpers import UNIT, cli, essence, long, measured, own, run, vector, with_interruptions
from tests.models.parts import exact, observed, posterior_of


def height(x):
    return 2 - 4 * np.sum((np.array(x) - 0.3) ** 2, axis=-1)


def bowl(point, rng):
    return {"y": height(point["x"]) + 0.1 * rng.normal()}


def kinds(result):
    return [warning["kind"] for warning in result["warnings"]]


def finding_at(seen, point):
    return finding_of(seen, lambda: [posterior_of(seen)], np.array(point, float), np.random.default_rng(0))


def test_the_bound_holds_and_is_not_idle():
    """The winners are random points near the top, which lose about 0.04."""
    ratios, inside = [], []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.random((50, 2))
        winner = 0.3 + 0.07 * rng.choice([-1, 1], 2)
        finding = finding_at(observed(x, {"y": height(x)[:, None] + 0.1 * rng.normal(size=(50, 2))}), winner)
        ratios.append(finding["bound"] / (2 - height(winner)))
        inside += [low <= 0.3 <= high for low, high in finding["ranges"]["x"]]
    assert np.sum(np.array(ratios) >= 1) >= 7 and np.median(ratios) < 4
    assert np.mean(inside) >= 0.75


def test_under_a_constraint_the_bound_is_the_slack_that_was_left():
    x = np.random.default_rng(0).random((40, 2))
    seen = exact(x, {"y": x.prod(axis=1)}, objective="sum(x)", direction="minimize", constraints="y >= 0.16")
    assert finding_at(seen, [0.5, 0.5])["bound"] == pytest.approx(1 - 0.8, abs=0.02)


def test_a_plateau_reaches_to_its_bound():
    ends = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x = rng.random((80, 1))
        seen = observed(x, {"y": -np.exp(-30 * x) + 0.01 * rng.normal(size=(80, 2))})
        ends += finding_at(seen, [0.6])["ranges"]["x"]
    lows, highs = np.transpose(ends)
    assert (lows > 0.1).all() and np.sum(highs == 1) >= 4
    assert range_text([481, 2000], [1, 2000]) == "anything above 480"
    assert range_text([0.0612, 0.0724], [0, 1]) == "0.061 to 0.072"
    assert range_text(["a", "b"], None) == "a or b"


@pytest.mark.parametrize(
    ("objective", "relative_to"),
    [("rate * (1 - 2*h2(qber))", "objective"), ("-(rate - 9)^2 - 1e4 * (qber - 0.107)^2", "progress")],
)
def test_a_small_key_keeps_its_own_size_and_a_misfit_does_not(objective, relative_to):
    """Most of the range has a very negative key, beside which its doubtful top looks like nothing."""
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x = rng.random((40, 1))
        rate = (9 + 300 * x**2) * rng.gamma(100, 0.01, (40, 2))
        qber = 0.107 + 0.3 * x**2 + 0.01 * rng.normal(size=(40, 2))
        seen = observed(x, {"rate": rate, "qber": qber}, objective=objective)
        assert gap_of(finding_at(seen, [0.02]))["relative_to"] == relative_to


def test_a_model_that_its_own_runs_refute_gives_no_bound():
    x = np.random.default_rng(2).random((40, 1))
    smooth = exact(x, {"y": x[:, 0]})
    model = posterior_of(smooth)
    model.models[0].__dict__["left_out_errors"] = np.full(40, 3.0)
    assert (
        finding_of(smooth, lambda: [model], x[0], np.random.default_rng(0))["unknown_because"] == POOR_MODEL
    )


def test_fresh_runs_that_refute_the_models_widen_the_bound_and_a_bound_is_never_rounded_down():
    finding = {"bound": 0.01, "expected": 2.0, "error": 0.02, "progress": 1.0, "highest": 2.1}
    assert gap_of(finding, 1.97, 0.01)["bound"] == 0.01
    assert gap_of(finding, 5, 0.01)["unknown_because"] == POOR_MODEL
    assert gap_of(finding, 1.5, 0.01)["bound"] == pytest.approx(0.51)
    assert amount_of({"bound": 1, "share": 0.01203, "relative_to": "objective"}) == "1.3%"
    assert gap_of(finding | {"expected": -1e-9, "error": 0})["relative_to"] == "progress"


@pytest.mark.parametrize("optimizer", ["auto", "random"])
def test_it_stands_in_the_result_the_summary_and_the_methods(optimizer):
    result = run(measured(bowl, vector(2), objective="y", optimizer=optimizer, budget={"runs": 80}), out="a")
    assert result["gap"]["confidence"] == 0.9 and result["search"]["stopped_by"] == "runs"
    assert 2 - height(result["best"]["parameters"]["x"]) < 3 * result["gap"]["bound"] < 1
    sentence = (
        r"The optimum is at most [\d.]+% higher \(90%\), unless a peak lies where the search has not looked"
    )
    assert re.search(sentence, str(result)) and "where the optimum lies" in str(result)


def test_a_short_search_is_unconverged_and_its_command_goes_on():
    body = "return 1 - 3 * sum((y - 0.2) ** 2 for y in x) + random.gauss(0, 0.05)"
    file = own(body, parameters=vector(4), budget={"cycles": 0}, runs_per_point=2)
    first = run(file, out="a")
    [message] = [warning["message"] for warning in first["warnings"] if warning["kind"] == "unconverged"]
    assert first["gap"]["bound"] > 1 - first["best"]["objective"]["mean"]
    options = re.search(r"add (--set .*), and", message)[1].split()
    assert cli("run", file, "--out", "a", "--no-report", *options).exit_code == 0
    assert json.loads(Path("a/result.json").read_text())["search"]["runs"] == first["gap"]["runs_needed"]


def test_with_too_many_parameters_it_is_unknown():
    result = run(measured(bowl, vector(31), objective="y", optimizer="random"))
    assert result["gap"]["bound"] is None and "is unknown, since there are too many" in str(result)


@pytest.mark.parametrize("limit", ["0.5%", long(0.01)])
def test_a_search_stops_at_its_gap_and_resumes_alike(limit, monkeypatch):
    experiment = measured(bowl, vector(2), objective="y", budget={"gap": limit})
    result = run(experiment)
    assert result["search"]["stopped_by"] == "gap" and result["gap"]["bound"] <= 0.0105
    assert 2 - height(result["best"]["parameters"]["x"]) < 0.02 and result["search"]["runs"] < 1000
    assert run(experiment)["search"] == result["search"]
    if limit == 0.01:
        assert essence(with_interruptions(experiment, monkeypatch, every=7)) == essence(result)


@pytest.mark.long
def test_without_noise_a_gap_below_the_least_bound_ends_too_and_resumes_alike(monkeypatch):
    experiment = measured(
        lambda point, rng: {"y": height(point["x"])}, vector(2), objective="y", budget={"gap": 1e-9}
    )
    result = run(experiment)
    assert result["search"]["stopped_by"] == "gap" and not result["warnings"]
    assert essence(with_interruptions(experiment, monkeypatch, every=4)) == essence(result)


def test_ordered_choices_are_listed_and_a_rest_of_the_budget_is_no_lack_of_points():
    def level(point, rng):
        return {"y": 5 - (np.log2(point["n"]) - 2) ** 2 + 2 * rng.normal()}

    parameters = {"n": {"choices": [1, 2, 4, 8, 16], "ordered": True}, "x": UNIT}
    result = run(measured(level, parameters, objective="y", optimizer="random", budget={"runs": 41}))
    assert result["search"]["stopped_by"] == "runs" and 4 in result["best"]["ranges"]["n"]


def test_another_limit_may_come_first_and_then_it_says_what_is_needed():
    result = run(measured(bowl, vector(2), objective="y", budget={"gap": "0.01%", "runs": 40}))
    assert result["search"]["stopped_by"] == "runs" and result["gap"]["runs_needed"] > 200
    assert f"--set budget.runs={result['gap']['runs_needed']}" in str(result)


@pytest.mark.long
def test_an_eager_search_stops_at_its_gap():
    body = "time.sleep(0.02)\nreturn 2 - 4 * (x - 0.3) ** 2 + random.gauss(0, 0.05)"
    result = run(own(body, optimizer="auto", schedule="eager", budget={"gap": "1%", "runs": 2000}), jobs=2)
    assert result["search"]["stopped_by"] == "gap" and result["search"]["runs"] < 400
    assert result["best"]["parameters"]["x"] == pytest.approx(0.3, abs=0.07)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"budget": {"gap": "-1%"}}, "must be above zero"),
        ({"budget": {"gap": "small"}}, "such as 1%"),
        ({"budget": {"gap": "1%"}, "parameters": vector(40)}, "over 30 values"),
        (
            {"budget": {"gap": "1%"}, "objectives": [{"maximize": "a"}, {"maximize": "b"}]},
            "a front has no gap",
        ),
    ],
)
def test_a_gap_that_cannot_be_kept_is_refused(keys, words):
    with pytest.raises(qnetopt.InputError, match=f"budget.gap.*{words}"):
        run(own("return 0", **keys))


@pytest.mark.parametrize(("bound", "count"), [(0.1, 2), (0.6, 0), (None, 0)])
def test_a_dent_makes_no_crossing_if_its_search_may_have_fallen_short(bound, count):
    def search(name, x, mean, bound=0.01):
        best = {"objective": {"mean": mean, "sem": 0.01}}
        return {
            "value": x,
            "values": {"way": name, "x": x},
            "references": {},
            "direction": "maximize",
            "best": best,
            "gap": {"bound": bound},
        }

    searches = [
        search("a", 1, 2),
        search("a", 2, 1, bound),
        search("a", 3, 2),
        *(search("b", x, 1.5) for x in (1, 2, 3)),
    ]
    assert len(crossings({"key": "x", "searches": searches})) == count


def test_a_sweep_doubles_the_runs_where_the_gap_is_widest_and_only_once():
    body = "return 2 - 81 * (x - params['s'] / 11) ** 2 + random.gauss(0, 0.001 + 2 * (params['s'] == 9))"
    file = own(body, **{"simulator": {"kind": "python", "function": "sim.py:simulate", "settings": {"s": 1}}})
    for _ in range(2):
        result = qnetopt.sweep(
            file, "s", [1, 9], progress=False, jobs=1, final_runs=50, **{"budget.runs": 30}
        )
        assert [search["search"]["runs"] for search in result["searches"]] == [30, 60], str(result)
        assert result["extended"] == [{"s": 9}]


def test_each_search_of_a_sweep_stops_at_its_own_gap():
    def noisier(point, rng):
        return {"y": height(point["x"]) + 0.02 * rng.normal()}

    experiment = measured(noisier, vector(1), objective="y", budget={"gap": "1%"})
    result = qnetopt.sweep(experiment, "objective", ["y", "y - 1.5"], progress=False, jobs=1)
    for search in result["searches"]:
        assert search["search"]["stopped_by"] == "gap" and search["gap"]["share"] <= 0.01
        assert 2 - height(search["best"]["parameters"]["x"]) < 0.01 * search["best"]["objective"]["mean"]


def test_a_branch_is_surely_behind_only_beyond_its_own_gap():
    def ways(point, rng):
        return {
            "y": {"a": 1, "b": 0.2, "c": 0.995}[point["way"]]
            - (point.get("x", 0.3) - 0.3) ** 2
            + 0.05 * rng.normal()
        }

    parameters = {"way": {"choices": ["a", "b", "c"]}, "x": UNIT | {"when": "way != b"}}
    result = run(measured(ways, parameters, objective="y", optimizer="random", budget={"runs": 100}))
    _, close, far = result["branches"]
    assert far["surely_behind"] and not close["surely_behind"] and "may be ahead" in str(result)


def test_slow_runs_get_fewer_final_runs_which_a_resumed_search_keeps(monkeypatch):
    file = own("time.sleep(0.005)\nreturn -((x - 0.3) ** 2) + random.gauss(0, 0.01)", budget={"runs": 16})
    monkeypatch.setattr(final_count, "AFFORDABLE_S", 0.2)
    first = run(file, final_runs=None)
    assert 20 <= first["best"]["runs"] == first["affordable_final_runs"] < 500
    monkeypatch.setattr(final_count, "AFFORDABLE_S", 600)
    assert run(file, final_runs=None)["best"] == first["best"]
    assert run(file, final_runs=30)["best"]["runs"] == 30


def test_a_slow_first_run_is_left_out_of_the_pace():
    load = Load()
    for run_s in [10, 0.001, 0.001, 0.001]:
        assert not load.is_warm
        load.add({"blocks": [{"runs": [0]}], "failures": [], "run_s": run_s, "workers": 1, "seconds": 0}, 1)
    assert load.is_warm and load.recent_run_s == pytest.approx(0.001)
