import random

import networkx as nx
import numpy as np
import pytest

from qnetopt.simulators.compiled import nth_bit_by_table
from tests.helpers import evaluate, reference
from tests.simulators import plain
from tests.simulators.agreement import errors_apart, errors_from_runs


@pytest.mark.parametrize("case", reference("continuous"), ids=lambda case: case["name"])
def test_every_node_agrees_with_the_authors_program(case):
    settings = {"kind": "continuous", "topology": {"edges": case["edges"]}, "q_swap": case["q_swap"]}
    assert errors_apart(evaluate(settings | case["settings"], 300), case["mean"], case["sem"]).max() < 4


@pytest.mark.parametrize("seed", range(6))
def test_the_kernel_agrees_with_the_plain_protocol(seed):
    rng = random.Random(seed)
    graph = nx.random_labeled_tree(rng.randint(3, 6), seed=seed)
    graph.add_edges_from(rng.sample(list(nx.non_edges(graph)), seed % 2))
    settings = {name: rng.uniform(0.5, 1) for name in ("p_gen", "p_swap")} | {"p_cons": rng.uniform(0, 0.4)}
    settings |= {"cutoff": rng.randint(3, 12), "max_hops": rng.randint(2, 5), "slots": 120, "warmup": 20}
    settings["qubits_per_channel"] = rng.randint(1, 4)
    if seed == 4:  # more qubits at a node than one vector comparison covers
        settings |= {"qubits_per_channel": 35, "cutoff": 40, "p_cons": 0.05, "slots": 70}
    if seed == 5:  # more neighbours than one row holds
        graph = nx.star_graph(9)
    q_swap = [rng.random() for _ in graph]
    ours = evaluate(
        {"kind": "continuous", "topology": {"edges": list(graph.edges)}, "q_swap": q_swap} | settings, 1000
    )
    assert (
        errors_from_runs(ours, [plain.continuous(graph, q_swap, rng, **settings) for _ in range(40)]).max()
        < 4
    )


def test_the_last_slot_has_the_same_mean_and_more_noise():
    settings = {"kind": "continuous", "topology": "tree20", "q_swap": 0.5, "users": "leaves"}
    average, last = (evaluate(settings | {"measure": m}, 300)["objective"] for m in ("average", "last_slot"))
    assert abs(average["mean"] - last["mean"]) < 4 * last["sem"] and last["sem"] > 5 * average["sem"]


@pytest.mark.parametrize(("name", "case"), [("tree20", "tree20_mixed"), ("tree100", "tree100_half")])
def test_the_shipped_trees_are_the_papers(name, case):
    edges = next(own["edges"] for own in reference("continuous") if own["name"] == case)
    shipped, given = (
        evaluate({"kind": "continuous", "topology": t, "q_swap": 0.5}, 2) for t in (name, edges)
    )
    assert shipped["utilities"] == given["utilities"]


def test_nodes_keep_their_names_and_numbers_their_order():
    for edges, users in [([["b", "NO"], ["NO", "a"]], ["b", "a"]), ([[10, 2], [2, 9]], ["9", "10"])]:
        assert (
            list(
                evaluate({"kind": "continuous", "topology": edges, "q_swap": 1, "users": "leaves"}, 2)[
                    "utilities"
                ]
            )
            == users
        )


def test_finding_a_bit_on_processors_without_the_instruction():
    for bits in np.random.default_rng(0).integers(1, 2**32, 100).tolist():
        positions = [i for i in range(32) if bits >> i & 1]
        assert [nth_bit_by_table(bits, n) for n in range(len(positions))] == positions
