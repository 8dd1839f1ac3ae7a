"""The paper's claims, at small budgets. `make reproduce` has the full ones."""

import pytest

import qnetopt
from reproduce.two_users import analytical, gap_without_limits
from tests.helpers import CONFIGS, run


@pytest.mark.long
@pytest.mark.parametrize("km", [2, 50, 100])
def test_two_users_follow_the_analytical_curve(km):
    found = run(CONFIGS / "switch2.yaml", budget={"runs": 400}, **{"simulator.server_km": km})
    assert 0.03 < analytical(km)["objective"] - found["best"]["objective"]["mean"] < 0.25
    assert abs(gap_without_limits(km)["gap_without_limits"]) < 0.015


def dominating(name, **keys):
    return qnetopt.pareto(run(CONFIGS / "paper" / f"{name}.yaml", final_runs=2, **keys)["directory"])[
        "parameters"
    ]


def test_the_middle_of_three_users_swaps_a_fifth_of_the_time():
    found = dominating(
        "three_users", budget={"cycles": 20}, runs_per_point=20, **{"simulator.measure": "average"}
    )
    assert found["q_swap[0]"]["median"] == pytest.approx(0.2, abs=0.06)


@pytest.mark.long
def test_leaves_swap_rarely_and_hubs_nearly_always():
    found = dominating("tree20", budget={"cycles": 40}, runs_per_point=2, **{"simulator.measure": "average"})
    assert all(found[f"q_swap[{leaf}]"]["median"] < 0.2 for leaf in (0, 5, 8, 9, 14, 15, 19))
    assert all(found[f"q_swap[{hub}]"]["median"] > 0.85 for hub in (1, 2))
