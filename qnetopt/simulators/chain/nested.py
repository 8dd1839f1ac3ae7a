"""The kernel of the nested protocol (Li, Coopmans and Elkouss 2021; La Corte et al. 2025).

The protocol's tree is laid out as a program: an array of steps, each after the two sides that it joins.
`lay_out` writes the program, and `deliver` runs it for one end-to-end pair. A step that fails jumps back to
its first link. Times are in slots, and u, v and s are a pair's correlations, as steps.py defines them.

A random draw is a function of a number (see draws.py): the step's own `number` plus the `path`, which has a
term for each failure of the steps above it. So a changed cut-off changes the attempts that it decides, and
leaves the random numbers of all later ones alone.
"""

import math

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.simulators.chain import steps
from qnetopt.simulators.chain.draws import PATIENCE, scale_of, slots
from qnetopt.simulators.chain.records import SUMS, Record
from qnetopt.simulators.compiled import GOLDEN, kernel, mix, share, step, stream

# These are the kinds of step. TWO_LINKS is a shortcut: a link that makes the next link and their swap too.
# AGAIN stores a segment's pair, and has the segment's steps make a second one for distillation. Copies of
# those steps would double the program with every round.
LINK, TWO_LINKS, SWAP, DISTIL, AGAIN = range(5)
STEP = np.dtype(
    [
        # `first` is the step from which a failure starts again, and `left` and `right` are the steps whose
        # pairs it takes. Its own pair joins the nodes `start` and `end`.
        *((name, np.int64) for name in ("kind", "first", "left", "right", "start", "end")),
        # This says whether u, v and s vary, as after distillation. In AGAIN, it says whether a pair is held.
        ("varies", np.int64),
        # Each failure adds `retry` to the path, and `retried` is the sum that a success takes off again.
        *((name, np.uint64) for name in ("number", "retry", "retried")),
        # `scale` is a link's argument to `slots`, `delay` the time of the step's messages, and `spent` that
        # of its attempts so far. The two rates of decay are sums over both nodes.
        *((name, np.float64) for name in ("scale", "cutoff", "delay", "spent", "dephasing", "relaxation")),
        # The delay and a swap's errors multiply the correlations by `by_u`, `by_v` and `by_s`. A round of
        # distillation passes `gates` and `readouts` to `steps.distilled`.
        *((name, np.float64) for name in ("by_u", "by_v", "by_s", "gates", "readouts")),
        # The step's latest pair took `time` to make. Its u and s are yet to be multiplied by exp(−dephased),
        # and its v by exp(−relaxed).
        *((name, np.float64) for name in ("time", "u", "v", "s", "dephased", "relaxed")),
        # Gaussian dephasing needs the two nodes' rates, and how long the pair's two qubits have been stored.
        *((name, np.float64) for name in ("start_gaussian", "end_gaussian", "start_age", "end_age")),
        ("kept", np.float64),  # the product of the two nodes' `kept`, as records.py defines it
    ]
)
distilled = step(steps.distilled)


@step
def begin(
    stage: Record, kind: int, first: int, start: int, end: int, number: np.uint64, nodes: Array
) -> None:
    """Initialize a step whose pair joins the nodes `start` and `end`, and which retries from step `first`."""
    stage.kind, stage.first, stage.start, stage.end, stage.number, stage.retry = (
        kind,
        first,
        start,
        end,
        number,
        mix(number),
    )
    stage.dephasing = nodes[start].dephasing + nodes[end].dephasing
    stage.relaxation = nodes[start].relaxation + nodes[end].relaxation
    stage.start_gaussian = nodes[start].gaussian
    stage.end_gaussian = nodes[end].gaussian
    stage.varies, stage.retried, stage.spent, stage.dephased, stage.relaxed = kind == DISTIL, 0, 0, 0, 0


@step
def swap_correlations(stage: Record, left: Record, right: Record) -> None:
    """Set a swap's correlations from those of its two sides."""
    stage.u, stage.v, stage.s = (
        stage.by_u * left.u * right.u,
        stage.by_v * left.v * right.v,
        stage.by_s * left.s * right.s,
    )


