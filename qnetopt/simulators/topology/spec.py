"""The `topology` setting."""

from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from qnetopt.common import limits
from qnetopt.common.digests import short_hash
from qnetopt.common.errors import InputError, shown, suggest, under
from qnetopt.common.settings import Count, File, Integer, Name, Number, Settings
from qnetopt.simulators.interface import Kernel
from qnetopt.simulators.topology.files import read_graph
from qnetopt.simulators.topology.graph import Draft, Graph

Shipped = Literal["chicago", "three_users", "tree20", "tree100"]
_SOURCES = ("name", "edges", "file", "chain", "ring", "grid", "balanced_tree", "random_tree")


class BalancedTree(Settings):
    branching: Count
    depth: Count


class RandomTree(Settings):
    nodes: Count
    seed: Integer = Field(0, ge=0)


class Topology(Settings):
    """Give one source. A plain string is a shipped network's name or a file's path."""

    name: Shipped | None = None
    """One of the paper's networks."""
    edges: list[list[Any]] | None = None
    """Rows of `[a, b]` or `[a, b, km]`."""
    file: File | None = None
    """An edge list, CSV, GML, GraphML, SNDlib, node-link JSON or SeQUeNCe JSON file."""
    chain: Count | None = None
    """This many nodes in a line."""
    ring: Count | None = Field(None, ge=3)
    """This many nodes in a circle."""
    grid: list[Count] | None = Field(None, min_length=2, max_length=2)
    """`[rows, columns]`, numbered row by row."""
    balanced_tree: BalancedTree | None = None
    """`{branching: 2, depth: 3}`, with node 0 as the root."""
    random_tree: RandomTree | None = None
    """`{nodes: 50, seed: 0}`, uniform among labelled trees."""
    nodes: list[Name] | None = None
    """With `edges`: every node's name, in the order of per-node settings."""
    delays_ms: list[list[Any]] | None = None
    """With `edges`: rows of `[a, b, ms]`, the one-way classical delay."""
    length_km: Number | None = Field(None, ge=0)
    """The length of every edge that has none."""
    header: bool | None = None
    """With a table in `file`: whether its first row is a header, where that is unclear."""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, data: Any) -> Any:
        if isinstance(data, list):
            return {"edges": data}
        if not isinstance(data, str | Path):
            return data
        if Path(data).suffix or "/" in str(data):
            return {"file": data}
        if str(data).lower() not in get_args(Shipped):
            raise ValueError(f"must be a file or a shipped network. {suggest(data, get_args(Shipped))[:-1]}")
        return {"name": str(data).lower()}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(getattr(self, source) is not None for source in _SOURCES) != 1:
            raise ValueError(f"must have exactly one of {', '.join(_SOURCES)}")
        for key, source in [("nodes", "edges"), ("delays_ms", "edges"), ("header", "file")]:
            if getattr(self, key) is not None and getattr(self, source) is None:
                raise ValueError(f"may have {key} only together with {source}")
        return self

    def build(self) -> Graph:
        """Return the network, from whichever source is given."""
        path = Path(__file__).with_name("data") / f"{self.name}.json" if self.name else self.file
        if path:
            return read_graph(path, self.header, self.length_km)
        draft = Draft()
        if self.nodes is not None:
            with under("nodes"):
                draft.declare(self.nodes)
        if self.edges is None:
            for a, b in self._generate():
                draft.edge(a, b)
        for i, row in enumerate(self.edges or []):
            with under("edges", i):
                if len(row) not in (2, 3):
                    raise InputError(f"is {shown(row)}. Write [a, b] or [a, b, km].")
                draft.edge(*row)
                if draft.loops:  # in a file it may be the data's own, but here it is a slip
                    raise InputError(f"joins {shown(draft.loops[0])} to itself. Remove that self-loop.")
        draft.closed = True
        for i, row in enumerate(self.delays_ms or []):
            with under("delays_ms", i):
                if len(row) != 3:
                    raise InputError(f"is {shown(row)}. Write [a, b, ms].")
                draft.delay(*row)
        return draft.finish(self.length_km)

    def _generate(self) -> list[tuple[int, int]]:
        if tree := self.balanced_tree:
            levels = range(min(tree.depth, limits.NODES if tree.branching == 1 else 20) + 1)
            size = _within_limit(sum(tree.branching**level for level in levels))
            return [((child - 1) // tree.branching, child) for child in range(1, size)]
        if self.random_tree:
            import networkx as nx

            size = _within_limit(self.random_tree.nodes)
            code = np.random.RandomState(self.random_tree.seed % 2**32).randint(size, size=max(size - 2, 0))
            return list(nx.from_prufer_sequence(code.tolist()).edges) if size > 1 else []
        rows, columns = self.grid or (1, self.chain or self.ring or 0)
        size = _within_limit(rows * columns)
        across = [(i - 1, i) for i in range(size) if i % columns]
        down = [(i - columns, i) for i in range(columns, size)]
        closing = [(0, size - 1)] if self.ring else []
        return across + down + closing


def _within_limit(size: int) -> int:
    if size > limits.NODES:
        raise InputError(f"has more nodes than the limit of {limits.NODES:,}.")
    return size


class Networked(Kernel):
    """A simulator with a topology and per-node settings."""

    topology: Topology
    """The network: see Topology."""

    @cached_property
    def graph(self) -> Graph:
        with under("topology"):
            return self.topology.build()

    def labels(self, name: str) -> list[str]:
        return self.graph.nodes

    def identity(self) -> dict[str, Any]:
        """Return what decides the outputs. A file counts by its network, not by its comments or layout."""
        if not self.topology.file:
            return super().identity()
        graph = self.graph
        network = [graph.nodes, graph.edges, graph.km, sorted(graph.delays_ms.items()), graph.memories]
        return super().identity() | {"topology": {"file": f"network {short_hash(network, 16)}"}}

    def network(self) -> dict[str, Any]:
        return {"nodes": self.graph.nodes, "edges": self.graph.edges}
