"""Reliability with a stochastic polynomial chaos expansion."""

from functools import partial

from hpcrel.methods.stochastic import emulation
from hpcrel.surrogates.emulators import Spce

Options = emulation.Options
estimates = partial(emulation.on_a_fixed_design, Spce)