@step
def add_swap(program: Array, at: int, repeater: int, nodes: Array) -> None:
    """Write the step `at` as the swap of the two segments that end just before it in the program."""
    stage, right, node = program[at], program[at - 1], nodes[repeater]
    left = program[right.first - 1]
    begin(stage, SWAP, left.first, left.start, right.end, stream(repeater - 1, -1), nodes)
    stage.left, stage.right, stage.cutoff = right.first - 1, at - 1, node.cutoff
    stage.varies = left.varies | right.varies
    stage.delay = max(node.place - nodes[stage.start].place, nodes[stage.end].place - node.place)
    stage.by_u = node.gate * node.readout * math.exp(-stage.delay * (left.dephasing + right.dephasing))
    stage.by_v = node.gate * node.readout * math.exp(-stage.delay * (left.relaxation + right.relaxation))
    stage.by_s = stage.by_u * node.readout
    swap_correlations(stage, left, right)
    if stage.first == at - 2:
        left.kind = TWO_LINKS


@step
def add_round(program: Array, at: int, sides: tuple, cutoff: float, number: np.uint64, nodes: Array) -> None:
    """Write the step `at` as a round of distillation on the pairs of the two steps in `sides`."""
    stage, left = program[at], program[sides[0]]
    a, b = nodes[left.start], nodes[left.end]
    begin(stage, DISTIL, left.first, left.start, left.end, number, nodes)
    (stage.left, stage.right), stage.cutoff, stage.delay = sides, cutoff, b.place - a.place
    stage.gates, stage.readouts = a.gate * b.gate, a.readout * b.readout
    stage.kept = a.kept * b.kept
    stage.by_u, stage.by_v = (
        math.exp(-stage.delay * stage.dephasing),
        math.exp(-stage.delay * stage.relaxation),
    )


@step
def lay_out(program: Array, waiting: Array, links: Array, nodes: Array) -> int:
    """Write one run's protocol into `program`, and return the number of steps.

    It goes along the chain, and writes each link with its rounds of distillation, then the swaps that are
    due. `waiting` is room for a stack of the repeaters whose turn to swap has not come.
    """
    at = held = 0
    for i, link in enumerate(links):
        for copy in range(1 << link.rounds):
            stage = program[at]
            begin(stage, LINK, at, i, i + 1, stream(i, 2 * copy), nodes)
            stage.scale, stage.u, stage.v, stage.s = scale_of(link.p_gen), link.u, link.v, link.s
            stage.start_age = stage.end_age = link.age
            at, rounds = at + 1, 0
            # As in a binary counter, each trailing 1 of `copy` completes the two pairs for another round.
            while copy >> rounds & 1:
                sides, number = (program[at - 1].first - 1, at - 1), stream(i, 2 * (copy - (1 << rounds)) + 1)
                add_round(program, at, sides, link.rounds_cutoff, number, nodes)
                at, rounds = at + 1, rounds + 1
        # A waiting repeater swaps now if its turn comes before the next node's, or if the chain ends here.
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
def pair_after(stage: Record, wait: float, by_u: float, by_v: float) -> tuple:
    """Return the correlations of a step's pair after a wait, with u and s times `by_u`, and v `by_v`."""
    dephased, relaxed = stage.dephased + wait * stage.dephasing, stage.relaxed + wait * stage.relaxation
    across = math.exp(-dephased) if dephased else 1.0
    along = across if relaxed == dephased else math.exp(-relaxed)
    return stage.u * by_u * across, stage.v * by_v * along, stage.s * by_u * across


@step
def gaussian_exponent(stage: Record, wait: float) -> float:
    """Return by how much a further wait raises 2t²/T2², summed over the pair's two qubits."""
    at_start = stage.start_gaussian * (2 * stage.start_age + wait)
    at_end = stage.end_gaussian * (2 * stage.end_age + wait)
    return wait * (at_start + at_end)


@step
def age_until_swap(swap: Record, left: Record, right: Record, left_lead: float) -> None:
    """Add the Gaussian dephasing of two pairs, of which the left was ready so many slots before the right."""
    left_wait = max(left_lead, 0) + swap.delay
    right_wait = max(-left_lead, 0) + swap.delay
    swap.dephased += gaussian_exponent(left, left_wait) + gaussian_exponent(right, right_wait)
    swap.start_age = left.start_age + left_wait
    swap.end_age = right.end_age + right_wait


