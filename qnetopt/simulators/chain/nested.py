"""The nested protocol (Li, Coopmans and Elkouss 2021; La Corte et al. 2025).

Its tree is laid out as a program, each step after its two sides. One that fails jumps back to its first link.
A draw's number is its link's own, plus a term for each failure of the steps above it. So a changed cut-off
changes the attempts that it decides, and leaves all later ones their luck.
"""

import math

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.simulators.chain import steps
from qnetopt.simulators.chain.draws import PATIENCE, scale_of, slots
from qnetopt.simulators.chain.records import SUMS, Record
from qnetopt.simulators.compiled import GOLDEN, kernel, mix, share, step, stream

# TWO_LINKS is a link that makes the next link and their swap too. AGAIN stores a segment's pair, and has its
# steps make a second one: copies of those steps would double the program with every round.
LINK, TWO_LINKS, SWAP, DISTIL, AGAIN = range(5)
STEP = np.dtype(
    [
        *((name, np.int64) for name in ("kind", "first", "left", "right", "start", "end")),  # two nodes last
        (
            "varies",
            np.int64,
        ),  # whether u, v and s do, as after distillation; in AGAIN, whether it holds a pair
        *((name, np.uint64) for name in ("number", "retry", "retried")),
        *((name, np.float64) for name in ("scale", "cutoff", "delay", "spent", "dephasing", "relaxation")),
        # What the delay, and a swap's errors, multiply the correlations by; and the errors of a round.
        *((name, np.float64) for name in ("by_u", "by_v", "by_s", "gates", "readouts")),
        # Its latest pair. u and s are yet to be multiplied by exp(−dephased), and v by exp(−relaxed).
        *((name, np.float64) for name in ("time", "u", "v", "s", "dephased", "relaxed")),
    ]
)
distilled = step(steps.distilled)


@step
def begin(own: Record, kind: int, first: int, start: int, end: int, number: np.uint64, nodes: Array) -> None:
    own.kind, own.first, own.start, own.end, own.number, own.retry = (
        kind,
        first,
        start,
        end,
        number,
        mix(number),
    )
    own.dephasing = nodes[start].dephasing + nodes[end].dephasing
    own.relaxation = nodes[start].relaxation + nodes[end].relaxation
    own.varies, own.retried, own.spent, own.dephased, own.relaxed = kind == DISTIL, 0, 0, 0, 0


@step
def swap_correlations(own: Record, left: Record, right: Record) -> None:
    own.u, own.v, own.s = (
        own.by_u * left.u * right.u,
        own.by_v * left.v * right.v,
        own.by_s * left.s * right.s,
    )


@step
def add_swap(program: Array, at: int, repeater: int, nodes: Array) -> None:
    """Of the two segments that end just before `at`."""
    own, right, node = program[at], program[at - 1], nodes[repeater]
    left = program[right.first - 1]
    begin(own, SWAP, left.first, left.start, right.end, stream(repeater - 1, -1), nodes)
    own.left, own.right, own.cutoff = right.first - 1, at - 1, node.cutoff
    own.varies = left.varies | right.varies
    own.delay = max(node.place - nodes[own.start].place, nodes[own.end].place - node.place)
    own.by_u = node.gate * node.readout * math.exp(-own.delay * (left.dephasing + right.dephasing))
    own.by_v = node.gate * node.readout * math.exp(-own.delay * (left.relaxation + right.relaxation))
    own.by_s = own.by_u * node.readout
    swap_correlations(own, left, right)
    if own.first == at - 2:
        left.kind = TWO_LINKS


@step
def add_round(program: Array, at: int, sides: tuple, cutoff: float, number: np.uint64, nodes: Array) -> None:
    own, left = program[at], program[sides[0]]
    a, b = nodes[left.start], nodes[left.end]
    begin(own, DISTIL, left.first, left.start, left.end, number, nodes)
    (own.left, own.right), own.cutoff, own.delay = sides, cutoff, b.place - a.place
    own.gates, own.readouts = a.gate * b.gate, a.readout * b.readout
    own.by_u, own.by_v = math.exp(-own.delay * own.dephasing), math.exp(-own.delay * own.relaxation)


@step
def lay_out(program: Array, waiting: Array, links: Array, nodes: Array) -> int:
    """Returns the number of steps."""
    at = held = 0
    for i, link in enumerate(links):
        for copy in range(1 << link.rounds):
            own = program[at]
            begin(own, LINK, at, i, i + 1, stream(i, 2 * copy), nodes)
            own.scale, own.u, own.v, own.s = scale_of(link.p_gen), link.u, link.v, link.s
            at, rounds = at + 1, 0
            while copy >> rounds & 1:
                sides, number = (program[at - 1].first - 1, at - 1), stream(i, 2 * (copy - (1 << rounds)) + 1)
                add_round(program, at, sides, link.rounds_cutoff, number, nodes)
                at, rounds = at + 1, rounds + 1
        while held and (i + 1 == len(links) or nodes[waiting[held - 1]].turn < nodes[i + 1].turn):
            held -= 1
            repeater = waiting[held]
            add_swap(program, at, repeater, nodes)
            for rounds in range(nodes[repeater].rounds):
                made, number = program[at], stream(repeater - 1, -2 - rounds)
                begin(program[at + 1], AGAIN, made.first, made.start, made.end, ~number, nodes)
                add_round(program, at + 2, (at + 1, at), nodes[repeater].rounds_cutoff, number, nodes)
                at += 2
            at += 1
        waiting[held], held = i + 1, held + 1
    return at


