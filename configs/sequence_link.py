"""Two routers in SeQUeNCe 0.8.4 or 1.x, one of which requests pairs from the other."""

import copy
import json
import os
import tempfile

from sequence.app.request_app import RequestApp
from sequence.topology.router_net_topo import RouterNetTopo

PS = 10**12  # SeQUeNCe counts in picoseconds


class Receiver(RequestApp):
    def get_memory(self, info):
        """SeQUeNCe 0.8.4 would pass over a pair that was purified."""
        if info.state == "PURIFIED":
            info = copy.copy(info)
            info.state = "ENTANGLED"
        super().get_memory(info)


def build(params, seed, stop_ps):
    ends, metres = {"node1": "alice", "node2": "bob"}, params["length_km"] * 1000
    config = {
        "stop_time": stop_ps,
        "nodes": [
            {"name": name, "type": "QuantumRouter", "seed": 3 * seed + i, "memo_size": params["memories"]}
            for i, name in enumerate(ends.values())
        ],
        "qconnections": [
            {
                **ends,
                "distance": metres,
                "attenuation": 2e-4,
                "type": "meet_in_the_middle",
                "seed": 3 * seed + 2,
            }
        ],
        "cconnections": [{**ends, "delay": metres * 5000}],
    }
    with tempfile.TemporaryDirectory() as folder:
        with open(path := os.path.join(folder, "network.json"), "w") as file:
            json.dump(config, file)
        return RouterNetTopo(path)


def simulate(params, seed):
    start = PS // 100
    end = start + int(params["duration_s"] * PS)
    network = build(params, seed, end)
    routers = network.get_nodes_by_type("QuantumRouter")
    for router in routers:
        router.get_components_by_type("MemoryArray")[0].update_memory_params("raw_fidelity", 0.9)
    alice, _bob = (Receiver(router) for router in routers)

    network.get_timeline().init()
    alice.start("bob", start, end, params["memories"], params["target_fidelity"])
    network.get_timeline().run()

    rate_hz = alice.memory_counter / params["duration_s"]
    worth = rate_hz * (params["target_fidelity"] - 0.8) - 2 * params["memories"]
    return {"utilities": worth, "metrics": {"rate_hz": rate_hz}}
