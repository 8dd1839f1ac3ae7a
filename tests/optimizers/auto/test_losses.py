import numpy as np
import pytest

from qnetopt.optimizers.auto.models.losses import SingleRuns
from qnetopt.optimizers.auto.models.steps import Steps
from tests.optimizers.auto.parts import observed, surrogate_of


def modelled(x, runs):
    return surrogate_of(observed(x[:, None], {"y": runs}), 1)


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
    x, lost = rng.uniform(0.2, 1, 150), rng.random((150, 4)) < 0.1
    surrogate = modelled(x, 0.1 * x[:, None] * (1 - 150 * lost) + 0.01 * rng.normal(size=lost.shape))
    assert len(np.setxor1d(surrogate.lost, surrogate.seen.keys[lost.ravel()])) <= 2
    expected = 15 * lost.mean() * np.array([0.3, 0.9])
    assert surrogate.loss(np.array([[0.3], [0.9]])) == pytest.approx(expected, rel=0.3)
    assert surrogate.incumbent.points[0] < 0.3  # though the typical run is best at 1


def test_runs_whose_loss_would_be_too_small_to_see_do_not_lower_the_chance():
    rng = np.random.default_rng(0)
    x, lost = np.r_[rng.uniform(0.2, 1, 150), 1e-9 * rng.random(300)], rng.random((450, 4)) < 0.1
    chance = modelled(x, 0.1 * x[:, None] * (1 - 150 * lost) + 0.01 * rng.normal(size=lost.shape)).loss.chance
    assert not chance.believed and chance.overall == pytest.approx(lost[:150].mean(), rel=0.2)


@pytest.mark.parametrize("kind", ["normal", "wild both ways", "a cliff", "a long tail"])
def test_other_noise_and_cliffs_are_no_losses(kind):
    rng = np.random.default_rng(1)
    x, noise = rng.random(150), 0.01 * rng.normal(size=(150, 4))
    noise += 15 * rng.choice([-1, 0, 1], noise.shape, p=[0.05, 0.9, 0.05]) * (kind == "wild both ways")
    noise -= 0.1 * np.exp(1.5 * rng.normal(size=noise.shape)) * (kind == "a long tail")
    assert modelled(x, (0.1 * x - 15 * (x < 0.2) * (kind == "a cliff"))[:, None] + noise).loss is None


def test_a_low_point_among_good_ones_is_run_again():
    x = np.linspace(0, 1, 40) ** 0.25
    values = 0.01 * np.random.default_rng(2).normal(size=40) + x
    values[[1, 38]] -= 15
    suspects, doubted = SingleRuns.of(observed(x[:, None], {"y": values})).suspects()
    assert not suspects.any() and doubted.tolist() == [[x[38]]]
