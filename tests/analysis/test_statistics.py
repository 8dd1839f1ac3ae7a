import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qnetopt.analysis.comparison import difference, summarize
from qnetopt.analysis.dominating import spread
from qnetopt.analysis.importance import effects
from qnetopt.common.units import format_estimate
from qnetopt.goal.estimates import estimate
from qnetopt.goal.fronts import dominating
from tests.helpers import UNIT, long, rows, run, toy


@given(st.integers(1, 40), st.sampled_from([1, 2, 3, 4, 5, 39, 254, 255, 300]), st.integers(0, 2**31))
def test_the_dominating_set_against_brute_force(count, users, seed):
    rng = np.random.default_rng(seed)
    table = (rng.integers(3, size=(count, 1)) + rng.integers(2, size=(count, users)))[
        rng.integers(count, size=count)
    ]
    expected = [not any((other >= own).all() and (other > own).any() for other in table) for own in table]
    assert dominating(table.astype(float)).tolist() == expected


def test_the_spread_against_scipy():
    values = np.random.default_rng(0).uniform(2, 3, 50)
    found = spread(toy(print, {"x": {"low": 1, "high": 4}}).space.axes["x"], values.tolist())
    assert found["ks_uniform"] == pytest.approx(stats.kstest(values, stats.uniform(1, 3).cdf).statistic)
    assert found["ks_normal"] == pytest.approx(
        stats.kstest(values, stats.norm(*stats.norm.fit(values)).cdf).statistic
    )
    assert found["percentile_97.5"] == pytest.approx(stats.scoreatpercentile(values, 97.5))


@pytest.mark.parametrize("repeats", [2, 3, 4, 5, 10])
def test_a_comparisons_intervals_cover_95_times_in_100(repeats):
    own, other = np.random.default_rng(0).normal(size=(2, 4000, repeats))
    intervals = [summarize(values)["interval"] for values in own]
    paired = [difference(a + b, b, 1)["interval"] for a, b in zip(own, other, strict=True)]
    for found in (intervals, paired):
        assert np.mean([low <= 0 <= high for low, high in found]) == pytest.approx(0.95, abs=0.012)


@pytest.mark.parametrize(("law", "runs"), [("exponential", 100), ("poisson", 30), ("uniform", 10)])
def test_the_objectives_interval_covers_where_runs_are_not_normal(law, runs):
    samples = getattr(np.random.default_rng(0), law)(size=(3000, runs))
    mean = 0.5 if law == "uniform" else 1
    assert (
        0.925
        < np.mean([low <= mean <= high for low, high in (estimate(s)["interval"] for s in samples)])
        < 0.965
    )


def test_the_intervals_of_effects_cover():
    rng, space, held = np.random.default_rng(0), toy(print, {"x": UNIT | {"size": 4}}).space, []
    for _ in range(150):
        points = space.sample(200, rng)
        found = effects(space, points, (2 * points[:, :1] + rng.normal(size=(200, 1))), np.zeros(200))
        held.append(np.abs(found.size[:, 0] - [2 * points[:, 0].std(), 0, 0, 0]) <= found.reach[:, 0])
    assert np.mean(held) > 0.93


@pytest.mark.parametrize("scale", [1e160, 1e-170])
@pytest.mark.parametrize(("optimizer", "size"), [("auto", 2), long("auto", 65), ("surrogate", 2), ("cma", 2)])
def test_huge_and_tiny_objectives_get_their_errors_and_their_winner(scale, optimizer, size):
    def bowl(point, rng):
        return scale * (5 - 4 * (point["x"][0] - 0.8) ** 2 + 0.01 * rng.normal())

    keys = {"optimizer": optimizer, "budget": {"runs": 100 if size == 2 else 1200}, "final_runs": 400}
    result = run(toy(bowl, {"x": UNIT | {"size": size}}, **keys))
    assert result["best"]["objective"]["sem"] / scale == pytest.approx(0.01 / 20, rel=0.15)
    assert result["best"]["parameters"]["x"][0] == pytest.approx(0.8, abs=0.12) and "± 0 " not in str(result)
    errors = [
        float(row["objective_sem"] or "nan") / scale for row in rows(f"{result['directory']}/points.csv")
    ]
    assert optimizer == "auto" or 0.002 < np.median(errors) < 0.01


def test_equal_methods_are_rarely_told_apart_though_the_data_choose_the_leader():
    told_apart = 0
    for table in np.random.default_rng(0).normal(size=(400, 5, 10)):
        told_apart += not all(difference(own, table[table.mean(axis=1).argmax()], 10)["tie"] for own in table)
    assert 5 <= told_apart <= 28  # at most 5% are expected


def test_importance_finds_the_sizes_of_effects_and_no_others():
    rng, space = (
        np.random.default_rng(0),
        toy(print, {"x": UNIT | {"size": 25}, "c": {"choices": ["a", "b"]}}).space,
    )
    points = space.sample(2000, rng)
    cycles = np.arange(2000) // 20
    signal = 3 * points[:, 0] + 6 * (points[:, 1] - 0.5) ** 2 + points[:, -1]
    found = effects(space, points, (signal + cycles + rng.normal(size=2000))[:, None], cycles)
    truth = np.r_[3 / 12**0.5, 6 / 180**0.5, np.zeros(23), 0.5]
    assert (
        np.count_nonzero(np.abs(found.size[:, 0] - truth) > found.reach[:, 0]) <= 4
        and found.clear[[0, 1, -1]].all()
    )
    assert effects(space, points[:50], points[:50, :1], cycles[:50]) is None


@pytest.mark.parametrize(
    ("mean", "sem", "text"),
    [
        (11.4263, 0.00612, "11.4263 ± 0.0061"),
        (12345.0, 234.0, "12340 ± 230"),
        (3.21e-17, 4e-19, "3.210e-17 ± 4.0e-19"),
    ],
)
def test_a_mean_is_shown_to_two_digits_of_its_error(mean, sem, text):
    assert format_estimate(mean, sem) == text
