"""Networks: inline, generated, shipped, or read from the files that people have."""

from qnetopt.simulators.topology.graph import Graph
from qnetopt.simulators.topology.spec import Networked, Topology

__all__ = ["Graph", "Networked", "Topology"]
