"""Marginals, correlation and random fields, mapped to and from standard normal space."""

from hpcrel.inputs.field import RandomField
from hpcrel.inputs.joint import Inputs
from hpcrel.inputs.variable import Variable

__all__ = ["Inputs", "RandomField", "Variable"]
