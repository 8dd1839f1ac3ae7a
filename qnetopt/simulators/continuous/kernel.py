"""The kernel of continuous distribution, slot by slot (Iñesta and Wehner 2023; the paper's section 2.3).

`run` takes the protocol's steps in order, and the docstrings give their numbers. A link is an entangled pair,
and its `hops` are the channels that it spans. Throughout, `q` is the `Qubits` and `s` the `Scratch`.

A node's qubits lie side by side, and `peer` says which node each one leads to. So "which of this node's
qubits lead to j?" is one vector comparison that gives a bit mask, and no table of node pairs is needed.
Each step first lists what it will change and then changes it, which keeps its loops free of branches
that depend on chance.

A node or channel is wide if its qubits fill more than one mask. `wide` is always passed as a constant, so
that the usual, narrow case compiles to no loop, and a few hubs do not slow the whole network.
"""

from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.simulators.compiled import (
    GOLDEN,
    LANES,
    count_bits,
    equal_lanes,
    kernel,
    lowest_bit,
    mix,
    nth_bit,
    step,
    stream,
)
from qnetopt.simulators.continuous.layout import PADDING, Layout

FREE = np.int16(-1)
CERTAIN = 2.0**32  # a chance is a threshold for 32 random bits
# These are the columns of `chances` and of `counts`.
P_GEN, P_SWAP, P_CONS = range(3)
CUTOFF, MAX_HOPS, QUBITS, SLOTS, WARMUP = range(5)
u = np.uintp  # an unsigned index spares numba's check for negative ones


class Qubits(NamedTuple):
    """The state of the network, in arrays with one element for each qubit."""

    owner: Array
    peer: Array  # the node at the other end of the link, or FREE
    partner: Array  # the qubit at the other end
    born: Array  # the slot in which the link's oldest part was made
    hops: Array


class Scratch(NamedTuple):
    """The sizes and working arrays that the steps of a run share."""

    width: int  # qubits per channel end
    starts: Array  # node i owns the qubits starts[i] to starts[i + 1]
    first: Array  # pairs of qubits that a step has listed
    second: Array
    masks: Array  # one node's qubits, LANES to a word
    flags: Array
    noise: Array  # one slot's random words
    draws: Array  # the same, in halves


@step
def words(start: int, end: int, wide: bool) -> int:
    """Return the number of masks that the qubits from `start` to `end` fill."""
    return (end - start + LANES - 1) >> 5 if wide else 1


@step
def within(start: int, end: int, wide: bool) -> int:
    """Return a mask that begins at the qubit `start`, with a bit set for each qubit before `end`."""
    return (1 << (min(max(end - start, 0), LANES) if wide else end - start)) - 1


@step
def first_free(peer: Array, start: int, end: int, wide: bool) -> int:
    """Return the first free qubit from `start` on. It is at or past `end` if none before `end` is free."""
    while wide and end - start > LANES and equal_lanes(peer, start, FREE) == 0:
        start += LANES
    return start + lowest_bit(equal_lanes(peer, start, FREE))


@step
def pick(masks: Array, count: int, draw: int, wide: bool) -> int:
    """Return the position of one of the `count` set bits of `masks`, chosen uniformly by `draw`.

    If no bit is set, the answer means nothing.
    """
    n, word = (np.int64(draw) * count) >> 32, 0
    while wide and count > 0 and n >= count_bits(masks[u(word)]):
        n -= count_bits(masks[u(word)])
        word += 1
    return word * LANES + nth_bit(masks[u(word)], n)


@step
def any_link(q: Qubits, s: Scratch, start: int, end: int, draw: int, wide: bool) -> tuple[int, bool]:
    """Return a random one of a node's linked qubits, and whether the node has another."""
    links = 0
    for word in range(words(start, end, wide)):
        at = start + word * LANES
        bits = s.masks[word] = ~equal_lanes(q.peer, at, FREE) & within(at, end, wide)
        links += count_bits(bits)
    return start + pick(s.masks, links, draw, wide), links > 1


