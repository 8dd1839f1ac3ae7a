"""The kernel that simulates the switch's protocol event by event (the paper's supplementary note 3.1).

An event's key holds its time, in ticks, in the bits above its link's number, so the smallest key names both.
Link 0 is the server's. Each link stores its pairs in a buffer. As soon as the server and any user both have
a pair, the switch joins the server's oldest to the oldest of all the users'.
"""

import math

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.simulators.compiled import NEVER, kernel, power_of_two, set_leaf, step, stream, uniform

LINK_BITS = 16
LINK = (1 << LINK_BITS) - 1
TICKS = 1 << 45  # the duration of one run, whatever it is in seconds
END = TICKS << LINK_BITS


@step
def wait(streams: Array, link: int, mean_ticks: float) -> int:
    """Return the exponential time to a link's next pair, as a difference of keys."""
    return np.int64(min(-math.log(1.0 - uniform(streams, link)) * mean_ticks, TICKS)) << LINK_BITS  # type: ignore[return-value]


@step
def run(mean_ticks: Array, buffer: Array, decay: float, state: tuple, pairs: Array, kept: Array) -> None:
    """Make one run, adding each user's deliveries to `pairs` and their decay factors to `kept`.

    In `state`, `arrivals` and `oldest` are trees for `set_leaf`: of each link's next pair, and of each user's
    oldest stored one. Element 1 of a tree is its smallest key. `stored` has a ring buffer of keys for each
    link, whose pairs lie from `head` to just before `tail`.
    """
    streams, arrivals, oldest, waits, stored, head, tail = state
    ring = stored.shape[1] - 1
    key = NEVER
    for link in range(len(mean_ticks)):
        key = set_leaf(arrivals, link, wait(streams, link, mean_ticks[link]) + link)
        waits[link] = wait(streams, link, mean_ticks[link])
    while key < END:
        now, link = key, key & LINK
        # Waits are drawn one ahead, which keeps the logarithm out of the way of the next event.
        key = set_leaf(arrivals, link, now + waits[link])
        waits[link] = wait(streams, link, mean_ticks[link])

        stored[link, tail[link] & ring] = now
        tail[link] += 1
        head[link] += tail[link] - head[link] > buffer[link]  # a full buffer drops its oldest
        if link != 0:
            set_leaf(oldest, link, stored[link, head[link] & ring])

        if tail[0] > head[0] and oldest[1] != NEVER:
            user = oldest[1] & LINK
            if decay > 0:  # one of the two pairs is new, so only the other has decayed
                age = (now - min(oldest[1], stored[0, head[0] & ring])) >> LINK_BITS
                kept[user - 1] += math.exp(-age * decay)
            pairs[user - 1] += 1
            head[0] += 1
            head[user] += 1
            following = stored[user, head[user] & ring]
            set_leaf(oldest, user, following if tail[user] > head[user] else NEVER)


@kernel
def simulate(expected: Array, buffer: Array, decay: Array, seeds: Array) -> tuple[Array, Array]:
    """Return the pairs delivered and the sums of their decay factors, each as an array of runs × users.

    `expected` is each link's mean number of pairs in a run, and `decay` is duration / coherence time.
    """
    runs, links = expected.shape
    pairs, kept = np.zeros((runs, links - 1)), np.zeros((runs, links - 1))
    streams, mean_ticks = np.empty(links, np.uint64), np.empty(links)
    arrivals, oldest = np.empty((2, 2 * power_of_two(links)), np.int64)
    waits, head, tail = np.empty((3, links), np.int64)
    stored = np.zeros((links, power_of_two(buffer.max() + 1 if runs else 1)), np.int64)
    state = (streams, arrivals, oldest, waits, stored, head, tail)
    for r in range(runs):
        arrivals.fill(NEVER)
        oldest.fill(NEVER)
        for link in range(links):
            streams[link] = stream(seeds[r], link)
            mean_ticks[link] = TICKS / max(expected[r, link], 1e-100)
            head[link] = tail[link] = 0
        run(mean_ticks, buffer[r], decay[r] / TICKS, state, pairs[r], kept[r])
    return pairs, kept
