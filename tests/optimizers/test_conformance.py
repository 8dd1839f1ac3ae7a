"""Every optimizer passes these."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest

import qnetopt
from qnetopt.optimizers import OPTIMIZERS
from qnetopt.study.search.loop import Search
from tests.helpers import UNIT, essence, long, measured, rows, run, toy, with_interruptions

WIDE = "auto in many dimensions"
AX = pytest.param("ax", marks=pytest.mark.extras)
EVERY_KIND = {
    "x": UNIT,
    "n": {"low": 1, "high": 4, "type": "int"},
    "tiny": {"low": 1e-19, "high": 1e-14, "log": True},
    "level": {"choices": [1, 10, 100], "ordered": True},
    "word": {"choices": ["a", "b", None]},
    "v": UNIT | {"groups": [[0, 2], [1]]},
    "fixed": {"low": 3, "high": 3},
}


@pytest.fixture(params=[*(n for n in OPTIMIZERS.built_in if n != "ax"), AX, long(WIDE)])
def experiment(request):
    """Makes a toy experiment for each optimizer in turn. Ax is slow, so it gets few points."""

    def make(function, parameters, runs=120, of=toy, **keys):
        kind = request.param
        if kind == WIDE:
            kind, parameters, runs = "auto", parameters | {"idle": UNIT | {"size": 64}}, 5 * runs
        return of(function, parameters, optimizer=kind, budget={"runs": 16 if kind == "ax" else runs}, **keys)

    make.name = request.param
    return make


def bowl(point, rng):
    return -((point["x"] - 0.3) ** 2) + 0.001 * rng.normal()


def test_every_kind_of_parameter_stays_in_its_range(experiment):
    seen = []
    result = run(made := experiment(lambda point, rng: seen.append(point) or bowl(point, rng), EVERY_KIND))
    assert made.file.budget.runs - 2 < result["search"]["runs"] <= made.file.budget.runs
    for point in seen:
        assert 0 <= point["x"] <= 1 and 1e-19 <= point["tiny"] <= 1e-14 and point["fixed"] == 3
        assert type(point["n"]) is int and point["n"] in (1, 2, 3, 4)
        assert point["level"] in (1, 10, 100) and point["word"] in ("a", "b", None)
        assert point["v"][0] == point["v"][2]


@pytest.mark.long
def test_no_point_breaks_a_constraint(experiment):
    parameters = {"x": UNIT, "w": UNIT | {"size": 3}, "m": {"low": 0, "high": 9, "type": "int", "size": 2}}
    rules, seen = ["sum(w) + x <= 0.5", "m[0] + 2*m[1] == 11", "w[0] - w[1] == 0"], []
    run(
        experiment(
            lambda point, rng: seen.append(point) or sum(point["w"]) + rng.normal(),
            parameters,
            runs=24,
            constraints=rules,
        )
    )
    assert len(seen) > 30
    for point in seen:
        assert sum(point["w"]) + point["x"] <= 0.5 + 1e-12 and point["m"][0] + 2 * point["m"][1] == 11
        assert point["w"][0] == pytest.approx(point["w"][1], abs=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_it_finds_the_top_of_a_bowl(experiment, sign):
    direction = "maximize" if sign > 0 else "minimize"
    result = run(experiment(lambda point, rng: sign * bowl(point, rng), {"x": UNIT}, direction=direction))
    assert result["best"]["parameters"]["x"] == pytest.approx(0.3, abs=0.12)


def test_a_penalty_counts(experiment):
    rule = {"rule": "x <= 0.3", "penalty": 3}
    result = run(
        experiment(lambda point, rng: point["x"] + 0.001 * rng.normal(), {"x": UNIT}, constraints=[rule])
    )
    assert 0.1 < result["best"]["parameters"]["x"] < 0.42


@pytest.mark.parametrize(("sign", "share"), [(1, 1.0), long(-1, 1.0), long(1, 0.9)])
def test_a_failing_region_never_wins(experiment, sign, share):
    def cliff(point, rng):
        if point["x"] > 0.8 and rng.random() < share:
            raise RuntimeError("over the edge")
        return sign * (point["x"] + 100 * (point["x"] > 0.8) + 0.01 * rng.normal())

    each = 2 if experiment.name == "ax" else 4  # with two, one point in a hundred survives by luck
    direction = "maximize" if sign > 0 else "minimize"
    result = run(experiment(cliff, {"x": UNIT}, direction=direction, runs_per_point=each))
    assert 0.52 < result["best"]["parameters"]["x"] <= 0.8


def test_choices_alone_and_a_flat_objective(experiment):
    choices = {"word": {"choices": ["a", "b", "c"]}}
    result = run(experiment(lambda point, rng: (point["word"] == "c") + 0.01 * rng.normal(), choices))
    assert result["best"]["parameters"]["word"] == "c"
    assert run(experiment(lambda point, rng: 7.0, {"x": UNIT}, runs=40))["best"]["objective"]["mean"] == 7


def test_starting_points_come_first(experiment):
    start = {"x": 0.9} | ({"idle": 0.5} if experiment.name == WIDE else {})
    result = run(experiment(bowl, {"x": UNIT}, start_from=[start]))
    assert rows(Path(result["directory"], "points.csv"))[0]["x"] == "0.9"
    assert result["gain"]["interval"][0] > 0.2


def test_no_point_breaks_a_curved_or_strict_constraint(experiment):
    seen, rules = [], ["x * y < 0.1", "x > y"]
    run(
        experiment(
            lambda p, rng: seen.append(p) or p["x"] + p["y"] + rng.normal(),
            {"x": UNIT, "y": UNIT},
            runs=40,
            constraints=rules,
        )
    )
    assert all(point["x"] * point["y"] < 0.1 and point["x"] > point["y"] for point in seen)


def trade(point, rng):
    return {"gain": point["x"] + 0.003 * rng.normal(), "loss": point["x"] ** 2 + 0.003 * rng.normal()}


def test_it_finds_the_least_cost_that_keeps_a_constraint_on_an_output(experiment):
    goal = {"objective": "100 * x", "direction": "minimize", "constraints": "loss / gain >= 0.65"}
    best = run(experiment(trade, {"x": UNIT}, of=measured, **goal))["best"]
    assert best["feasible"] and 0.64 < best["parameters"]["x"] < 0.8


@pytest.mark.long
def test_it_finds_a_front_within_a_constraint(experiment):
    goal = {"objectives": [{"maximize": "gain"}, {"minimize": "loss"}], "constraints": "gain <= 0.8"}
    front = run(
        experiment(
            trade,
            {"x": UNIT},
            runs=40 if experiment.name == WIDE else 120,
            of=measured,
            **goal,
            front_points=6,
        )
    )["front"]
    found = [point["parameters"]["x"] for point in front]
    assert len(found) >= 3 and min(found) < 0.35 and 0.55 < max(found) < 0.81


@pytest.mark.long
@pytest.mark.parametrize(
    "goal", [{}, {"objective": "user1^3", "constraints": "user1 < 3.5"}], ids=["plain", "ruled"]
)
def test_a_broken_search_on_two_jobs_ends_as_an_unbroken_one(experiment, monkeypatch, goal):
    def flaky(point, rng):
        assert rng.random() > 0.05
        return bowl(point, rng) + point["n"]

    made = experiment(flaky, {key: EVERY_KIND[key] for key in ("x", "n", "word")}, **goal)
    whole = run(made, out="whole")
    assert essence(with_interruptions(made, monkeypatch, every=5, jobs=2)) == essence(whole)


def test_a_stored_model_predicts(experiment):
    if experiment.name not in ("auto", "surrogate", WIDE):
        return pytest.skip("it has no model to store")
    result = run(experiment(lambda point, rng: 5 - bowl(point, rng), {"x": UNIT}, direction="minimize"))
    stored = Path(result["directory"], "model.pkl").read_bytes()
    assert pickle.loads(stored).predict(result["best"]["parameters"]) == pytest.approx([5], abs=0.02)
    texts = {text for _, text, _ in pickletools.genops(stored) if isinstance(text, str)}
    assert {text for text in texts if text.startswith(("qnetopt", "sklearn"))} == {
        "qnetopt.optimizers.predictor"
    }


def test_another_version_goes_on_from_the_points_and_outputs_alone(experiment, monkeypatch, caplog):
    made = experiment(bowl, {"x": UNIT}, runs=22 if experiment.name == "grid" else 120)
    close, told = Search._close_cycle, []

    def interrupting(search):
        if search.ledger.closed and search.ledger.runs > made.file.budget.runs / 3:
            raise KeyboardInterrupt
        close(search)

    with monkeypatch.context() as patch, pytest.raises(qnetopt.Interrupted):
        patch.setattr(Search, "_close_cycle", interrupting)
        run(made, out="run")
    optimizer, tell = made.method.optimizer, made.method.optimizer.tell
    monkeypatch.setattr(optimizer, "memo_version", 99)
    monkeypatch.setattr(
        optimizer, "tell", lambda self, cycle, rng: told.append(cycle) or tell(self, cycle, rng)
    )
    result = run(made, out="run")
    assert told[0].outdated and not told[0].memo and told[0].outputs.users == ["user1"]
    assert "goes on from its points and outputs alone" in caplog.text
    assert result["best"]["parameters"]["x"] == pytest.approx(0.3, abs=0.12)
    assert result["search"]["runs"] > made.file.budget.runs - 2


@pytest.mark.parametrize("goal", [{}, {"objective": "2 * user1"}], ids=["plain", "own"])
def test_on_a_small_grid_no_point_and_seed_are_simulated_twice_and_a_points_runs_are_pooled(experiment, goal):
    made_runs, level = {}, {"low": 1, "high": 3, "type": "int"}

    def noisy(point, rng):
        key = (repr(point), seed := rng.integers(2**62))
        assert key not in made_runs
        value = (
            np.random.default_rng([seed, point["a"], point["b"]]).normal() - abs(point["a"] - 2) - point["b"]
        )
        made_runs[key] = (point["a"], point["b"], value * (1 + bool(goal)))
        return value

    if experiment.name == WIDE:
        return pytest.skip("its idle values make every point new")
    made = experiment(noisy, {"a": level, "b": level}, runs=50, final_runs=1, **goal)
    result, runs = run(made), np.array(list(made_runs.values())[:-1])
    table = rows(path := Path(result["directory"], "points.csv"))
    assert result["search"]["failed_runs"] == 0 and len(table) == len(np.unique(runs[:, :2], axis=0))
    for row in table:
        own = runs[(runs[:, 0] == int(row["a"])) & (runs[:, 1] == int(row["b"])), 2]
        assert (int(row["runs"]), float(row["objective"])) == (len(own), pytest.approx(own.mean()))
        assert len(own) == 1 or float(row["objective_sem"]) == pytest.approx(
            own.std(ddof=1) / len(own) ** 0.5
        )
    before = path.read_bytes()
    assert run(made)["best"] == result["best"] and path.read_bytes() == before
