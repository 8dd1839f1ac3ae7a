"""The kernel that swaps as soon as possible (Iñesta et al. 2023). Its events are swaps and cut-offs.

The chain is an array of sites, and a pair is stored in the site of its left node. A pair that spans several
links holds a qubit of the first and of the last, and those between are free. A free link gets its next pair
at once, dated in the future, so that making one is no event.

Every delivery takes one pair of each link and one swap of each repeater, so only its decay varies.
"""

import math
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.simulators.chain.draws import PATIENCE, scale_of, slots
from qnetopt.simulators.chain.records import SUMS, Record
from qnetopt.simulators.compiled import GOLDEN, kernel, mix, share, step, stream

NONE, ONE = np.uint64(0), np.uint64(1)
# A site is a node, with the link and the pair to its right. Times are in slots.
SITE = np.dtype(
    [
        # `end` is the pair's right node, or 0 without a pair. `taken` says whether another pair ends here.
        *((name, np.uint64) for name in ("end", "taken")),
        # These are the states of two random streams: for the link's pairs, and for the node's swaps.
        *((name, np.uint64) for name in ("draws", "swaps")),
        # Both times are infinite without a pair. A pair expires half a slot late, so that swaps come first.
        *((name, np.float64) for name in ("ready", "expiry")),
        # `scale` is the link's argument to `slots`, and the two rates of decay are the node's.
        *((name, np.float64) for name in ("scale", "dephasing", "relaxation")),
        # The pair's exponents of decay at a time t are these values plus t times its two nodes' rates.
        # So a pair that waits needs no update.
        *((name, np.float64) for name in ("dephased", "relaxed")),
        # Gaussian dephasing needs the node's rate, the time when the link's pair was made, and its age then.
        *((name, np.float64) for name in ("gaussian", "made", "age")),
    ]
)


@step
def restart(sites: Array, start: np.uint64, end: np.uint64, now: float, cutoff: float) -> int:
    """Draw a new pair for each free link between the nodes `start` and `end`, and return how many."""
    drawn = 0
    for link in range(start, end):
        site, other = sites[link], sites[link + ONE]
        if not site.end | other.taken:
            site.draws, drawn = site.draws + GOLDEN, drawn + 1
            ready = now + slots(site.draws, site.scale)
            site.end, other.taken, site.ready, site.expiry = link + ONE, ONE, ready, ready + (cutoff + 0.5)
            site.made = ready
            site.dephased = -(site.dephasing + other.dephasing) * ready
            site.relaxed = -(site.relaxation + other.relaxation) * ready
    return drawn


@step
def squared_age(link: Record, now: float) -> float:
    """Return by how much the square of a qubit's time in memory has grown since its link made it."""
    wait = now - link.made
    return wait * (2 * link.age + wait)


@step
def swap(sites: Array, site: Record, now: float, p_swap: float) -> bool:
    """Join the stretch of adjoining pairs that begins at `site`, and return whether every swap succeeded."""
    sound, following = True, sites[site.end]
    while True:
        following.swaps += GOLDEN
        sound &= share(mix(following.swaps)) < p_swap
        site.dephased += following.dephased + 2 * following.dephasing * now
        if following.gaussian:
            ages = squared_age(sites[site.end - ONE], now) + squared_age(following, now)
            site.dephased += following.gaussian * ages
        site.relaxed += following.relaxed + 2 * following.relaxation * now
        site.end, site.expiry = following.end, min(site.expiry, following.expiry)
        following.end, following.taken, following.ready, following.expiry = NONE, NONE, np.inf, np.inf
        following = sites[site.end]
        if following.ready > now:
            site.ready = now
            return sound


@step
def deliver(sites: Array, cutoff: float, p_swap: float, draws: float) -> tuple:
    """Simulate until one pair spans the chain.

    Return the slots that it took, and how many of the links' `draws` are left: below 0 if it gave up.
    """
    start: Any = NONE
    end = links = np.uint64(len(sites) - 1)
    now = 0.0
    while sites[0].end != links:
        draws -= restart(sites, start, end, now, cutoff)
        if links == ONE:
            break
        # A pair's next event is its expiry, or its swap once it and the pair to its right are both ready.
        soonest = np.inf
        for link in range(links):
            site = sites[link]
            due = min(site.expiry, max(site.ready, sites[site.end].ready))
            start, soonest = link if due < soonest else start, min(due, soonest)
        if draws < 0 or soonest > 2.0**51:  # beyond that, half a slot is lost in rounding
            return now, -1.0
        site, now = sites[start], np.floor(soonest)
        # An expiry falls between two slots. Like a failed swap, it loses the pair.
        sound = now == soonest and swap(sites, site, now, p_swap)
        end = site.end
        if not sound:
            sites[end].taken, site.end, site.ready, site.expiry = NONE, NONE, np.inf, np.inf
    return sites[0].ready, draws


@kernel
def simulate(runs: Array, links: Array, nodes: Array) -> Array:
    """Make the runs, and return a `SUMS` record for each.

    The arguments hold the `RUN`, `LINK` and `NODE` records of records.py, with a row for each run.
    Node 1's cut-off holds for the whole chain. The slots include those of a delivery that was given up.
    """
    found, sites = np.zeros(len(runs), SUMS), np.zeros(nodes.shape[1], SITE)
    for r in range(len(runs)):
        run, sums, path, u, v, s = runs[r], found[r], stream(runs[r].seed, 0), 1.0, 1.0, 1.0
        for i, node in enumerate(nodes[r]):
            sites[i].dephasing, sites[i].relaxation = node.dephasing, node.relaxation
            sites[i].gaussian = node.gaussian
        for i, link in enumerate(links[r]):
            gate, readout = (nodes[r, i].gate, nodes[r, i].readout) if i else (1.0, 1.0)
            u, v, s = u * link.u * gate * readout, v * link.v * gate * readout, s * link.s * gate * readout**2
            sites[i].scale = scale_of(link.p_gen)
            sites[i].age = link.age
        for made in range(run.pairs):
            allowed, path = run.most_draws * (made + PATIENCE), path + GOLDEN
            for i in range(len(sites)):
                site: Record = sites[i]
                site.end, site.taken, site.ready, site.expiry = NONE, NONE, np.inf, np.inf
                site.draws = mix(mix(path) + np.uint64(i))
                site.swaps = ~site.draws
            now, left = deliver(sites, nodes[r, 1].cutoff, run.p_swap, allowed - sums.draws)
            sums.slots, sums.draws = sums.slots + now, allowed - left
            if left < 0:
                break
            dephased = sites[0].dephased + (sites[0].dephasing + sites[-1].dephasing) * now
            if run.gaussian:
                dephased += sites[0].gaussian * squared_age(sites[0], now)
                dephased += sites[-1].gaussian * squared_age(sites[-2], now)
            relaxed = sites[0].relaxed + (sites[0].relaxation + sites[-1].relaxation) * now
            across = math.exp(-dephased)
            along = across if relaxed == dephased else math.exp(-relaxed)
            sums.deliveries, sums.u, sums.v, sums.s = (
                made + 1,
                sums.u + u * across,
                sums.v + v * along,
                sums.s + s * across,
            )
    return found
