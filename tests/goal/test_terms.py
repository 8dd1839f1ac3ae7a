import numpy as np
import pytest

from qnetopt.goal.terms import Terms
from tests.helpers import measured, vector

METRICS = ["a", "b", "r.u", "r.v", "r.w"]


def both(**keys):
    goal = measured(print, vector(3), **keys).goal
    return goal.bind([], METRICS), Terms.of(goal.bind([], METRICS))


@pytest.mark.parametrize(
    ("keys", "terms", "addends"),
    [
        ({"objective": "sum(x)"}, 0, 0),
        ({"objective": "3 * a + 5", "direction": "minimize"}, 1, 1),
        ({"objective": "(a / b - sum(x)) / 4 + mean(r - 2 * x)"}, 1, 4),
        ({"objective": "sum(ln(r) - a)"}, 1, 4),
        ({"objective": "a + 2 * min(r)"}, 4, 4),
        ({"objective": "max(0, 1 - 2 * h2(a / 2)) / b - abs(x[0] - 1)"}, 2, 2),
        ({"objective": "x[0]", "constraints": ["min(r) >= 0.5", "a / b > x[1] - 1", "r - x <= 2"]}, 7, 7),
        ({"objective": "a", "constraints": [{"rule": "r >= 0.7", "penalty": 2}]}, 4, 4),
        ({"objective": "a", "constraints": [{"rule": "b == x[2]", "penalty": 3}]}, 2, 2),
        ({"objectives": [{"maximize": "a - x[0]"}, {"minimize": "max(r)"}]}, 4, 4),
    ],
)
def test_the_terms_give_back_the_goal(keys, terms, addends):
    bound, found = both(**keys)
    rng = np.random.default_rng(0)
    x, means = rng.random((20, 3)), rng.uniform(0.1, 1, (20, 5))
    assert (found.count, found.addend_count) == (terms, addends)
    assert found.objectives(x, found(x, means)) == pytest.approx(bound.objectives(x, means))
    assert found.margins(x, found(x, means)) == pytest.approx(bound.margins(x, means))


def test_what_the_inputs_give_is_no_part_of_a_term():
    terms = both(objective="a - 100 * sum(x)", constraints="b >= 2 + x[0]")[1]
    x, means = np.random.default_rng(1).random((4, 3)), np.ones((4, 5))
    assert terms(x, means).tolist() == [[1, -1]] * 4 and terms.thresholds(x) == pytest.approx(x[:, :1])


def test_a_strict_rule_is_not_kept_by_zero():
    terms, x = both(objective="x[0]", constraints=["a > 0", "b >= 0"])[1], np.zeros((1, 3))
    assert (terms.margins(x, terms(x, np.zeros((1, 5)))) >= 0).tolist() == [[False, True]]
