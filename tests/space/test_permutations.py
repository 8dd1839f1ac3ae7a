import collections

import numpy as np
import pytest

import qnetopt
from tests.helpers import UNIT, rows, run, toy

ITEMS, BEST = ["a", "b", "c", "d"], ["c", "a", "d", "b"]
ORDER = {"order": {"type": "permutation", "choices": ITEMS}}


def nearness(point, rng):
    assert sorted(point["order"]) == ITEMS
    return -sum(abs(point["order"].index(own) - i) for i, own in enumerate(BEST)) + 0.01 * rng.normal()


@pytest.mark.parametrize(
    "optimizer",
    ["auto", "surrogate", "cma", "annealing", "random", "grid", pytest.param("ax", marks=pytest.mark.extras)],
)
def test_every_optimizer_tries_only_orders(optimizer):
    budget = {"runs": 12 if optimizer == "ax" else 200}
    result = run(toy(nearness, ORDER, optimizer=optimizer, runs_per_point=1, budget=budget))
    tried = rows(f"{result['directory']}/points.csv")
    assert result["search"]["failed_runs"] == 0 and len(tried) > 3
    assert optimizer not in ("auto", "grid") or result["best"]["parameters"]["order"] == BEST
    assert optimizer != "grid" or len(tried) == 24


def test_auto_sorts_seven_beside_a_number():
    def function(point, rng):
        return -np.abs(np.array(point["order"]) - [3, 0, 6, 1, 5, 2, 4]).sum() - (point["x"] - 0.2) ** 2

    best = run(toy(function, {"order": {"type": "permutation", "size": 7}, "x": UNIT}))["best"]
    assert best["objective"]["mean"] > -2.1


def test_orders_are_drawn_evenly_and_checked():
    space = toy(nearness, ORDER).space
    counts = collections.Counter(map(tuple, space.sample(4800, np.random.default_rng(0))))
    assert (
        len(counts) == 24
        and min(counts.values()) > 130
        and space.decode(space.encode({"order": BEST})) == {"order": BEST}
    )
    for keys, words in [
        ({"parameters": ORDER, "start_from": {"order": ["a"] * 4}}, "each of"),
        ({"parameters": {"order": {"type": "permutation", "low": 0}}}, "choices or a size"),
        ({"parameters": {"k": {"type": "permutation", "size": 3}}, "constraints": "k[0] < k[1]"}, "penalty"),
    ]:
        with pytest.raises(qnetopt.InputError, match=words):
            qnetopt.load(print, **keys)
