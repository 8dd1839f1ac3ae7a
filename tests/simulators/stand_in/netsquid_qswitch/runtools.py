"""The same interface, on a plain-Python switch."""

from collections import deque, namedtuple
from types import SimpleNamespace

import netsquid

Scenario = namedtuple(
    "Scenario",
    "total_runtime_in_seconds connect_size server_node_name num_positions buffer_size "
    "bright_state_population T2 beta loss decoherence_rate include_classical_comm",
)


class Simulation:
    def __init__(self, scenario, distances, repetition_times, seed):
        self.scenario, self.seed, self.rng = scenario, seed, netsquid.rng
        links = zip(distances, scenario.bright_state_population, repetition_times, strict=True)
        self.rates = [2 * 10 ** (-0.05 * scenario.beta * km) * alpha / period for km, alpha, period in links]
        netsquid.util.simtools.set_random_state(42)  # as the package does, before it draws the first arrivals
        self.first = [self.rng.expovariate(rate) for rate in self.rates]
        self.result = SimpleNamespace(fidelities=[], nodes_involved=[])

    def run(self):
        assert not netsquid.used, "the simulator was not reset"
        netsquid.used, scenario, due = True, self.scenario, list(self.first)
        netsquid.set_random_state(self.seed)
        stored = [deque(maxlen=size) for size in scenario.buffer_size]
        werner = [1 - 4 * alpha / 3 for alpha in scenario.bright_state_population]
        while (now := min(due)) < scenario.total_runtime_in_seconds:
            link = due.index(now)
            due[link] += self.rng.expovariate(self.rates[link])
            stored[link].append(now)
            waiting = [(pairs[0], link) for link, pairs in enumerate(stored) if link and pairs]
            if stored[0] and waiting:
                user = min(waiting)[1]
                stored[0].popleft()
                stored[user].popleft()
                self.result.fidelities.append((3 * werner[0] * werner[user] + 1) / 4)
                self.result.nodes_involved.append([f"leaf_node_{user}", scenario.server_node_name])
