"""Emulators of stochastic simulators (Pires et al. 2024): the law of y at each x."""

from hpcrel.surrogates.emulators.emulator import Emulator, Glam, Spce, load_emulator
from hpcrel.surrogates.emulators.estimate import FailureEstimate

__all__ = ["Emulator", "FailureEstimate", "Glam", "Spce", "load_emulator"]
