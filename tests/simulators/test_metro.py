import json
import os
import random
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import qnetopt
from tests.helpers import CONFIGS, evaluate, reference, run
from tests.simulators import plain
from tests.simulators.agreement import errors_apart, errors_from_runs

# SEQUENCE_PYTHON names a second Python, such as one with SeQUeNCe 1.x.
PYTHONS = [sys.executable, *filter(None, [os.environ.get("SEQUENCE_PYTHON")])]
SHORT = {
    "duration_s": 0.4,
    "lead_s": 0.03,
    "lead_step_s": 0.003,
    "min_window_s": 0.03,
    "max_window_s": 0.06,
    "retry_s": 0.03,
    "min_size": 2,
}


@pytest.mark.parametrize("case", reference("metro"), ids=lambda case: case["name"])
def test_every_node_agrees_with_sequence(case):
    ours = evaluate({"kind": "metro", "memories": case["memories"]}, 3000)
    assert errors_apart(ours, case["mean"], np.array(case["run_sd"]) / np.sqrt(case["runs"])).max() < 4


@pytest.mark.parametrize("seed", range(4))
def test_the_kernel_agrees_with_the_plain_protocol(seed):
    rng = random.Random(seed)
    graph = nx.random_labeled_tree(rng.randint(3, 6), seed=seed)
    graph.add_edges_from(rng.sample(list(nx.non_edges(graph)), seed % 2))
    nx.set_edge_attributes(graph, {edge: rng.uniform(1, 5000) for edge in graph.edges}, "km")
    memories = [rng.randint(20, 80) for _ in graph]
    ours = evaluate({"kind": "metro", "topology": list(graph.edges(data="km")), "memories": memories}, 3000)
    assert errors_from_runs(ours, [plain.metro(graph, memories, rng, 20) for _ in range(200)]).max() < 4


def sequence_file():
    """A line of three routers and a branch, as SeQUeNCe's users write it."""
    sizes, fibres = (
        {"a.1": 9, "hub": 12, "c": 8, "d": 7},
        [("a.1", "hub", 9e3), ("hub", "c", 2e4), ("c", "d", 5e3)],
    )
    data = {
        "nodes": [
            {"name": name, "type": "QuantumRouter", "seed": 0, "memo_size": size}
            for name, size in sizes.items()
        ],
        "qconnections": [
            {"node1": a, "node2": b, "distance": m, "attenuation": 2e-4, "type": "meet_in_the_middle"}
            for a, b, m in fibres
        ],
        "cconnections": [{"node1": a, "node2": b, "delay": 1e9} for a in sizes for b in sizes if a < b],
    }
    Path("net.json").write_text(json.dumps(data))
    return {"kind": "metro", "topology": {"file": "net.json"}} | SHORT


@pytest.mark.extras
@pytest.mark.parametrize("python", PYTHONS)
def test_the_same_requests_are_accepted_and_rejected_on_sequence(python):
    native, rejected = sequence_file(), 0
    for seed in range(4):
        ours = qnetopt.evaluate({"simulator": native}, run_seed=seed)
        real = qnetopt.evaluate(
            {"simulator": native | {"engine": "sequence", "interpreter": python}}, run_seed=seed, jobs=1
        )
        assert real["utilities"] == ours["utilities"] and ours["objective"]["mean"] > 3
        _, accepted, refused = qnetopt.load({"simulator": native}).simulator.tallies({}, np.array([seed]))[0]
        for i, (node, own) in enumerate(ours["utilities"].items()):
            count = {
                name: real["metrics"][f"{name}.{node}"]["mean"]
                for name in ("accepted", "rejected", "served", "pairs")
            }
            assert count["rejected"] == refused[i]
            assert accepted[i] - count["accepted"] in (0, 1)  # the last approval may be on its way back
            assert count["served"] <= min(own["mean"], count["pairs"])
            rejected += count["rejected"]
        assert sum(own["mean"] for name, own in real["metrics"].items() if name.startswith("pairs")) > 0
    assert rejected > 10 and os.listdir() == ["net.json"]


@pytest.mark.extras
@pytest.mark.parametrize("python", PYTHONS)
def test_hardware_reaches_sequence_in_the_final_runs(python):
    experiment = {
        "simulator": sequence_file(),
        "parameters": {"memories": {"low": 6, "high": 9}},
        "budget": {"runs": 20},
        "final_runs": 1,
    }
    final = {"engine": "sequence", "interpreter": python, "utility": "pairs"}
    working, blind = (
        run(experiment, final_simulator=final | {"detector_efficiency": e})["best"] for e in (0.8, 0)
    )
    assert working["objective"]["mean"] > 0 == blind["objective"]["mean"]


@pytest.mark.extras
@pytest.mark.parametrize("python", PYTHONS)
def test_purified_pairs_count(python):
    """Every target is above a new pair's fidelity."""
    link = {"simulator.interpreter": python, "run_seed": 1}
    found = qnetopt.evaluate(CONFIGS / "sequence_link.yaml", {"memories": 8, "target_fidelity": 0.91}, **link)
    assert found["metrics"]["rate_hz"]["mean"] >= 50  # 100 on both versions; uncounted, it was 0
    simulator = sequence_file() | {
        "topology": [["a", "b", 5]],
        "memories": 12,
        "engine": "sequence",
        "utility": "served",
    }
    simulator |= {"memory_fidelity": 0.9, "min_fidelity": 0.91, "max_fidelity": 0.92}
    found = qnetopt.evaluate({"simulator": simulator}, **link)
    assert (
        found["objective"]["mean"] == sum(found["metrics"][f"completed.{node}"]["mean"] for node in "ab") > 3
    )


def test_a_sequence_file_gives_names_memories_and_delays():
    simulator = qnetopt.load({"simulator": sequence_file()}).simulator
    assert simulator.graph.nodes == ["a.1", "hub", "c", "d"] and simulator.given("memories") == [9, 12, 8, 7]
    assert simulator.routes.km == [9, 20, 5] and simulator.routes.delay_ns[0, 3] == 1e6


@pytest.mark.parametrize(
    ("settings", "parameters", "words"),
    [
        ({"utility": "pairs"}, {}, "engine: sequence"),
        ({}, {"swap_success": {"low": 0.1, "high": 1}}, "engine: sequence"),
        ({"topology": [[0, 1, 5], [2, 3, 5]]}, {}, "disconnected.*'2', '3'"),
        ({"topology": [[0, 0, 5]]}, {}, "'0' to itself"),
        ({"engine": "sequence", "memory_fidelity": 0.5}, {}, "memory_fidelity is 0.5, but must be above 0.5"),
        ({"engine": "sequence"}, {"swap_degradation": {"low": 0.4, "high": 1}}, "swap_degradation is 0.4"),
        ({"engine": "sequence", "memory_fidelity": 0.6, "min_fidelity": 0.55}, {}, "cannot purify"),
        ({"topology": []}, {}, "empty graph"),
        ({"memories": [30, 30]}, {}, "2 values. Give 9"),
        ({"memories": {"Argone": 30}}, {}, "names 'Argone'"),
    ],
)
def test_what_cannot_be_honoured_is_named(settings, parameters, words):
    with pytest.raises(qnetopt.InputError, match=words):
        qnetopt.load({"simulator": {"kind": "metro", "memories": 30} | settings, "parameters": parameters})
