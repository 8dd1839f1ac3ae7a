"""Functions of means, and how often their intervals hold the truth."""

import numpy as np
import pytest

from qnetopt.goal import Constraint, Goal, Outputs
from qnetopt.goal.assessment import assess, gain

NOWHERE = np.zeros(0)


def outputs(values):
    names = [f"y.{i}" for i in range(values.shape[1])]
    return Outputs([], names, values, np.zeros(len(values), bool), np.array([len(values)]))


def objective(text, values):
    return assess(Goal([], objective=text), NOWHERE, outputs(values))["objective"]


def entropy(p):
    return -p * np.log2(p) - (1 - p) * np.log2(1 - p)


def correlated(rng, runs):
    seconds = rng.gamma(4, 1, runs)
    return np.column_stack([3 * seconds + rng.normal(size=runs), seconds])


def normal(*means):
    return lambda rng, runs: rng.normal(means, 1, (runs, len(means)))


def sometimes(rng, runs):
    values = rng.normal([2, 5], 1, (runs, 2))
    values[rng.random(runs) < 0.7, 1] = np.nan
    return values


def pairs_and_fidelity(rng, runs):
    """A run's fidelity rises with its pairs, and a third of the runs have none."""
    pairs = rng.poisson(1.0, runs)
    return np.column_stack([pairs, np.where(pairs, rng.normal(0.8 + 0.03 * pairs, 0.1), np.nan)])


# Per case: the expression, a run's law and the truth. With 100 runs, a mean's standard error is 0.1.
CASES = {
    "a ratio of correlated outputs": ("y[0] / y[1]", correlated, 3),
    "a key rate": ("(1 - 2*h2((1 - y[0]/20)/2)) / y[1]", normal(17, 4), (1 - 2 * entropy(0.075)) / 4),
    "a minimum of five that are equal": ("min(y)", normal(*[1] * 5), 1),
    "a minimum of forty that are equal": ("min(y)", normal(*[1] * 40), 1),
    "a minimum with a near tie": ("min(y)", normal(1, 1.15, 1.3), 1),
    "a clear maximum": ("max(y)", normal(1, 2), 2),
    "clipped at its kink": ("max(0, y[0])", normal(0.05), 0.05),
    "an absolute value at its kink": ("abs(y[0] - y[1])", normal(1, 1), 0),
    "a root at its domain's edge": ("sqrt(y[0])", normal(0.12), 0.12**0.5),
    "a logarithm of runs that may be negative": ("ln(y[0])", normal(0.4), np.log(0.4)),
    "a metric that most runs lack": ("y[0] * y[1]", sometimes, 10),
    "a fidelity that needs a pair": ("y[0] * (y[1] - 0.8)", pairs_and_fidelity, 0.03 / (1 - np.exp(-1))),
}


def coverage(name, trials):
    text, law, truth = CASES[name]
    rng = np.random.default_rng(0)
    found = [
        own for own in (objective(text, law(rng, 100)) for _ in range(trials)) if np.isfinite(own["mean"])
    ]
    errors, sems = np.array([[own["mean"] - truth, own["sem"]] for own in found]).T
    held = np.mean([own["interval"][0] <= truth <= own["interval"][1] for own in found])
    return (
        held,
        np.mean(np.abs(errors) <= 2 * sems),
        np.median(sems) / np.sqrt(np.mean(errors**2)),
        len(found) / trials,
    )


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_intervals_cover_and_errors_are_not_inflated(name):
    held, within_two, ratio, defined = coverage(name, 300)
    assert held > 0.91 and within_two > 0.8 and 0.7 < ratio < 1.45 and defined > 0.98


def test_a_sum_has_exactly_the_plain_standard_error():
    values = correlated(np.random.default_rng(1), 50)
    plain = values @ [1, -2]
    found = objective("y[0] - 2*y[1] + 1e6", values)
    assert [found["mean"] - 1e6, found["sem"]] == pytest.approx(
        [plain.mean(), plain.std(ddof=1) / 50**0.5], rel=1e-6
    )


def test_a_ratio_is_of_means_and_a_value_surely_outside_its_domain_is_none():
    values = np.array([[1.0, 1], [1, 3]] * 20)
    assert objective("y[0] / y[1]", values)["mean"] == 0.5
    assert np.isnan(
        [objective(text, values)["mean"] for text in ("sqrt(-y[1])", "ln(y[0] - 1)", "h2(y[1])")]
    ).all()


@pytest.mark.parametrize("scale", [1e160, 1e-170])
def test_the_unit_does_not_matter(scale):
    values = normal(1, 1.1)(np.random.default_rng(2), 50)
    assert objective("min(y)", scale * values)["sem"] / scale == pytest.approx(
        objective("min(y)", values)["sem"]
    )


@pytest.mark.long
@pytest.mark.parametrize("means", [(1, 5), (1, 1, 1, 1)])
@pytest.mark.parametrize("confidence", [0.95, 0.8])
def test_on_the_edge_a_verdict_is_wrong_no_more_often_than_its_confidence_allows(means, confidence):
    goal = Goal([], [Constraint(rule="min(y) >= 1", confidence=confidence)], objective="1")
    rng = np.random.default_rng(3)
    verdicts = [
        assess(goal, NOWHERE, outputs(normal(*means)(rng, 30)))["constraints"][0]["verdict"]
        for _ in range(400)
    ]
    shares, allowed = [verdicts.count(word) / 400 for word in ("met", "broken")], 1 - confidence
    assert max(shares) < allowed + 3.5 * (allowed / 400) ** 0.5
    assert len(means) > 2 or min(shares) > allowed / 3


@pytest.mark.parametrize(
    ("rule", "verdict"),
    [
        ("y[0] >= 0.3", "met"),
        ("y[0] > 0.3", "broken"),
        ("0 < y <= 0.2", "broken"),
        ("0 < y <= 0.3", "met"),
        ("0.3 < y <= 1", "broken"),
        ("y[0] > 1 or y[0] >= 0.3", "met"),
        ("y[0] > 0.3 or y[0] >= 1", "broken"),
        ("y[0] >= 1 or 0 <= y[0] < 0.3", "broken"),
    ],
)
def test_without_noise_a_verdict_is_exact(rule, verdict):
    found = assess(Goal([], [Constraint(rule=rule)], objective="1"), NOWHERE, outputs(np.full((7, 1), 0.3)))
    assert found["constraints"][0]["verdict"] == verdict and found["feasible"] == (verdict == "met")


def test_a_gain_is_paired():
    before = correlated(np.random.default_rng(4), 200)
    found = gain(
        Goal([], objective="ln(y[0])"), (NOWHERE, outputs(1.01 * before)), (NOWHERE, outputs(before))
    )
    assert found["mean"] == pytest.approx(np.log(1.01)) and found["sem"] < 1e-6
