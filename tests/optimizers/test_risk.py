from types import SimpleNamespace

import numpy as np
import pytest

from qnetopt.optimizers.auto.bayesian.atlas import Atlas
from qnetopt.optimizers.auto.bayesian.risk import MOST_RUNS, Risk, RunLog
from qnetopt.optimizers.models.steps import Steps
from tests.helpers import toy, vector

SPACE = toy(print, vector(1)).space


def log_of(x, totals):
    """`totals` has a row of runs per point."""
    log, (count, each) = RunLog(SPACE), totals.shape
    runs, groups = np.full(count, each), np.arange(count)
    log.add(SimpleNamespace(points=x[:, None], totals=totals.ravel(), runs=runs, seed_groups=groups))
    return log


def losses_of(log, rng):
    suspects = log.suspects()[0]
    return log.losses(Atlas.of([SPACE], log.without(suspects, 1000), {}, False, rng).whole.view)


def test_a_step_is_placed_and_an_even_chance_is_left_even():
    believed = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x, trials = rng.random((300, 3)), np.full(300, 5)
        stepped = Steps(x, trials, rng.binomial(5, np.where(x[:, 1] > 0.6, 0.3, 0.01)))
        low, high = stepped(np.array([[0.9, 0.4, 0.9], [0.1, 0.8, 0.1]]))
        assert stepped.believed and low < 0.04 and high == pytest.approx(0.3, abs=0.09)
        believed.append(Steps(x, trials, rng.binomial(5, np.full(300, 0.1))).believed)
    assert sum(believed) <= 4


def test_lost_runs_are_found_and_their_expected_size_follows_the_point():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.2, 1, 150)
    lost = rng.random((150, 4)) < 0.1
    log = log_of(x, 0.1 * x[:, None] * (1 - 150 * lost) + 0.01 * rng.normal(size=lost.shape))
    losses = losses_of(log, rng)
    assert len(np.setxor1d(losses.runs, np.flatnonzero(lost))) <= 2
    assert Risk(log, losses)(np.array([[0.3], [0.9]])) == pytest.approx(
        15 * lost.mean() * np.array([0.3, 0.9]), rel=0.3
    )


def test_runs_whose_loss_would_be_too_small_to_see_do_not_lower_the_chance():
    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(0.2, 1, 150), np.zeros(300)]
    lost = rng.random((450, 4)) < 0.1
    log = log_of(x, 0.1 * x[:, None] * (1 - 150 * lost) + 0.01 * rng.normal(size=lost.shape))
    risk = Risk(log, losses_of(log, rng))
    assert not risk.chance.believed and risk.chance.overall == pytest.approx(lost[:150].mean(), rel=0.2)


@pytest.mark.parametrize("kind", ["normal", "wild both ways", "a cliff"])
def test_other_noise_and_cliffs_are_no_losses(kind):
    rng = np.random.default_rng(1)
    x, noise = rng.random(150), 0.01 * rng.normal(size=(150, 4))
    noise += 15 * rng.choice([-1, 0, 1], noise.shape, p=[0.05, 0.9, 0.05]) * (kind == "wild both ways")
    log = log_of(x, (0.1 * x - 15 * (x < 0.2) * (kind == "a cliff"))[:, None] + noise)
    assert not len(log.suspects()[0]) or losses_of(log, rng) is None


def test_a_low_point_among_good_ones_is_run_again_unless_the_log_is_full():
    x = np.linspace(0, 1, 40) ** 0.25
    totals = 0.01 * np.random.default_rng(2).normal(size=(40, 1)) + x[:, None]
    totals[[1, 38]] -= 15
    suspects, doubted = log_of(x, totals).suspects()
    assert not len(suspects) and doubted.tolist() == [[x[38]]]
    assert not any(map(len, log_of(x, totals.repeat(MOST_RUNS, axis=1)).suspects()))
