"""A few paired runs around the winner, which show whether a search has stalled short of the top.

Opposite random steps measure the slope (Spall 1992). Points up that slope are then tried on other seeds.
"""

from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.seeds import Purpose, Stream, generator, run_seeds
from qnetopt.execution.dispatch import Dispatcher
from qnetopt.goal.assessment import by_run
from qnetopt.goal.outputs import rows_of
from qnetopt.storage.batch import Batch
from qnetopt.storage.ledger import Ledger

LEAST_DIMENSIONS = 3  # in fewer, a search's own points surround its winner
PAIRS, RUNS_PER_PAIR = (6, 16), 8  # the least and the most; and the search's runs that pay for one
LEAST_SEARCHED = 20  # runs; a smaller budget says that they are too dear for this
STEP = 0.08  # of each range
STRIDES = np.array([0.3, 1, 3])  # of the way to the top, were the objective a round bowl
SHARE = 0.04  # of the search's runs, which each of the two stages takes under noise
LEAST_RUNS, MOST_RUNS = 4, 1000  # of a noisy point up the slope; and of any point
SURE = 3.5  # standard errors


class Shortfall(NamedTuple):
    gain: float  # of a point that was simulated, over the winner
    sem: float
    likely: float  # the gain in all directions, of which only some were tried


def probe(ledger: Ledger, dispatcher: Dispatcher, winner: Array, noisy: bool) -> Shortfall | None:
    """None if no point is clearly better."""
    space, searched, rng = ledger.space, int(ledger.cost), generator(ledger.seed, Purpose.PROBE, 0)
    free = (
        space.active(winner)
        & ~space.categorical
        & (space.low < space.high)
        & [not axis.permutation for axis in space.axis_of]
    )
    if (size := int(free.sum())) < LEAST_DIMENSIONS or searched < LEAST_SEARCHED:
        return None
    pairs, centre = min(int(np.clip(searched // RUNS_PER_PAIR, *PAIRS)), size + 1), space.to_unit(winner)

    def objectives(steps: Array, least_runs: int, first_seed: int) -> tuple[Array, Array]:
        """The steps as the space allows them, and their gains over the winner: points × runs."""
        points = np.vstack([winner, space.repair(centre + steps, rng)])
        runs = int(np.clip(SHARE * searched / len(points), least_runs, MOST_RUNS)) if noisy else 1
        values = _objectives(ledger, dispatcher, points, first_seed + np.arange(runs))
        return space.to_unit(points[1:]) - centre, values[1:] - values[0]

    steps = STEP * free * rng.choice([-1, 1], (pairs, space.size))
    steps, gains = objectives(np.vstack([steps, -steps]), 1, 0)
    (ahead, behind), (up, down) = np.split(steps, 2), np.split(gains.mean(axis=1), 2)
    if not (sound := np.isfinite(up + down)).any():
        return None
    slope = np.linalg.lstsq((ahead - behind)[sound], (up - down)[sound], rcond=0.2)[0]
    if not slope.any():
        return None
    bend = np.sum(((ahead + behind) @ slope - up - down)[sound]) / np.sum(steps[np.tile(sound, 2)] ** 2)
    stride = slope / max(2 * bend, np.linalg.norm(slope) / (3 * STEP * size**0.5))
    gains = objectives(STRIDES[:, None] * stride, LEAST_RUNS, MOST_RUNS)[1]
    if not len(gains := gains[np.isfinite(gains).all(axis=1)]):
        return None
    gain = float(gains.mean(axis=1).max())
    sem = float(np.sqrt(gains.var(axis=1, ddof=1).mean() / gains.shape[1])) if noisy else 0.0
    return Shortfall(gain, sem, gain * max(size / pairs, 1)) if gain > SURE * sem else None


def _objectives(ledger: Ledger, dispatcher: Dispatcher, points: Array, indices: Array) -> Array:
    """Points × runs, with higher better. All points have the same seeds."""
    goal, seeds = ledger.goal, run_seeds(ledger.seed, Stream.PROBE, indices)
    batch = Batch(goal, points, len(seeds), np.tile(seeds, len(points)))
    for done in filter(None, dispatcher.make(*batch.missing())):
        batch.add(done.blocks, done.failures)
    outputs, rows = batch.results(ledger.latest).outputs, np.arange(len(points))
    return goal.sign * np.array(
        [by_run(goal, points[row], rows_of(outputs, rows == row))[:, 0] for row in rows]
    )