@step
def link_away(
    q: Qubits, net: Layout, s: Scratch, start: int, end: int, j: int, draw: int, wide: bool
) -> tuple[int, bool]:
    """Return a random linked qubit that leads neither to j nor to j's neighbours, and whether any does.

    The qubit is one of those from `start` to `end`, and the neighbours are the physical ones.
    """
    eligible, top = 0, net.near_rows[u(j)]
    for word in range(words(start, end, wide)):
        at = start + word * LANES
        excluded = equal_lanes(q.peer, at, FREE)
        for row in range(top, net.near_rows[u(j + 1)] if wide else top + 1):
            for column in range(PADDING):
                excluded |= equal_lanes(q.peer, at, net.near[u(row), column])
        bits = s.masks[word] = ~excluded & within(at, end, wide)
        eligible += count_bits(bits)
    return start + pick(s.masks, eligible, draw, wide), eligible > 0


@step
def link_beside(
    q: Qubits, s: Scratch, start: int, end: int, qubit: int, draw: int, wide: bool
) -> tuple[int, bool]:
    """Return a random one of a node's qubits that lead where `qubit` does, and whether `qubit` is first.

    Only the first of those qubits gets True, so that the caller handles each pair of nodes once.
    """
    shared = earlier = 0
    for word in range(words(start, end, wide)):
        at = start + word * LANES
        bits = s.masks[word] = equal_lanes(q.peer, at, q.peer[u(qubit)]) & within(at, end, wide)
        shared += count_bits(bits)
        earlier |= bits & within(at, qubit, wide)
    return start + pick(s.masks, shared, draw, wide), earlier == 0


@step
def distinct_peers(q: Qubits, start: int, end: int, wide: bool) -> int:
    """Return the number of different nodes to which a node's qubits lead.

    It counts each linked qubit that is the node's first to lead where it does.
    """
    found = 0
    for word in range(words(start, end, wide)):
        at = start + word * LANES
        repeats = equal_lanes(q.peer, at, FREE)
        for qubit in range(start, min(at + LANES, end) - 1):
            repeats |= equal_lanes(q.peer, at, q.peer[u(qubit)]) & ~within(at, qubit + 1, wide)
        found += count_bits(~repeats & within(at, end, wide))
    return found


@step
def join(q: Qubits, a: int, b: int, born: int, hops: int) -> None:
    """Make a link between the qubits a and b."""
    q.peer[u(a)], q.partner[u(a)], q.born[u(a)], q.hops[u(a)] = q.owner[u(b)], b, born, hops
    q.peer[u(b)], q.partner[u(b)], q.born[u(b)], q.hops[u(b)] = q.owner[u(a)], a, born, hops


@step
def drop(q: Qubits, born_after: int, max_hops: int) -> None:
    """Drop the links that are too old or too long (steps 1 and 5).

    Both ends of a link hold its age and hops, so each qubit can decide alone.
    """
    for i in range(len(q.peer)):
        keep = (q.born[i] > np.int32(born_after)) & (q.hops[i] <= np.int32(max_hops))
        q.peer[i] |= np.int16(keep) - np.int16(1)  # all bits set make FREE, and none change nothing


@step
def generate(q: Qubits, net: Layout, s: Scratch, chance: int, draws: Array, slot: int, wide: bool) -> None:
    """Try to make a link on every channel that has a free qubit at both ends (step 2)."""
    count, width = 0, s.width
    for channel in range(len(net.channels)):
        left, right = net.channels[channel, 0] * width, net.channels[channel, 1] * width
        a, b = first_free(q.peer, left, left + width, wide), first_free(q.peer, right, right + width, wide)
        s.first[u(count)], s.second[u(count)] = a, b
        count += (a < left + width) & (b < right + width) & (draws[channel] < chance)
    for i in range(count):
        join(q, s.first[i], s.second[i], slot, 1)


