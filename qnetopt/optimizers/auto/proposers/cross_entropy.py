"""Points around the best runs, for where the models cannot tell where to look.

Where noise spans decades, a model's peak is a lucky run, and the centre of many good runs is steadier. That
is the cross-entropy method (Rubinstein 1999), with the weights of CMA-ES (Hansen 2016).
"""

import math

import numpy as np

from qnetopt.common.arrays import Array, ranks
from qnetopt.optimizers.auto.distribution import SearchDistribution
from qnetopt.optimizers.auto.models.losses import SingleRuns, repeat_gaps
from qnetopt.optimizers.auto.models.term_model import TermModel
from qnetopt.optimizers.auto.models.warp import is_diverse
from qnetopt.optimizers.auto.proposers.selection import Selection
from qnetopt.optimizers.auto.surrogate import Surrogate
from qnetopt.optimizers.observations import Observations

FIRST_WIDTH, LAST_WIDTH = 0.25, 0.1  # shares of a range
# Each of these three has a value for taking over from the model, and one for going on.
SKEWED = (2, 1.5)  # the range of the runs' second quarter, over that of the best. For normal noise it is 0.7.
BLIND = (0.5, 0.7)  # the rank correlation of the model's predictions with the points left out
DISAGREEING = (0.18, 0.1)  # the mean share of all runs that lies between two runs of one point
PAIRS = 4  # of runs at one point, which tell noise from roughness
NEWEST, NEWEST_EACH = 0.2, 12  # the runs that count: this share, and at least so many per dimension
ELITE = 6  # of those, times the fourth root of runs × dimensions
LATEST, MOSTLY = 16, 0.6  # points; and the share of their runs that must fail, for a look around a survivor
SURVIVOR_STEP = 0.5  # of the way to the nearest point that failed


def elite_if_blind(surrogate: Surrogate, before: bool) -> tuple[SearchDistribution | None, Array]:
    """Also the points whose repeats would help to tell. `before`, the last cycle found the model blind."""
    seen, space = surrogate.seen, surrogate.space
    free = not (surrogate.binding.any() or surrogate.domain.barred(space.features(seen.points)).any())
    if not (surrogate.has_one_term and free) or seen.noiseless or surrogate.ellipsoid or space.discrete.all():
        return None, seen.points[:0]
    blind, doubted = noise_blinds(runs := SingleRuns.of(seen), surrogate.overall.models[0], before)
    return elite_of(seen, runs) if blind else None, doubted


def noise_blinds(runs: SingleRuns, model: TermModel, before: bool) -> tuple[bool, Array]:
    """Whether a long tail of noise blinds the model; and good points whose repeats would help to tell.

    Under noise without such a tail, the model does better even where it predicts little.
    """
    values, places = runs.values, runs.places
    if not (is_diverse(values) and is_diverse(model.left_out)):
        return False, runs.points[:0]
    middle, high, top = np.quantile(values, [0.5, 0.75, 0.95])
    seen = np.asarray(np.corrcoef(ranks(model.sample.values[:, 0]), ranks(model.left_out[:, 0])))[0, 1]
    if not (high - middle > SKEWED[before] * (top - high) and seen < BLIND[before]):
        return False, runs.points[:0]
    gaps, best = repeat_gaps(ranks(values), places), places[np.argsort(-values, kind="stable")]
    wanted = np.clip(PAIRS - len(gaps), 0, PAIRS // 2) * (gaps > 1).any()
    noisy = gaps.sum() > DISAGREEING[before] * len(values) * len(gaps)
    return bool(noisy), runs.points[best[np.bincount(places)[best] == 1][:wanted]]


def elite_of(seen: Observations, runs: SingleRuns) -> SearchDistribution:
    """Around the best of the newest runs."""
    space, rows = seen.space, runs.rows[runs.places]
    count = min(max(int(NEWEST * len(rows)), NEWEST_EACH * space.size), len(rows))
    newest = np.argsort(seen.visited[rows], kind="stable")[-count:]
    merit = (runs.values + seen.merit[rows] - seen.estimates.values[rows, 0])[newest]
    elite = min(ELITE * (count * space.size) ** 0.25, count / 2)
    weights = np.maximum(np.log((elite + 2) / (ranks(merit) + 2)), 0)
    return SearchDistribution.at(space, weights @ space.features(seen.points[rows[newest]]) / weights.sum())


def width_at(share: float) -> float:
    """Of the elite's distribution, once this share of the budget is spent."""
    return FIRST_WIDTH * (LAST_WIDTH / FIRST_WIDTH) ** share


def around_survivor(seen: Observations, chosen: Selection, rng: np.random.Generator) -> None:
    """While most runs fail: points around the best that did not, and nearer to it than those that did."""
    failing = (seen.failed / seen.runs)[np.argsort(seen.visited)[-LATEST:]].sum() / LATEST
    if failing <= MOSTLY or not len(rows := seen.ranking()):
        return
    space, features = seen.space, seen.space.features(seen.points)
    reach = np.linalg.norm(features[seen.failed == seen.runs] - features[rows[0]], axis=1).min(initial=1)
    count, width = math.ceil(failing * chosen.count), SURVIVOR_STEP * reach / space.size**0.5
    chosen.add(SearchDistribution.at(space, features[rows[0]]).sample(count, width, rng))
