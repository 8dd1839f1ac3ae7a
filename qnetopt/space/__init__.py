"""Parameters, constraints, and the map to and from the unit cube."""

from qnetopt.space.parameters import Axis, Parameter
from qnetopt.space.rules import Constraint
from qnetopt.space.space import Space

__all__ = ["Axis", "Constraint", "Parameter", "Space"]
