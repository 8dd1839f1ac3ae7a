"""A network as the flat arrays that the kernel reads. Each is linear in the network's size."""

from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.simulators.topology import Graph

PADDING = 8


class Layout(NamedTuple):
    ends: Array  # node i owns the channel ends ends[i] to ends[i + 1]
    channels: Array  # the two ends of each channel
    near: Array  # each node with its physical neighbours, padded with itself to whole rows
    near_rows: Array  # node i owns the rows near_rows[i] to near_rows[i + 1]
    users: Array


def lay_out(graph: Graph, users: list[int]) -> Layout:
    neighbours = graph.neighbours()
    ends = np.cumsum([0, *map(len, neighbours)], dtype=np.int64)
    end_of = {
        (node, other): ends[node] + i
        for node, neighbour in enumerate(neighbours)
        for i, other in enumerate(neighbour)
    }
    near = [
        neighbour + [node] * (PADDING - len(neighbour) % PADDING) for node, neighbour in enumerate(neighbours)
    ]
    return Layout(
        ends,
        np.array([[end_of[a, b], end_of[b, a]] for a, b in graph.edges], np.int64),
        np.array([node for row in near for node in row], np.int16).reshape(-1, PADDING),
        np.cumsum([0, *map(len, near)], dtype=np.int64) // PADDING,
        np.array(users, np.int64),
    )
