"""Where noise spans decades, a model's peak is a lucky run. The centre of many good runs is steadier.

This is the cross-entropy method (Rubinstein 1999), with the weights of CMA-ES (Hansen 2016).
"""

from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array, ranks
from qnetopt.optimizers.auto.bayesian.risk import RunLog, repeat_gaps
from qnetopt.optimizers.auto.bayesian.view import View
from qnetopt.optimizers.auto.distribution import FIRST_WIDTH, SearchDistribution, normalized
from qnetopt.optimizers.models.warp import is_diverse

# Each of these three has a value for taking over from the model, and one for going on.
SKEWED = (2, 1.5)  # the range of the runs' second quarter, over that of the best. For normal noise it is 0.7.
BLIND = (0.5, 0.7)  # the rank correlation of the model's predictions with the points left out
DISAGREEING = (0.18, 0.1)  # the mean share of all runs that lies between two runs of one point
PAIRS = 4  # of runs at one point, which tell noise from roughness
NEWEST, NEWEST_EACH = 0.2, 12  # the runs that count: this share, and at least so many per value
ELITE = 6  # of those, times the fourth root of runs × values
LAST_WIDTH = 0.4  # of the first


def swamped(log: RunLog, view: View, before: bool) -> tuple[bool, Array]:
    """Whether a long tail of noise blinds the model; and good points whose repeats would help to tell.

    Under noise without such a tail, the model does better even where it predicts little.
    """
    sound, points, places = log.distinct
    totals, values = log.totals[sound], view.process.values[:, 0]
    middle, high, top = np.quantile(totals, [0.5, 0.75, 0.95])
    seen = np.asarray(np.corrcoef(ranks(values), ranks(values - view.process.left_out[0][:, 0])))[0, 1]
    if not (is_diverse(totals) and high - middle > SKEWED[before] * (top - high) and seen < BLIND[before]):
        return False, points[:0]
    gaps, best = repeat_gaps(ranks(totals), places), places[np.argsort(-totals, kind="stable")]
    wanted = np.clip(PAIRS - len(gaps), 0, PAIRS // 2) * (gaps > 1).any()
    noisy = gaps.sum() > DISAGREEING[before] * len(totals) * len(gaps)
    return bool(noisy), points[best[np.bincount(places)[best] == 1][:wanted]]


class Elite(NamedTuple):
    distribution: SearchDistribution  # of the next points
    centre: Array

    @classmethod
    def of(cls, log: RunLog, share: float, rng: np.random.Generator) -> "Elite":
        """The best of the newest runs. The distribution narrows as the `share` of the budget grows."""
        space, (sound, points, places) = log.space, log.distinct
        count = min(max(int(NEWEST * len(sound)), NEWEST_EACH * space.size), len(sound))
        points, totals = points[places[-count:]], log.totals[sound[-count:]]
        elite = min(ELITE * (count * space.size) ** 0.25, count / 2)
        weights = np.maximum(np.log((elite + 2) / (ranks(totals - space.penalty(points)) + 2)), 0)
        mean, plain = weights @ space.features(points) / weights.sum(), int(sum(~space.categorical))
        widths = np.eye(plain) * FIRST_WIDTH * LAST_WIDTH**share
        around = SearchDistribution(mean[:plain], widths, normalized(space, mean[plain:]))
        return cls(around, space.repair(around.mode(space), rng)[0])