@step
def pair_after(own: Record, wait: float, by_u: float, by_v: float) -> tuple:
    dephased, relaxed = own.dephased + wait * own.dephasing, own.relaxed + wait * own.relaxation
    across = math.exp(-dephased) if dephased else 1.0
    along = across if relaxed == dephased else math.exp(-relaxed)
    return own.u * by_u * across, own.v * by_v * along, own.s * by_u * across


@step
def deliver(program: Array, size: int, run: Record, path: np.uint64, draws: float) -> float:
    """Leaves a pair in the last step. Returns the links' draws that are left: below 0 if it gave up."""
    at, p_swap = np.uintp(0), run.p_swap
    one, two = np.uintp(1), np.uintp(2)
    while at < np.uintp(size) and draws >= 0:
        own = program[at]
        if own.kind == TWO_LINKS:
            other, swap, tried, spent = program[at + one], program[at + two], path, 0.0
            while True:
                a, b = slots(tried + own.number, own.scale), slots(tried + other.number, other.scale)
                spent, draws = spent + (min(max(a, b), min(a, b) + swap.cutoff) + swap.delay), draws - 2
                if (share(mix(tried + swap.number)) < p_swap and abs(a - b) <= swap.cutoff) or draws < 0:
                    break
                tried += swap.retry
            swap.time, swap.dephased = spent, max((b - a) * own.dephasing, (a - b) * other.dephasing)
            swap.relaxed = max((b - a) * own.relaxation, (a - b) * other.relaxation)
            at += one + two
        elif own.kind == LINK:
            own.time, draws = slots(path + own.number, own.scale), draws - 1
            at += one
        elif own.kind == AGAIN:
            if own.varies:
                own.varies, path, at = 0, path - own.retry, at + one
            else:
                made = program[at - one]
                own.time, own.u, own.v, own.s = made.time, made.u, made.v, made.s
                own.dephased, own.relaxed = made.dephased, made.relaxed
                own.varies, path, at = 1, path + own.retry, np.uintp(own.first)
        else:
            left, right = program[np.uintp(own.left)], program[np.uintp(own.right)]
            a, b, chance = left.time, right.time, p_swap
            own.spent += min(max(a, b), min(a, b) + own.cutoff) + own.delay
            if own.kind == DISTIL:
                late = program[np.uintp(own.left if a >= b else own.right)]
                early = program[np.uintp(own.right if a >= b else own.left)]
                kept = pair_after(late, 0.0, own.by_u, own.by_v)
                measured = pair_after(early, abs(a - b), own.by_u, own.by_v)
                chance, (own.u, own.v, own.s) = distilled(
                    run.distillation, kept, measured, own.gates, own.readouts
                )
            else:
                waited = max((b - a) * left.dephasing, (a - b) * right.dephasing)
                own.dephased = left.dephased + right.dephased + waited
                waited = max((b - a) * left.relaxation, (a - b) * right.relaxation)
                own.relaxed = left.relaxed + right.relaxed + waited
                if own.varies:
                    swap_correlations(own, left, right)
            if share(mix(path + own.number)) < chance and abs(a - b) <= own.cutoff:
                own.time, own.spent, path, own.retried = own.spent, 0, path - own.retried, 0
                at += one
            else:
                path, own.retried, at = path + own.retry, own.retried + own.retry, np.uintp(own.first)
    return draws


@kernel
def simulate(runs: Array, links: Array, nodes: Array) -> Array:
    """It takes and returns the records of records.py, with a row per run."""
    found, longest = np.zeros(len(runs), SUMS), 0
    for r in range(len(runs)):
        size = 0
        for i in range(links.shape[1]):
            size += (2 << links[r, i].rounds) + 2 * nodes[r, i].rounds
        longest = max(longest, size)
    program, waiting = np.zeros(longest, STEP), np.empty(links.shape[1], np.int64)
    for r in range(len(runs)):
        run, sums, size = runs[r], found[r], lay_out(program, waiting, links[r], nodes[r])
        last, path = program[size - 1], stream(run.seed, 0)
        for made in range(run.pairs):
            allowed, path = run.most_draws * (made + PATIENCE), path + GOLDEN
            left = deliver(program, size, run, mix(path), allowed - sums.draws)
            sums.draws = allowed - left
            if left < 0:
                break
            u, v, s = pair_after(last, 0.0, 1.0, 1.0)
            sums.deliveries, sums.slots = made + 1, sums.slots + last.time
            sums.u, sums.v, sums.s = sums.u + u, sums.v + v, sums.s + s
    return found
