"""The kernel that simulates the metropolitan network's bookings event by event (the paper's section 2.2).

A request travels hop by hop to its partner, and books memories for a window of time at each node. If a node
has too few, the request travels back, cancels its bookings, and is tried again with another window.

Every node has one request under way, so an event's key holds its time in nanoseconds in the bits above the
number of the node that asked. sequence_engine.py draws the same requests from the same streams.
"""

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.simulators.compiled import (
    NEVER,
    count_bits,
    kernel,
    nth_bit,
    power_of_two,
    set_leaf,
    step,
    stream,
    uniform,
)

NODE_BITS = 10
WORD = 32  # memories per word of a booking
# These are the rows of a run's tally.
COMPLETED, ACCEPTED, REFUSED = range(3)
# A request is about to be drawn, about to get another window, on its way out, or on its way back.
NEW, RETRY, ONWARD, REJECTED = range(4)
# These are the columns of `timing`. The last two are counts, and the others are in nanoseconds.
DURATION, LEAD, LEAD_STEP, MIN_WINDOW, MAX_WINDOW, PAUSE, LEAD_STEPS, MIN_SIZE = range(8)
# These are the rows of `requests`, which has a column per asking node. HOPS is how far the request has come.
PHASE, PARTNER, START, END, SIZE, HOPS = range(6)


@step
def choose_partner(asker: int, requests: Array, streams: Array) -> None:
    """Draw the other end of the asker's next request, uniformly among the other nodes."""
    other = np.int64(uniform(streams, 2 * asker) * (requests.shape[1] - 1))
    requests[PARTNER, asker] = other + (other >= asker)
    uniform(streams, 2 * asker)  # the target fidelity, on which no booking depends


@step
def choose_window(
    asker: int, now: int, memories: int, timing: Array, requests: Array, streams: Array
) -> None:
    """Draw the start, the end and the number of memories of the asker's request."""
    stream = 2 * asker + 1
    start = now + timing[LEAD] + timing[LEAD_STEP] * np.int64(uniform(streams, stream) * timing[LEAD_STEPS])
    window = timing[MIN_WINDOW] + np.int64(
        uniform(streams, stream) * (timing[MAX_WINDOW] - timing[MIN_WINDOW])
    )
    requests[START, asker], requests[END, asker] = start, start + window
    sizes = max(1, memories // 2 - timing[MIN_SIZE])
    requests[SIZE, asker] = timing[MIN_SIZE] + np.int64(uniform(streams, stream) * sizes)


@step
def release(node: int, asker: int, booked: Array) -> None:
    """Cancel the asker's booking at a node."""
    for word in range(booked.shape[1]):
        booked[np.uintp(node), word, np.uintp(asker)] = 0


@step
def book(node: int, asker: int, needed: int, memories: int, requests: Array, booked: Array) -> bool:
    """Book the node's lowest-numbered memories that are free in the window. Return whether enough were."""
    start, end = requests[START, asker], requests[END, asker]
    for word in range((memories + WORD - 1) // WORD):
        free = (1 << min(WORD, memories - word * WORD)) - 1
        for other in range(requests.shape[1]):
            overlaps = (requests[START, other] <= end) & (start <= requests[END, other])
            free &= ~(booked[np.uintp(node), word, other] * overlaps)
        if count_bits(free) >= needed:
            booked[node, word, asker] = free & ((2 << nth_bit(free, needed - 1)) - 1)
            return True
        booked[node, word, asker] = free
        needed -= count_bits(free)
    release(node, asker, booked)
    return False


@step
def run(memories: Array, timing: Array, next_hop: Array, delay: Array, state: tuple, tally: Array) -> None:
    """Make one run, counting each node's completed, accepted and refused requests in `tally`.

    In `state`, `events` is a tree for `set_leaf` with each asker's next event, and `route` lists the nodes
    that each request has reached. `booked` holds bit masks of memories, as nodes × words × askers.
    """
    events, streams, requests, route, booked = state
    key = 0
    while key >> NODE_BITS < timing[DURATION]:
        now, asker = key >> NODE_BITS, key & ((1 << NODE_BITS) - 1)
        phase, hops = requests[PHASE, asker], requests[HOPS, asker]
        if phase == NEW:
            tally[COMPLETED, asker] += hops > 0  # the window of its previous request, if any, has ended
            for hop in range(hops + 1):
                release(route[asker, hop], asker, booked)
            choose_partner(asker, requests, streams)
            hops = 0
        if phase <= RETRY:
            choose_window(asker, now, memories[asker], timing, requests, streams)

        node, partner = route[asker, hops], requests[PARTNER, asker]
        if phase == REJECTED:
            release(node, asker, booked)
        else:
            # A node between the two ends needs memories towards both sides.
            needed = requests[SIZE, asker] * (1 + ((hops > 0) & (node != partner)))
            phase = ONWARD if book(node, asker, needed, memories[node], requests, booked) else REJECTED

        # The request is now accepted, goes one hop on, goes one hop back, or has come back refused.
        if phase == ONWARD and node == partner:
            phase, then = NEW, requests[END, asker] + 1
            tally[ACCEPTED, asker] += 1
        elif phase == ONWARD:
            hops += 1
            route[asker, hops] = next_hop[node, partner]
            then = now + delay[node, route[asker, hops]]
        elif hops > 0:
            hops -= 1
            then = now + delay[node, route[asker, hops]]
        else:
            phase, then = RETRY, now + timing[PAUSE]
            tally[REFUSED, asker] += 1
        requests[PHASE, asker], requests[HOPS, asker] = phase, hops
        key = set_leaf(events, asker, then << NODE_BITS | asker)


@kernel
def simulate(memories: Array, timing: Array, next_hop: Array, delay: Array, seeds: Array) -> Array:
    """Return the numbers of requests, as an array of runs × (completed, accepted, refused) × nodes."""
    runs, nodes = memories.shape
    tallies = np.zeros((runs, 3, nodes))
    events, streams = np.empty(2 * power_of_two(nodes), np.int64), np.empty(2 * nodes, np.uint64)
    requests, route = np.empty((6, nodes), np.int64), np.empty((nodes, nodes), np.int64)
    booked = np.empty((nodes, (memories.max() if runs else 0) // WORD + 1, nodes), np.int64)
    for r in range(runs):
        events.fill(NEVER)
        requests.fill(0)
        booked.fill(0)
        for node in range(nodes):
            streams[2 * node], streams[2 * node + 1] = (
                stream(seeds[r], 2 * node),
                stream(seeds[r], 2 * node + 1),
            )
            route[node, 0] = node
            set_leaf(events, node, node)
        run(memories[r], timing[r], next_hop, delay, (events, streams, requests, route, booked), tallies[r])
    return tallies
