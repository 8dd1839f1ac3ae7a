import json
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from benchmarks.slow.workers import journalled, kills
from qnetopt.report.text.summary import sections
from qnetopt.report.text.terminal import as_text
from qnetopt.storage.history import History
from qnetopt.storage.journal import Journal
from tests.helpers import measured, rows, run, toy, unshared, vector

NAP_S = 0.02  # quicker runs stay on cycles


def bowl(point, rng):
    time.sleep(NAP_S)
    return -np.sum((np.array(point["x"]) - 0.2) ** 2) + 0.01 * unshared(point, rng).normal()


def trade(point, rng):
    time.sleep(NAP_S)
    return {"rate": point["x"][0] + 0.01 * rng.normal(), "fidelity": 1 - point["x"][0] ** 2 - point["x"][1]}


def most_open(folder):
    """Proposals with runs still to come, at once."""
    waiting, most = [], 0
    for record in Journal(Path(folder)).read():
        if record["type"] == "cycle":
            waiting.append(len(record["points"]) * record["runs"])
        elif record.get("of") == "search":
            waiting[record["proposal"]] -= sum(len(own["runs"]) for own in record["blocks"]) + len(
                record["failures"]
            )
        most = max(most, np.count_nonzero(waiting))
    return most


@pytest.mark.parametrize("optimizer", ["auto", "random", pytest.param("ax", marks=pytest.mark.extras)])
def test_one_endless_run_holds_up_no_other(optimizer):
    """The first run lasts until nearly all others are made, which no search on cycles would reach."""
    calls, others_made, budget = [], threading.Event(), 16 if optimizer == "ax" else 60

    def function(point, rng):
        calls.append(point)
        if len(calls) >= budget - 2:
            others_made.set()
        if calls[0] is point:
            assert others_made.wait(200)
        return bowl(point, rng)

    keys = {"optimizer": optimizer, "schedule": "eager", "budget": {"runs": budget}, "runs_per_point": 1}
    result = run(toy(function, vector(2), **keys), jobs=4)
    assert (result["search"]["runs"], result["search"]["failed_runs"]) == (budget, 0)
    assert most_open(result["directory"]) > 1
    assert sum(int(row["runs"]) for row in rows(f"{result['directory']}/points.csv")) == budget
    assert History.read(Path(result["directory"])).runs.sum() == budget
    if optimizer == "auto":
        assert result["best"]["parameters"]["x"] == pytest.approx([0.2, 0.2], abs=0.08)


@pytest.mark.long
def test_it_serves_constraints_and_fronts():
    keys = {"schedule": "eager", "budget": {"runs": 100}}
    best = run(
        measured(trade, vector(2), objective="rate", constraints=["fidelity >= 0.36"], **keys), jobs=6
    )["best"]
    assert best["feasible"] and best["parameters"]["x"][0] > 0.7
    objectives = [{"maximize": "rate"}, {"maximize": "fidelity"}]
    result = run(measured(trade, vector(2), objectives=objectives, front_points=5, **keys), jobs=6)
    x = np.array([own["parameters"]["x"] for own in result["front"]])
    assert np.ptp(x[:, 0]) > 0.6 and np.median(x[:, 1]) < 0.1 and most_open(result["directory"]) > 1


@pytest.mark.parametrize(("size", "runs", "least"), [(12, 300, -0.1), (260, 3000, -18)])
@pytest.mark.long
def test_in_many_dimensions_it_improves_on_the_centre(size, runs, least):
    """The centre has −0.09 per dimension."""
    result = run(toy(bowl, vector(size), schedule="eager", budget={"runs": runs}), jobs=16)
    assert result["best"]["objective"]["mean"] > least
    assert len(set(made := journalled(Path(result["directory"])))) == len(made) == result["search"]["runs"]


def test_others_stay_on_cycles_and_time_alone_is_eager(caplog):
    caplog.set_level("INFO", "qnetopt")
    keys = {"optimizer": "cma", "budget": {"runs": 40}}
    eager, plain = (
        run(toy(bowl, vector(2), **keys, **own), jobs=4, out=out)
        for own, out in [({"schedule": "eager"}, "a"), ({}, "b")]
    )
    assert "cma cannot be eager" in caplog.text and eager["best"]["parameters"] == plain["best"]["parameters"]
    budgets = [{"time": "1s"}, {"time": "1s", "runs": 9}]
    assert [toy(bowl, vector(2), budget=own).eager for own in budgets] == [True, False]


def test_idle_workers_are_mentioned_with_the_key():
    def slow(point, rng):
        time.sleep(0.25)
        return point["x"][0]

    result = run(toy(slow, vector(1), optimizer={"kind": "random", "batch": 1}, budget={"cycles": 9}), jobs=8)
    assert result["workers"]["busy"] <= 2 / 8 and result["workers"]["count"] == 8
    assert "schedule: eager" in " ".join(
        as_text(sections("run", json.loads(json.dumps(result))), 200).split()
    )


@pytest.mark.long
def test_kills_lose_nothing_and_count_nothing_twice():
    assert kills(4, seed=1) == (0, 0, 0)
