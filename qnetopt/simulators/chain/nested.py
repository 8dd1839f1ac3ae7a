"""The nested protocol (Li, Coopmans and Elkouss 2021; La Corte et al. 2025).

Its tree is laid out as a program, each step after its two sides. One that fails jumps back to its first link.
A draw's number is its link's own, plus a term for each failure of the steps above it. So a changed cut-off
changes the attempts that it decides, and leaves all later ones their luck.
"""

import math

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.simulators.chain.draws import PATIENCE, scale_of, slots
from qnetopt.simulators.compiled import GOLDEN, kernel, mix, share, step, stream

LINK, TWO_LINKS, SWAP, DISTIL = range(4)  # TWO_LINKS is a link that makes the next link and their swap too
STEP = np.dtype(
    [
        *((name, np.int64) for name in ("kind", "first", "left", "start", "end")),  # the last two are nodes
        *((name, np.uint64) for name in ("number", "retry", "retried")),
        *((name, np.float64) for name in ("scale", "cutoff", "rate", "spent")),
        # Its latest pair, whose Werner parameter is werner·exp(−decay).
        *((name, np.float64) for name in ("time", "werner", "decay")),
    ]
)


@step
def join(program: Array, at: int, kind: int, cutoff: float) -> None:
    """Of the two segments that end just before `at`."""
    own, right = program[at], program[at - 1]
    left = program[right.first - 1]
    own.kind, own.cutoff, own.left = kind, cutoff, right.first - 1
    own.first, own.start, own.end = left.first, left.start, right.end
    if kind == SWAP and own.first == at - 2:
        left.kind = TWO_LINKS


@step
def lay_out(program: Array, waiting: Array, point: tuple) -> int:
    """Returns the number of steps."""
    p_gen, werner, rates, cutoff, turn, distill = point
    at = held = 0
    for link in range(len(p_gen)):
        for copy in range(1 << distill[link]):
            own = program[at]
            own.kind, own.first, own.start, own.end = LINK, at, link, link + 1
            own.scale, own.werner, own.number = scale_of(p_gen[link]), werner[link], stream(link, 2 * copy)
            at, rounds = at + 1, 0
            while copy >> rounds & 1:
                join(program, at, DISTIL, np.inf)
                program[at].number = stream(link, 2 * (copy - (1 << rounds)) + 1)
                at, rounds = at + 1, rounds + 1
        while held and (link == len(turn) or turn[waiting[held - 1]] < turn[link]):
            held -= 1
            join(program, at, SWAP, cutoff[waiting[held]])
            program[at].number = stream(waiting[held], -1)
            at += 1
        waiting[held], held = link, held + 1
    for own in program[:at]:
        own.rate, own.retry = rates[own.start] + rates[own.end], mix(own.number)
        own.retried, own.spent, own.decay = 0, 0, 0
    return at


@step
def deliver(program: Array, size: int, p_swap: float, path: np.uint64, draws: float) -> float:
    """Leaves a pair in the last step. Returns the links' draws that are left: below 0 if it gave up."""
    at = np.uintp(0)
    one, two = np.uintp(1), np.uintp(2)
    while at < np.uintp(size) and draws >= 0:
        own = program[at]
        if own.kind == TWO_LINKS:
            other, swap, tried, spent = program[at + one], program[at + two], path, 0.0
            while True:
                a, b = slots(tried + own.number, own.scale), slots(tried + other.number, other.scale)
                spent, draws = spent + min(max(a, b), min(a, b) + swap.cutoff), draws - 2
                if (share(mix(tried + swap.number)) < p_swap and abs(a - b) <= swap.cutoff) or draws < 0:
                    break
                tried += swap.retry
            swap.time, swap.werner = spent, own.werner * other.werner
            swap.decay = max((b - a) * own.rate, (a - b) * other.rate)
            at += one + two
        elif own.kind == LINK:
            own.time, draws = slots(path + own.number, own.scale), draws - 1
            at += one
        else:
            left, right = program[np.uintp(own.left)], program[at - one]
            a, b = left.time, right.time
            own.spent += min(max(a, b), min(a, b) + own.cutoff)
            waited, chance = max((b - a) * left.rate, (a - b) * right.rate), p_swap
            own.werner, own.decay = left.werner * right.werner, left.decay + right.decay + waited
            if own.kind == DISTIL:
                kept = math.exp(-waited)
                early, late = (left.werner, right.werner) if a < b else (right.werner, left.werner)
                chance = (1 + own.werner * kept) / 2
                own.werner, own.decay = (early * kept + late + 4 * own.werner * kept) / (6 * chance), 0
            if share(mix(path + own.number)) < chance and abs(a - b) <= own.cutoff:
                own.time, own.spent, path, own.retried = own.spent, 0, path - own.retried, 0
                at += one
            else:
                path, own.retried, at = path + own.retry, own.retried + own.retry, np.uintp(own.first)
    return draws


@kernel
def simulate(
    p_gen: Array,
    werner: Array,
    rates: Array,
    cutoff: Array,
    turn: Array,
    distill: Array,
    p_swap: Array,
    pairs: Array,
    most_draws: Array,
    seeds: Array,
) -> Array:
    """Per run: the deliveries, the sums of their slots and of their Werner parameters, and the links' draws.

    `rates` is each node's 1 / coherence time, and `turn` each repeater's place in the order.
    """
    found, links = np.zeros((len(seeds), 4)), p_gen.shape[1]
    program, waiting = (
        np.zeros(links << (distill.max() + 1 if len(seeds) else 1), STEP),
        np.empty(links, np.int64),
    )
    for r in range(len(seeds)):
        size = lay_out(program, waiting, (p_gen[r], werner[r], rates[r], cutoff[r], turn[r], distill[r]))
        last, path = program[size - 1], stream(seeds[r], 0)
        for made in range(pairs[r]):
            allowed, path = most_draws[r] * (made + PATIENCE), path + GOLDEN
            left = deliver(program, size, p_swap[r], mix(path), allowed - found[r, 3])
            found[r, 3] = allowed - left
            if left < 0:
                break
            found[r, 0] += 1
            found[r, 1] += last.time
            found[r, 2] += last.werner * math.exp(-last.decay)
    return found
