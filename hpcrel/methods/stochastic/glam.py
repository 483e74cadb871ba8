"""Reliability with a generalized lambda model."""

from functools import partial

from hpcrel.methods.stochastic import emulation
from hpcrel.surrogates.emulators import Glam

Options = emulation.Options
estimates = partial(emulation.on_a_fixed_design, Glam)
