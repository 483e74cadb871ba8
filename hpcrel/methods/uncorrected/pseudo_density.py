"""Metropolis-Hastings chains on a density whose mode is the limit state, inside a box."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpcrel._arrays import Bools, Floats

Shape = Literal["exponential", "gaussian", "cauchy", "triangular", "uniform"]

# The log of each pseudo-density, against abs(g) / width.
_LOG_DENSITIES: dict[Shape, Callable[[Floats], Floats]] = {
    "exponential": lambda t: -t,
    "gaussian": lambda t: -(t**2) / 2,
    "cauchy": lambda t: -np.log1p(t**2),
    "triangular": lambda t: np.log(np.maximum(1 - t, 0.0)),
    "uniform": lambda t: np.where(t <= 1, 0.0, -np.inf),
}


@dataclass
class Chains:
    """The states `u` and `g` of parallel chains, one a row."""

    u: Floats
    g: Floats
    shape: Shape
    width: float
    step: float
    box: float

    def advance(
        self, model: Callable[[Floats], Floats], most_calls: int, rng: np.random.Generator
    ) -> Bools:
        """Make one step of each chain, and say which moved."""
        proposals = self.u + self.step * rng.uniform(-1, 1, self.u.shape)  # eq. 6
        # The density is zero outside the box; without one it could not be normalised.
        tried = np.flatnonzero((np.abs(proposals) <= self.box).all(axis=1))[:most_calls]
        moved = np.zeros(len(self.g), dtype=bool)
        if len(tried):
            g = model(proposals[tried])
            accepted = self._accepts(self.g[tried], g, rng)
            moved[tried] = accepted
            self.u[moved], self.g[moved] = proposals[moved], g[accepted]
        return moved

    def _accepts(self, current: Floats, proposed: Floats, rng: np.random.Generator) -> Bools:
        log_density = _LOG_DENSITIES[self.shape]
        current, proposed = np.abs(current), np.abs(proposed)
        with np.errstate(all="ignore"):
            log_ratio = log_density(proposed / self.width) - log_density(current / self.width)
        # A move towards the limit state always passes, even where the density is still zero.
        return (proposed <= current) | (log_ratio >= -rng.standard_exponential(len(current)))
