"""External solvers: a program that runs once for each point, in a folder of its own."""

from hpcrel.models.command.options import Command, CommandOptions
from hpcrel.models.command.simulator import CommandSimulator, storing_in

__all__ = ["Command", "CommandOptions", "CommandSimulator", "storing_in"]