@step
def choose_first(q: Qubits, s: Scratch, q_swap: Array, draws: Array) -> int:
    """List the first qubit of each node that will swap, and return how many there are (step 3).

    Whether a node swaps at all is decided in step 4, with its chance in `q_swap`. Drawing that now spares
    the choices that would not be used.
    """
    nodes, willing, count = len(q_swap), 0, 0
    for node in range(nodes):
        s.second[u(willing)] = node
        willing += draws[node] < q_swap[node]
    for i in range(willing):
        node = s.second[i]
        start, end, draw = s.starts[u(node)], s.starts[u(node + 1)], draws[u(nodes + node)]
        if end - start > LANES:
            s.first[u(count)], found = any_link(q, s, start, end, draw, True)
        else:
            s.first[u(count)], found = any_link(q, s, start, end, draw, False)
        count += found
    return count


@step
def choose_second(q: Qubits, net: Layout, s: Scratch, listed: int, draws: Array) -> int:
    """List a second qubit for each first one that has any, and return the number of swaps (step 3)."""
    count = 0
    for i in range(listed):
        a = s.first[u(count)] = s.first[i]
        node, j = q.owner[u(a)], q.peer[u(a)]
        start, end, draw = s.starts[u(node)], s.starts[u(node + 1)], draws[u(node)]
        if (end - start > LANES) | (net.near_rows[u(j + 1)] - net.near_rows[u(j)] > 1):
            s.second[u(count)], found = link_away(q, net, s, start, end, j, draw, True)
        else:
            s.second[u(count)], found = link_away(q, net, s, start, end, j, draw, False)
        count += found
    return count


@step
def swap(q: Qubits, s: Scratch, count: int, chance: int, draws: Array, too_long: int) -> None:
    """Swap the listed pairs of qubits (step 4).

    A failed swap makes its link too long, which every later swap of the chain inherits.
    """
    for i in range(count):
        a, b = u(s.first[i]), u(s.second[i])
        failed = draws[u(q.owner[a])] >= chance
        hops = min(q.hops[a] + q.hops[b] + failed * too_long, too_long)
        join(q, q.partner[a], q.partner[b], min(q.born[a], q.born[b]), hops)
        q.peer[a] = q.peer[b] = FREE  # last, as a chain may have closed into a ring at this node


@step
def pair_draw(key: int, node: int, peer: int) -> np.uint32:
    """Return 32 random bits that all links between two nodes share (Wellons's lowbias32 of the pair)."""
    x = np.uint32(np.uint32(key) ^ np.uint32(np.uint32(node) << 16) ^ np.uint32(peer))
    x = np.uint32(np.uint32(x ^ (x >> 16)) * np.uint32(0x7FEB352D))
    x = np.uint32(np.uint32(x ^ (x >> 15)) * np.uint32(0x846CA68B))
    return np.uint32(x ^ (x >> 16))


@step
def consume(q: Qubits, s: Scratch, chance: int, draws: Array) -> None:
    """Let each pair of nodes that shares links consume one of them, with the given chance (step 6).

    A pair is handled at its lower node, by the first qubit that leads to the other.
    """
    if chance == 0:
        return
    key, highest = draws[0], np.uint32(chance - 1)
    for i in range(len(q.peer)):
        s.flags[i] = (q.peer[i] >= q.owner[i]) & (pair_draw(key, q.owner[i], q.peer[i]) <= highest)
    count = 0
    for i in range(list_flagged(s.flags, s.second)):
        qubit = s.second[i]
        node = q.owner[u(qubit)]
        start, end, draw = (
            s.starts[u(node)],
            s.starts[u(node + 1)],
            pair_draw(draws[1], node, q.peer[u(qubit)]),
        )
        if end - start > LANES:
            s.first[u(count)], found = link_beside(q, s, start, end, qubit, draw, True)
        else:
            s.first[u(count)], found = link_beside(q, s, start, end, qubit, draw, False)
        count += found
    for i in range(count):
        q.peer[u(s.first[i])] = q.peer[u(q.partner[u(s.first[i])])] = FREE


