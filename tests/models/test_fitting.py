"""Whether a fit from scratch finds a sound model under heavy or skewed noise."""

import numpy as np
import pytest

from qnetopt.models.box import Box
from qnetopt.models.inference import infer
from qnetopt.models.losses import threshold_of
from qnetopt.models.neighbours import Pools
from qnetopt.models.skew import Skew
from qnetopt.models.term_runs import TermRuns
from tests.models.parts import add, objective_at, observed, posterior_of

PROBES = np.random.default_rng(99).uniform(0.1, 0.9, (200, 3))


def bowl(x):
    return 0.1 + np.sum((x - 0.25) ** 2, axis=1)


def single_runs(points, values):
    return TermRuns(points, np.ones(len(values)), values, np.ones(len(values)))


def test_a_first_fit_does_not_take_heavy_noise_for_fine_detail():
    shortest = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.random((200, 3))
        seen = observed(x, {"y": rng.normal(bowl(x))})
        add(seen, x[:20], {"y": rng.normal(bowl(x[:20])[:, None], size=(20, 4))})
        posterior, _ = infer(seen, Pools.of(np.arange(200)), Box.whole(seen.space), {})
        shortest.append(posterior.models[0].process.hyper.length_scales.min())
    assert np.median(shortest) > 0.8  # a fit that starts from too little noise gives 0.5


@pytest.mark.long
def test_the_rate_of_waits_that_scatter_widely_stays_finite_in_every_sample():
    """A nearly linear link would let a sampled wait reach zero. The highest true rate is 10."""
    for seed in range(16):
        rng = np.random.default_rng(seed)
        x = np.vstack([rng.random((20, 3)), rng.uniform(0.1, 0.4, (130, 3))])
        waits = rng.exponential(bowl(x)[:, None], (150, 2))
        posterior = posterior_of(observed(x, {"y": waits}, objective="1 / y"))
        rates = posterior.at(PROBES).sampled(200, rng).objectives
        assert rates.min() > 0 and rates.max() < 1000


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, means: rng.exponential(means),
        lambda rng, means: rng.gamma(50, means / 50) ** 2,
        lambda rng, means: rng.poisson(3 * means),
        lambda rng, means: means**3,
    ],
    ids=["exponential", "narrow", "counts", "exact"],
)
def test_negative_runs_get_the_mirror_image_of_the_model(draw):
    rng = np.random.default_rng(0)
    x = rng.random((60, 3))
    runs = draw(rng, np.column_stack([bowl(x), bowl(x)]))
    positive = objective_at(posterior_of(observed(x, {"y": runs})), PROBES)
    negative = objective_at(posterior_of(observed(x, {"y": -runs})), PROBES)
    assert -negative == pytest.approx(positive, rel=0.01)


def test_power_laws_that_a_goal_trades_off_are_learned_closely_through_heavy_noise():
    def gain(x):
        return np.exp(x @ [2, -1, 1])

    def cost(x):
        return np.exp(x @ [1, 1, -2])

    errors = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = rng.random((60, 3))
        outputs = {"gain": rng.gamma(4, gain(x) / 4), "cost": rng.gamma(4, cost(x) / 4)}
        posterior = posterior_of(observed(x, outputs, objective="gain * sqrt(cost)"))
        ratios = objective_at(posterior, PROBES) / (gain(PROBES) * np.sqrt(cost(PROBES)))
        errors.append(np.std(np.log(ratios)))
    assert np.mean(errors) < 0.12  # a prior that expects detail gives 0.13


@pytest.mark.parametrize("sign", [1, -1])
def test_symmetric_runs_keep_the_variance_of_exponential_waits_and_lose_their_skewness(sign):
    waits = sign * np.random.default_rng(0).exponential(5, 20_000)
    skew = Skew.of(single_runs(np.zeros(len(waits), int), waits), np.array([sign * 5.0]))
    symmetric = skew.symmetric_runs().numerators
    assert skew.is_wide
    assert symmetric.mean() == pytest.approx(sign * 5)
    assert symmetric.std() == pytest.approx(5, rel=0.05)
    assert abs(np.mean((symmetric / 5 - sign) ** 3)) < 0.3  # the waits have 2


@pytest.mark.filterwarnings("error")
def test_huge_jumps_among_repeats_that_mostly_agree_do_not_overflow():
    points = np.repeat(np.arange(40), 2)
    values = np.repeat(np.linspace(-1, 1, 40), 2)
    values[:16:2] = -1e12 * np.arange(1, 9)
    threshold, side = threshold_of(single_runs(points, values))
    assert side == 1 and -1e12 < threshold < -1
