"""What a search is for: the objective and the rules, and their estimates from a point's outputs."""

from qnetopt.goal.goal import Goal
from qnetopt.goal.outputs import Outputs

__all__ = ["Goal", "Outputs"]
