import contextlib
import json
import signal
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import qnetopt
from qnetopt.analysis.curves import crossings
from qnetopt.config.varying import values_of
from qnetopt.execution.lanes import current_share, side_by_side
from qnetopt.study.warnings import gathered
from tests.helpers import UNIT, cli, cli_json, essence, own, rows, start, vector, wait_until

QUIET = {"progress": False, "jobs": 2}


def with_settings(body, settings, **keys):
    return own(
        body, simulator={"kind": "python", "function": "sim.py:simulate", "settings": settings}, **keys
    )


def means(result):
    return [search["best"]["objective"]["mean"] for search in result["searches"]]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("50:200:50", [50, 100, 150, 200]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("0:5:2.5, 7", [0.0, 2.5, 5.0, 7]),
        ("1:10:4", [1, 5, 9]),
        ("9:1:4", [9, 5, 1]),
        ("1e-3:1:x10", [0.001, 0.01, 0.1, 1.0]),
        ("100:1:x10", [100, 10, 1]),
        ("a,'1:2:3',[1, 2]", ["a", "1:2:3", [1, 2]]),
    ],
)
def test_ranges(text, values):
    assert json.dumps(values_of("km", text)) == json.dumps(values)


def test_bad_ranges_and_times():
    assert values_of("budget.time", "1:30:15") == ["1:30:15"]
    for text, words in [
        ("1:5:0", "step of 0"),
        ("0:9:x2", "hold 0"),
        ("0:1:1e-9", "more than"),
        ("1:5", "no step"),
    ]:
        with pytest.raises(qnetopt.InputError, match=words):
            values_of("km", text)


def test_combinations_make_curves_that_cross_and_added_values_extend_them():
    body = "return (8 * 0.5 ** params['km'] if params['way'] == 'near' else 1.5) - (x > 0.5)"
    source = with_settings(
        body,
        {"way": "near", "km": 0},
        references={"bound": "6 / km"},
        budget={"runs": 20},
        parameters={"x": {"choices": [0, 1]}},
    )
    result = cli_json("sweep", source, "--vary", "way=near,far", "--vary", "km=1:4:1", "--no-report")
    assert result["keys"] == ["way", "km"] and result["searches"][5]["values"] == {"way": "far", "km": 2}
    assert means(result) == [4, 2, 1, 0.5, 1.5, 1.5, 1.5, 1.5]
    [found] = [one for one in result["crossings"] if "bound" not in one.values()]
    assert found["before"] == "near" and found["at"] == pytest.approx(np.log2(8 / 1.5))
    assert found["between"] == [2, 3]
    assert rows(Path(result["directory"], "sweep.csv"))[1]["reference.bound"] == "3.0"
    journal = Path(result["searches"][0]["directory"], "journal.jsonl")
    before = journal.read_bytes()
    wider = qnetopt.sweep(source, {"km": "0:1:1", "way": ["near"]}, **QUIET)
    assert (
        wider["directory"] == result["directory"]
        and means(wider) == [8, 4]
        and journal.read_bytes() == before
    )
    assert wider["searches"][0]["references"] == {"bound": None}
    assert "the varied key" in cli("sweep", source, "--vary", "km=1", "--out", result["directory"]).stderr
    assert "references.bound" in cli("validate", source, "--set", "references.bound=x").stderr


def curve_of(name, figures, sem=0.0):
    return [
        {
            "value": x,
            "values": {"way": name, "x": x},
            "references": {},
            "direction": "maximize",
            "gap": {"bound": 0},
            "best": {"objective": {"mean": mean, "sem": sem}},
            "warnings": [{"kind": mean}] * isinstance(mean, str),
        }
        for x, mean in enumerate(figures)
    ]


def test_noise_makes_no_crossing_and_only_a_curve_that_has_ended_is_behind():
    def found(a, b, sem=0.0):
        result = {"key": "x", "searches": curve_of("a", a, sem) + curve_of("b", b, sem)}
        return [(one["after"], one["between"], one["at"]) for one in crossings(result)]

    assert found([1, 1.1, 0.9], [1.1, 1, 1], sem=0.1) == []
    assert found([1, 0, -1], [0, 0, 0]) == [("b", [0, 2], 1)]
    assert found([2, "no_key"], [1, 1]) == [("b", [0, 1], None)]
    assert found([2, "cut_short"], [1, 1]) == []


NEEDLE = (
    "return max(1.001 - params['km'] - 20 * sum((one - 0.25 - 0.2 * params['km'] ** 2) ** 2 for one in x), 0)"
)


@pytest.mark.long
def test_a_winner_is_carried_to_where_a_search_finds_nothing():
    source = with_settings(NEEDLE, {"km": 0}, parameters=vector(2), optimizer="auto", budget={"runs": 60})
    plain = qnetopt.sweep(source, "km", [0.0, 1.0, 2.0], neighbours=False, **QUIET)
    assert means(plain)[1:] == [0, 0] and "nothing above zero" in str(plain)
    carried = qnetopt.sweep(source, "km", [0.0, 1.0, 2.0], **QUIET)
    assert means(carried) == pytest.approx([1.001, 0.001, 0], rel=0.01) and "--warm" in str(carried)
    assert [search.get("continued", {}).get("from") for search in carried["searches"]] == [None, 0, None]
    kept = {path: path.read_bytes() for path in Path(carried["directory"]).rglob("*.jsonl")}
    assert qnetopt.sweep(source, "km", [0.0, 1.0, 2.0], **QUIET)["neighbours"] == carried["neighbours"]
    assert kept == {path: path.read_bytes() for path in Path(carried["directory"]).rglob("*.jsonl")}


