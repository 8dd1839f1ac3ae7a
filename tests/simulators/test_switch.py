import importlib.util
import math
import os
from pathlib import Path

import numpy as np
import pytest

import qnetopt
from tests.helpers import evaluate, reference
from tests.simulators.agreement import errors_apart

UNEVEN = {
    "kind": "switch",
    "server_km": 5,
    "users_km": [10, 40, 25],
    "alpha": [0.05, 0.02, 0.06, 0.03],
    "buffer": [3, 1, 6, 2],
    "duration_s": 2,
}


@pytest.mark.parametrize("row", reference("switch"), ids=lambda row: str(row["server_km"]))
def test_it_agrees_with_netsquids_published_figures(row):
    metrics = evaluate(
        {"kind": "switch"} | {key: row[key] for key in ("server_km", "users_km", "alpha")}, 500
    )["metrics"]
    for user in ("user1", "user2"):
        assert metrics[f"fidelity.{user}"]["mean"] == pytest.approx(row["fidelity"], abs=1e-5)
        assert metrics[f"rate_hz.{user}"]["mean"] == pytest.approx(row["rate_hz"], abs=row["rate_run_sd"])


def test_it_agrees_with_its_markov_chain():
    server, one, two = rates = [60, 20, 50]
    # With buffers of one, a state is who holds a pair, oldest first. A new pair replaces the link's old one.
    moves = {
        "": [("s", server), ("1", one), ("2", two)],
        "s": [("", one), ("", two)],
        "1": [("", server), ("12", two)],
        "2": [("", server), ("21", one)],
        "12": [("2", server), ("21", one)],
        "21": [("1", server), ("12", two)],
    }
    states, flow = list(moves), np.zeros((6, 6))
    for state, own in moves.items():
        for following, rate in own:
            flow[[states.index(following), states.index(state)], states.index(state)] += [rate, -rate]
    share = dict(zip(states, np.linalg.lstsq(np.vstack([flow, np.ones(6)]), np.eye(7)[6])[0], strict=True))
    exact = [
        share["s"] * one + (share["1"] + share["12"]) * server,
        share["s"] * two + (share["2"] + share["21"]) * server,
    ]
    settings = {
        "server_km": 0,
        "users_km": [0, 0],
        "alpha": [rate / 2000 for rate in rates],
        "buffer": 1,
        "duration_s": 500,
    }
    metrics = evaluate({"kind": "switch"} | settings, 200)["metrics"]
    for user, rate in zip(("user1", "user2"), exact, strict=True):
        assert abs(metrics[f"rate_hz.{user}"]["mean"] - rate) < 4 * metrics[f"rate_hz.{user}"]["sem"]


def test_stored_pairs_decay():
    """A waiting pair is replaced at one rate and used at the other: its age is exponential at their sum."""
    settings = {"server_km": 0, "users_km": [0], "alpha": [0.03, 0.015], "buffer": 1, "coherence_s": 0.05}
    fidelity = evaluate({"kind": "switch", "duration_s": 50} | settings, 200)["metrics"]["fidelity.user1"]
    assert abs(fidelity["mean"] - (3 * 0.96 * 0.98 * 90 / (90 + 20) + 1) / 4) < 4 * fidelity["sem"]


def entropy(p):
    return -p * math.log2(p) - (1 - p) * math.log2(1 - p)


@pytest.mark.parametrize(
    ("utility", "worth"),
    [
        ("distillable", lambda f: 1 + f * math.log2(f) + (1 - f) * math.log2((1 - f) / 3)),
        ("secret_key", lambda f: 1 - 2 * entropy((1 - (4 * f - 1) / 3) / 2)),
        ("negativity", lambda f: f - 0.5),
    ],
)
def test_utilities_follow_their_formulas(utility, worth):
    result = evaluate(UNEVEN | {"utility": utility}, 1)
    rate, fidelity = (result["metrics"][f"{name}.user1"]["mean"] for name in ("rate_hz", "fidelity"))
    assert result["utilities"]["user1"]["mean"] == pytest.approx(math.log(rate * worth(fidelity)))


def test_a_starved_user_gets_the_floor():
    assert evaluate(UNEVEN | {"alpha": [0.05, 0, 0.05, 0.05]}, 3)["utilities"]["user1"]["mean"] == math.log(
        1e-12
    )


def agrees_with_native(**settings):
    theirs = evaluate(UNEVEN | {"engine": "netsquid"} | settings, 100)["utilities"].values()
    return (
        errors_apart(evaluate(UNEVEN, 2000), *([own[key] for own in theirs] for key in ("mean", "sem"))).max()
        < 4
    )


def test_the_netsquid_engine_on_a_stand_in(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("stand_in")))
    assert agrees_with_native()


@pytest.mark.skipif(
    "NETSQUID_PYTHON" not in os.environ, reason="NETSQUID_PYTHON names no Python with NetSquid"
)
def test_the_netsquid_engine_on_netsquid():
    assert agrees_with_native(interpreter=os.environ["NETSQUID_PYTHON"])


@pytest.mark.skipif(importlib.util.find_spec("netsquid") is not None, reason="NetSquid is installed")
def test_without_netsquid_the_error_says_what_to_do():
    with pytest.raises(qnetopt.InputError, match=r"netsquid\.org.*native, which is the same model"):
        evaluate(UNEVEN | {"engine": "netsquid"}, 1)


def test_netsquid_refuses_what_it_cannot_honour():
    with pytest.raises(qnetopt.InputError, match="coherence_s cannot be honoured"):
        evaluate(UNEVEN | {"engine": "netsquid", "coherence_s": 1}, 1)


def test_netsquids_first_arrivals_follow_the_seed(monkeypatch):
    """In so short a run, only first arrivals can make a pair."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("stand_in")))
    short = {"kind": "switch", "server_km": 0, "users_km": [0], "alpha": 0.05, "duration_s": 0.007}
    theirs, ours = (
        evaluate(short | {"engine": e}, 400)["metrics"]["rate_hz.user1"] for e in ("netsquid", "native")
    )
    assert theirs["mean"] == pytest.approx(ours["mean"], abs=4 * 2**0.5 * ours["sem"])
