"""Swapping as soon as possible (Iñesta et al. 2023), from one eventful slot to the next.

A pair is kept under its left node. Links within a long pair are free, but for the two whose qubits it holds.
"""

import math

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.simulators.chain.draws import PATIENCE, scale_of, slots
from qnetopt.simulators.compiled import GOLDEN, kernel, mix, share, step, stream

# A node, with the link and the pair to its right.
NODE = np.dtype(
    [
        *((name, np.int64) for name in ("end", "taken")),  # 0 without a pair; and whether one ends here
        *((name, np.uint64) for name in ("draws", "swaps")),
        *((name, np.float64) for name in ("scale", "due", "born", "werner")),
        ("decay", np.float64),  # less what its two nodes' rates would have added since the slot 0
    ]
)


@step
def swap(nodes: Array, start: int, now: float, rates: Array, p_swap: float) -> None:
    """The stretch of adjoining pairs that begins here becomes one, or none."""
    own, sound = nodes[start], True
    while nodes[own.end].end:
        following = nodes[own.end]
        following.swaps += GOLDEN
        sound &= share(mix(following.swaps)) < p_swap
        own.decay += following.decay + 2 * rates[own.end] * now
        own.born, own.werner = min(own.born, following.born), own.werner * following.werner
        own.end, following.end, following.taken = following.end, 0, 0
    if not sound:
        nodes[own.end].taken, own.end = 0, 0


@step
def deliver(nodes: Array, werner: Array, rates: Array, cutoff: float, p_swap: float, draws: float) -> tuple:
    """Returns the slots, and the links' draws that are left: below 0 if it gave up."""
    links, now = len(werner), 0.0
    while True:
        soonest = np.inf
        for link in range(links):
            own = nodes[link]
            if own.end and own.born + cutoff <= now:
                nodes[own.end].taken, own.end = 0, 0
            if own.due == np.inf and not (own.end or nodes[link + 1].taken):
                own.draws += GOLDEN
                own.due, draws = now + slots(own.draws, own.scale), draws - 1
            soonest = min(soonest, own.born + cutoff if own.end else own.due)
        if draws < 0 or soonest > 2.0**53:  # beyond that, a slot is lost in rounding
            return now, -1.0
        now = soonest
        for link in range(links):
            own = nodes[link]
            if own.due == now:
                own.due, own.end, nodes[link + 1].taken = np.inf, link + 1, 1
                own.born, own.werner, own.decay = now, werner[link], -(rates[link] + rates[link + 1]) * now
        for link in range(links - 1):
            if nodes[link].end and nodes[nodes[link].end].end:
                swap(nodes, link, now, rates, p_swap)
        if nodes[0].end == links:
            return now, draws


@kernel
def simulate(
    p_gen: Array,
    werner: Array,
    rates: Array,
    cutoff: Array,
    p_swap: Array,
    pairs: Array,
    most_draws: Array,
    seeds: Array,
) -> Array:
    """As `nested.simulate`, with one cut-off a run. The slots include those of a delivery given up."""
    found, links = np.zeros((len(seeds), 4)), p_gen.shape[1]
    nodes = np.zeros(links + 1, NODE)
    for r in range(len(seeds)):
        path = stream(seeds[r], 0)
        for link in range(links):
            nodes[link].scale = scale_of(p_gen[r, link])
        for made in range(pairs[r]):
            allowed, path = most_draws[r] * (made + PATIENCE), path + GOLDEN
            for i, own in enumerate(nodes):
                own.end, own.taken, own.due = 0, 0, np.inf
                own.draws = mix(mix(path) + np.uint64(i))
                own.swaps = ~own.draws
            now, left = deliver(nodes, werner[r], rates[r], cutoff[r], p_swap[r], allowed - found[r, 3])
            found[r, 1] += now
            found[r, 3] = allowed - left
            if left < 0:
                break
            found[r, 0] += 1
            found[r, 2] += nodes[0].werner * math.exp(-nodes[0].decay - (rates[r, 0] + rates[r, links]) * now)
    return found