@pytest.mark.long
def test_a_noisy_dent_is_mended_but_seeds_and_optimizers_are_left_alone():
    body = "return 10 * math.exp(-abs(x - 0.5) / params['width']) + random.gauss(0, 0.3)"
    source = with_settings(body, {"width": 0.3}, budget={"runs": 20}, final_runs=40, seed=3)
    result = qnetopt.sweep(source, "seed", range(4), **QUIET)
    assert "neighbours" not in result and np.ptp(means(result)) > 0.5
    source = with_settings("return 5 + x + random.gauss(0, 0.1)", {"k": 0}, budget={"runs": 2}, final_runs=40)
    bounds = qnetopt.sweep(source, "parameters.x.low", [0, 0.9], **QUIET)
    assert bounds["searches"][0]["continued"]["first"]["objective"]["mean"] < 5.8 < means(bounds)[0]


def test_lanes_share_the_workers_and_stop_together():
    busy, seen = [], []

    def piece():
        busy.append(share := current_share()(5))
        time.sleep(0.2)
        seen.append(sum(busy))
        busy.remove(share)
        return share

    assert sorted(side_by_side([piece] * 3)) == [1, 2, 2] and max(seen) == 5
    assert max(side_by_side([piece] * 10)[:5]) == 1 and max(seen) == 5

    def endless():
        while current_share()(2):
            time.sleep(0.01)

    with pytest.raises(ZeroDivisionError):
        side_by_side([endless, lambda: 1 / 0])


def test_slow_searches_run_side_by_side_within_the_jobs():
    body = (
        "began = time.time()\ntime.sleep(0.15)\nprint(began, time.time(), params['k'], file=open('spans', "
        "'a'))\nreturn x"
    )
    source = with_settings(body, {"k": 0}, budget={"runs": 4}, runs_per_point=1, final_runs=1)
    result = qnetopt.sweep(source, "k", "1:4:1", neighbours=False, progress=False, jobs=3)
    began, ended, k = np.loadtxt("spans").T
    running = [k[(began <= moment) & (moment < ended)] for moment in began]
    assert max(map(len, running)) == 3 == max(len({*searches}) for searches in running)
    assert not any(warning["kind"] == "shared_files" for warning in result["warnings"])


@pytest.mark.long
def test_searches_side_by_side_are_the_same_as_in_turn():
    source = with_settings("return x * params['k'] + random.random()", {"k": 0}, optimizer="auto")
    shared, alone = (
        qnetopt.sweep(source, "k", "1:4:1", out=f"{jobs}", jobs=jobs, neighbours=False, progress=False)
        for jobs in (2, 1)
    )
    assert [*map(essence, shared["searches"])] == [*map(essence, alone["searches"])]


@pytest.mark.long
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_sweep_leaves_nothing_running_and_continues(ending):
    keys = {"optimizer": "auto", "budget": {"runs": 60}, "parameters": {"x": UNIT | {"size": 3}}}
    source = with_settings(
        "return params['k'] - sum((one - 0.3) ** 2 for one in x) + random.random()", {"k": 0}, **keys
    )
    command = ["sweep", source, "--vary", "k=1:5:1", "--jobs", 2, "--no-report", "--no-neighbours"]
    sweep = start(*command, "--out", "a")
    wait_until(Path("a/4/points.csv").exists)
    family = psutil.Process(sweep.pid).children(recursive=True)
    sweep.send_signal(ending)
    complaint = sweep.communicate(timeout=60)[1]
    assert "Traceback" not in complaint and sweep.returncode == (130 if ending == signal.SIGINT else -9)

    def is_running(process):
        with contextlib.suppress(psutil.Error):
            return process.status() != psutil.STATUS_ZOMBIE

    wait_until(lambda: not any(map(is_running, family)), 10)
    assert means(cli_json(*command, "--out", "a")) == means(cli_json(*command, "--out", "b"))


def test_a_parameter_that_one_curve_lacks():
    file = cli_json("init", "chain_curves")["files"][0]
    small = {"budget": {"runs": 20}, "final_runs": 4, "simulator.pairs": 5}
    result = qnetopt.sweep(file, "link_model", ["single_click", "double_click"], **small, **QUIET)
    assert [[*search["best"]["parameters"]] for search in result["searches"]] == [
        ["alpha", "cutoff_s"],
        ["cutoff_s"],
    ]


def test_a_parameter_that_is_idle_in_one_search_is_named_with_that_search():
    idle = {"warnings": [{"kind": "unused_parameter", "message": "m is idle."}]}
    [found] = gathered([("k = 1, km = 9", idle), ("k = 1, km = 0", {})], 2)
    assert found["message"] == "In (k = 1, km = 9): m is idle."