@step
def distil(stage: Record, late: Record, early: Record, run: Record) -> float:
    """Store the pair that a round of distillation would leave, and return the round's chance of success.

    The pair that was ready `late` is kept, and the `early` one is measured.
    """
    lead = late.time - early.time
    late_by_u = early_by_u = stage.by_u
    if run.gaussian:
        late_by_u = math.exp(-gaussian_exponent(late, stage.delay))
        early_by_u = math.exp(-gaussian_exponent(early, lead + stage.delay))
        stage.start_age = late.start_age + stage.delay
        stage.end_age = late.end_age + stage.delay
    kept = pair_after(late, 0.0, late_by_u, stage.by_v)
    measured = pair_after(early, lead, early_by_u, stage.by_v)
    chance, (u, v, s) = distilled(run.distillation, kept, measured, stage.gates, stage.readouts)
    stage.u = stage.kept * u
    stage.v = stage.kept * v
    stage.s = stage.kept * s
    return chance


@step
def deliver(program: Array, size: int, run: Record, path: np.uint64, draws: float) -> float:
    """Run the program until its last step holds an end-to-end pair.

    `draws` limits the pairs that the links may make. Return how many are left, which is below 0 if they ran
    out first.
    """
    at, p_swap = np.uintp(0), run.p_swap
    one, two = np.uintp(1), np.uintp(2)
    while at < np.uintp(size) and draws >= 0:
        stage = program[at]
        if stage.kind == TWO_LINKS:
            other, swap, tried, spent = program[at + one], program[at + two], path, 0.0
            # Both links start again until their pairs come within the cut-off and the swap succeeds.
            while True:
                a, b = slots(tried + stage.number, stage.scale), slots(tried + other.number, other.scale)
                spent, draws = spent + (min(max(a, b), min(a, b) + swap.cutoff) + swap.delay), draws - 2
                if (share(mix(tried + swap.number)) < p_swap and abs(a - b) <= swap.cutoff) or draws < 0:
                    break
                tried += swap.retry
            swap.time, swap.dephased = spent, max((b - a) * stage.dephasing, (a - b) * other.dephasing)
            swap.relaxed = max((b - a) * stage.relaxation, (a - b) * other.relaxation)
            if run.gaussian:
                age_until_swap(swap, stage, other, b - a)
            at += one + two
        elif stage.kind == LINK:
            stage.time, draws = slots(path + stage.number, stage.scale), draws - 1
            at += one
        elif stage.kind == AGAIN:
            if stage.varies:  # the second pair is ready, so the round can follow
                stage.varies, path, at = 0, path - stage.retry, at + one
            else:  # the first pair is stored here, and the segment starts again
                made = program[at - one]
                stage.time, stage.u, stage.v, stage.s = made.time, made.u, made.v, made.s
                stage.dephased, stage.relaxed = made.dephased, made.relaxed
                stage.start_age = made.start_age
                stage.end_age = made.end_age
                stage.varies, path, at = 1, path + stage.retry, np.uintp(stage.first)
        else:  # a swap or a round of distillation
            left, right = program[np.uintp(stage.left)], program[np.uintp(stage.right)]
            a, b, chance = left.time, right.time, p_swap
            # An attempt ends when both pairs are ready, or when the earlier one reaches the cut-off.
            stage.spent += min(max(a, b), min(a, b) + stage.cutoff) + stage.delay
            if stage.kind == DISTIL:
                late = program[np.uintp(stage.left if a >= b else stage.right)]
                early = program[np.uintp(stage.right if a >= b else stage.left)]
                chance = distil(stage, late, early, run)
            else:
                waited = max((b - a) * left.dephasing, (a - b) * right.dephasing)
                stage.dephased = left.dephased + right.dephased + waited
                waited = max((b - a) * left.relaxation, (a - b) * right.relaxation)
                stage.relaxed = left.relaxed + right.relaxed + waited
                if run.gaussian:
                    age_until_swap(stage, left, right, b - a)
                if stage.varies:
                    swap_correlations(stage, left, right)
            if share(mix(path + stage.number)) < chance and abs(a - b) <= stage.cutoff:
                stage.time, stage.spent, path, stage.retried = stage.spent, 0, path - stage.retried, 0
                at += one
            else:
                path, stage.retried, at = (
                    path + stage.retry,
                    stage.retried + stage.retry,
                    np.uintp(stage.first),
                )
    return draws


@kernel
def simulate(runs: Array, links: Array, nodes: Array) -> Array:
    """Make the runs, and return a `SUMS` record for each.

    The arguments hold the `RUN`, `LINK` and `NODE` records of records.py, with a row for each run. A run ends
    early if its links use up their draws.
    """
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
