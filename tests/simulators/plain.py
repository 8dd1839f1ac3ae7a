"""The two protocols in plain Python, written to be read. The kernels must agree with them."""

import heapq
import itertools
from collections import defaultdict
from dataclasses import dataclass

import networkx as nx


@dataclass(eq=False)
class Link:
    ends: tuple  # two qubits, each (node, the neighbour whose channel it serves, number)
    age: int = 0
    hops: int = 1
    failed: bool = False


def continuous(
    graph, q_swap, rng, *, p_gen, p_swap, p_cons, cutoff, max_hops, qubits_per_channel, slots, warmup
):
    """Each node's mean number of virtual neighbours."""
    link_of, totals = {}, dict.fromkeys(graph, 0)

    def links():
        return list(dict.fromkeys(link_of.values()))

    def add(link):
        link_of.update(dict.fromkeys(link.ends, link))

    def drop(doomed):
        for link in doomed:
            for qubit in link.ends:
                link_of.pop(qubit, None)

    def partner(qubit):
        a, b = link_of[qubit].ends
        return b if a == qubit else a

    def free(node, neighbour):
        qubits = [(node, neighbour, i) for i in range(qubits_per_channel)]
        return next((qubit for qubit in qubits if qubit not in link_of), None)

    for slot in range(slots):
        for link in links():
            link.age += 1
        drop([link for link in links() if link.age >= cutoff])

        for a, b in graph.edges:
            if free(a, b) and free(b, a) and rng.random() < p_gen:
                add(Link((free(a, b), free(b, a))))

        chosen = []
        for node in graph:
            if own := [qubit for qubit in link_of if qubit[0] == node]:
                first = rng.choice(own)
                j = partner(first)[0]
                if others := [q for q in own if partner(q)[0] != j and not graph.has_edge(partner(q)[0], j)]:
                    chosen.append((node, first, rng.choice(others)))

        for node, first, second in chosen:
            if rng.random() < q_swap[node]:
                left, right, ends = link_of[first], link_of[second], (partner(first), partner(second))
                drop([left, right])
                if left is not right:
                    failed = left.failed or right.failed or rng.random() >= p_swap
                    add(Link(ends, max(left.age, right.age), left.hops + right.hops, failed))
        drop([link for link in links() if link.failed or link.hops > max_hops])

        shared = defaultdict(list)
        for link in links():
            shared[frozenset(qubit[0] for qubit in link.ends)].append(link)
        drop([rng.choice(own) for own in shared.values() if rng.random() < p_cons])

        if slot >= warmup:
            for node in graph:
                totals[node] += len({partner(qubit)[0] for qubit in link_of if qubit[0] == node})
    return [totals[node] / (slots - warmup) for node in sorted(graph)]


def metro(graph, memories, rng, duration_s):
    """Each node's completed requests. Edges have a length in `km`."""
    bookings = {node: [[] for _ in range(memories[node])] for node in graph}  # per memory, its windows
    completed = dict.fromkeys(graph, 0)
    routes = dict(nx.all_pairs_dijkstra_path(graph, weight="km"))

    def book(node, count, window):
        free = [
            own for own in bookings[node] if all(end < window[0] or window[1] < start for start, end in own)
        ]
        taken = free[:count] if len(free) >= count else []
        for own in taken:
            own.append(window)
        return taken

    def life(asker):
        """Yields each time until which the node waits."""
        now = 0.0
        while True:
            route = routes[asker][rng.choice([node for node in graph if node != asker])]
            delays = [0.0] + [graph.edges[hop]["km"] * 5e-6 for hop in itertools.pairwise(route)]
            while True:
                start = now + 1 + rng.randrange(10) / 10
                window, held = (start, start + rng.uniform(1, 2)), []
                size = rng.randrange(10, max(11, memories[asker] // 2))
                for node, delay in zip(route, delays, strict=True):
                    yield (now := now + delay)
                    if not (taken := book(node, size * (1 if node in (asker, route[-1]) else 2), window)):
                        break
                    held.append(taken)
                else:
                    break
                while held:  # the rejection travels back
                    yield (now := now + delays[len(held)])
                    for own in held.pop():
                        own.remove(window)
                yield (now := now + 1)
            yield (now := window[1])
            completed[asker] += 1

    waiting = [(0.0, node, life(node)) for node in sorted(graph)]
    while waiting[0][0] < duration_s:
        _, node, process = waiting[0]
        heapq.heapreplace(waiting, (next(process), node, process))
    return [completed[node] for node in sorted(graph)]