@step
def list_flagged(flags: Array, found: Array) -> int:
    """Write the positions of the set flags into `found`, and return how many there are."""
    count = 0
    for at in range(0, len(flags) - 2 * LANES, 2 * LANES):  # the rest is padding
        bits = equal_lanes(flags, at, 1) | equal_lanes(flags, at + LANES, 1) << LANES
        total = count + count_bits(bits)
        while count < total:
            for _ in range(8):  # writing a few too many is cheaper than guessing where to stop
                found[u(count)] = at + lowest_bit(bits)
                count += 1
                bits &= bits - 1
        count = total
    return count


@step
def count_neighbours(q: Qubits, net: Layout, s: Scratch, totals: Array) -> None:
    """Add each user's number of virtual neighbours to its total (step 7)."""
    for user in range(len(net.users)):
        start, end = s.starts[u(net.users[user])], s.starts[u(net.users[user] + 1)]
        if end - start > LANES:
            totals[user] += distinct_peers(q, start, end, True)
        else:
            totals[user] += distinct_peers(q, start, end, False)


@step
def run(q: Qubits, net: Layout, s: Scratch, point: tuple, seed: int, totals: Array) -> None:
    """Make one run, adding each user's virtual neighbours in every slot after the warm-up to `totals`."""
    q_swap, chances, counts = point
    nodes, max_hops = len(q_swap), counts[MAX_HOPS]
    # Every channel and node has its own place among a slot's draws, so nearby points get common random
    # numbers. Two draws for `consume` come first, then one per channel, and then four blocks of one per node:
    # whether it swaps, its first qubit, its second qubit, and whether the swap succeeds.
    for_nodes = s.draws[2 + len(net.channels) :]
    state = stream(seed, 0)
    for slot in range(counts[SLOTS]):
        for i in range(len(s.noise)):
            state += GOLDEN
            s.noise[i] = mix(state)
        drop(q, slot - counts[CUTOFF], max_hops)
        if s.width > LANES:
            generate(q, net, s, chances[P_GEN], s.draws[2:], slot, True)
        else:
            generate(q, net, s, chances[P_GEN], s.draws[2:], slot, False)
        chosen = choose_first(q, s, q_swap, for_nodes)
        chosen = choose_second(q, net, s, chosen, for_nodes[2 * nodes :])
        swap(q, s, chosen, chances[P_SWAP], for_nodes[3 * nodes :], max_hops + 1)
        drop(q, slot - counts[CUTOFF], max_hops)
        consume(q, s, chances[P_CONS], s.draws)
        if slot >= counts[WARMUP]:
            count_neighbours(q, net, s, totals)


@kernel
def simulate(net: Layout, q_swap: Array, chances: Array, counts: Array, seeds: Array) -> Array:
    """Return the virtual neighbours, summed over the slots after the warm-up, as runs × users.

    `q_swap`, `chances` and `counts` have a row for each run. The chances are multiplied by `CERTAIN`.
    """
    runs, nodes = q_swap.shape
    totals = np.zeros((runs, len(net.users)), np.int64)
    noise = np.empty((len(net.channels) + 4 * nodes) // 2 + 2, np.uint64)
    starts = np.empty(nodes + 1, np.int64)
    for r in range(runs):
        width = counts[r, QUBITS]
        size = 2 * len(net.channels) * width + 2 * LANES  # with room for the last comparison
        # Separate allocations let the compiler see that they do not overlap, and vectorize.
        owner, peer, flags = np.zeros(size, np.int16), np.zeros(size, np.int16), np.zeros(size, np.int16)
        q = Qubits(owner, peer, np.zeros(size, np.int32), np.zeros(size, np.int32), np.zeros(size, np.int32))
        first, second = np.zeros(size + nodes, np.int32), np.zeros(size + nodes, np.int32)
        masks = np.empty(size // LANES, np.int64)
        s = Scratch(width, starts, first, second, masks, flags, noise, noise.view(np.uint32))
        peer.fill(FREE)
        starts[0] = 0
        for node in range(nodes):
            starts[node + 1] = net.ends[node + 1] * width
            owner[starts[node] : starts[node + 1]] = node
        run(q, net, s, (q_swap[r], chances[r], counts[r]), seeds[r], totals[r])
    return totals
