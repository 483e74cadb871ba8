"""External solvers: a program that runs once for each point, in a folder of its own."""

from hpcrel.models.command.model import CommandModel, storing_in
from hpcrel.models.command.options import Command, CommandOptions

__all__ = ["Command", "CommandModel", "CommandOptions", "storing_in"]
