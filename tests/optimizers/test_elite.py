"""Following the best runs, where noise blinds the model."""

from pathlib import Path

import numpy as np
import pytest

from qnetopt.optimizers.auto.bayesian.box import Box
from qnetopt.optimizers.auto.bayesian.elite import Elite, swamped
from qnetopt.optimizers.auto.bayesian.risk import RunLog
from qnetopt.optimizers.auto.bayesian.view import View
from qnetopt.optimizers.models.evidence import Table
from qnetopt.storage.journal import Journal
from tests.helpers import essence, run, toy, unshared, vector, with_interruptions

SPACE = toy(print, vector(3)).space


def log_of(points, totals):
    log, count = RunLog(SPACE), len(points)
    log.points, log.totals, log.rows, log.seed_groups = points, totals, np.arange(count), np.arange(count)
    return log


def judged(function, repeats):
    """150 points, of which the first are run twice."""
    rng = np.random.default_rng(0)
    x = rng.random((150, 3))
    points = np.vstack([x, x[:repeats]])
    totals = function(points, rng.normal(size=len(points)))
    table = Table(
        x, np.tanh(totals[:150, None]), np.ones(150), np.zeros((150, 1)), np.arange(150), np.zeros(150)
    )
    view = View(SPACE, table, Box.whole(SPACE), None, 150, exact=False)
    return swamped(log_of(points, totals), view, before=False), points, totals


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x, z: -np.exp(4 * z), True),
        (lambda x, z: z, False),
        (lambda x, z: -np.exp(7 * np.sin(1e4 * x[:, 0]) + 0.01 * z), False),
        (lambda x, z: -np.exp(40 * (x[:, 0] - 0.5) + 4 * z), False),
    ],
    ids=["long tail", "normal noise", "only rough", "predictable"],
)
def test_only_a_long_tail_of_noise_that_blinds_the_model_swamps_it(function, expected):
    (found, doubted), *_ = judged(function, 30)
    assert found == expected and not len(doubted)


def test_good_points_are_repeated_until_there_are_enough_pairs():
    (_, doubted), points, totals = judged(lambda x, z: -np.exp(4 * z), 2)
    assert doubted.tolist() == points[2 + np.argsort(-totals[2:150])[:2]].tolist()


def test_the_centre_is_that_of_the_best_new_runs_and_the_steps_shrink():
    rng = np.random.default_rng(0)
    x = rng.random((3000, 3))
    totals = -np.sum((x - [0.25, 0.7, 0.3]) ** 2, axis=1) + 9 * (x[:, 0] > 0.9) * (np.arange(3000) < 2000)
    early, late = (Elite.of(log_of(x, totals), share, rng) for share in (0.1, 0.9))
    assert early.centre == pytest.approx([0.25, 0.7, 0.3], abs=0.1)
    assert late.distribution.root.max() < 0.6 * early.distribution.root.max()


def over_decades(point, rng):
    """The mean is best at 0.25, but the runs at one point span six decades."""
    value = 0.01 + np.sum((np.array(point["x"]) - 0.25) ** 2)
    own = unshared(point, rng)
    return -value * own.uniform() * (1e9 / value) ** (0.7 * own.uniform())


@pytest.mark.long
def test_it_takes_over_and_goes_on_after_interruptions(monkeypatch):
    whole = run(experiment := toy(over_decades, vector(3), budget={"runs": 120}))
    cycles = [own for own in Journal(Path(whole["directory"])).read() if own["type"] == "cycle"]
    assert np.mean([own["memo"].get("swamped", False) for own in cycles]) > 0.3
    assert essence(with_interruptions(experiment, monkeypatch, every=9)) == essence(whole)


@pytest.mark.long
def test_a_search_under_noise_that_spans_decades():
    results = [run(toy(over_decades, vector(3), budget={"runs": 1000}, seed=seed)) for seed in range(7)]
    regrets = [np.sum((np.array(own["best"]["parameters"]["x"]) - 0.25) ** 2) for own in results]
    assert np.median(regrets) < 0.045  # the middle has 0.19
