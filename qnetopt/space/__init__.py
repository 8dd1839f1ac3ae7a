"""Parameters, the region that rules on them leave, and the map to and from the unit cube."""

from qnetopt.space.parameters import Axis, Parameter
from qnetopt.space.rules import Condition, Curve, Rule
from qnetopt.space.space import Space

__all__ = ["Axis", "Condition", "Curve", "Parameter", "Rule", "Space"]
