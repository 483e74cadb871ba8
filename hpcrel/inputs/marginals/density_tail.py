"""A distribution's upper tail, integrated from its density.

Many of scipy's distributions compute the tail as 1 - cdf, which is 0 beyond u = 8.3. Their
densities hold much further out.
"""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from hpcrel._arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
# Cells grow geometrically: slowly at first for light tails, then faster for power laws.
_LOG_DISTANCES = np.concatenate([np.arange(0, 8, 1 / 32), np.arange(8, 700, 1 / 2)])
_CELLS_AT_ONCE = 32
_LOG_UNDERFLOW = -740.0
_NEWTON_STEPS = 5


class DensityTail:
    def __init__(
        self, log_density: Callable[[Floats], Floats], start: float, end: float, width: float
    ) -> None:
        """The tail from `start` to `end`; `width` is a typical length in it."""
        self._log_density = log_density
        if math.isinf(end):
            knots = start + width * np.expm1(_LOG_DISTANCES)
        else:
            knots = np.append(start, end - (end - start) * np.exp(-_LOG_DISTANCES[1:]))
        knots = np.unique(knots[np.isfinite(knots)])
        cells = self._cells_until_underflow(knots)
        self._knots = knots[: len(cells) + 1]
        self._log_beyond = np.append(np.logaddexp.accumulate(cells[::-1])[::-1], -np.inf)

    @property
    def log_total(self) -> float:
        return float(self._log_beyond[0])

    def log_beyond(self, x: Floats) -> Floats:
        """The logarithm of the probability above x."""
        x = np.minimum(x, self._knots[-1])
        right = np.searchsorted(self._knots, x).clip(max=len(self._knots) - 1)
        rest_of_cell = self._log_between(x, self._knots[right])
        return np.asarray(np.logaddexp(self._log_beyond[right], rest_of_cell))

    def quantile(self, log_beyond: Floats) -> Floats:
        """The inverse of `log_beyond`."""
        cell = (np.searchsorted(-self._log_beyond, -log_beyond) - 1).clip(0, len(self._knots) - 2)
        left, right = self._knots[cell], self._knots[cell + 1]
        at_left, at_right = self._log_beyond[cell], self._log_beyond[cell + 1]
        x: Floats = left + (right - left) * (at_left - log_beyond) / (at_left - at_right)
        for _ in range(_NEWTON_STEPS):
            reached = self.log_beyond(x)
            step = (reached - log_beyond) * np.exp(reached - self._log_density(x))
            x = np.clip(np.where(np.isfinite(step), x + step, x), left, right)
        return x

    def _cells_until_underflow(self, knots: Floats) -> Floats:
        cells = np.empty(0)
        for first in range(0, len(knots) - 1, _CELLS_AT_ONCE):
            edges = knots[first : first + _CELLS_AT_ONCE + 1]
            cells = np.append(cells, self._log_between(edges[:-1], edges[1:]))
            if (spent := ~(np.abs(cells) < -_LOG_UNDERFLOW)).any():
                return cells[: spent.argmax()]
        return cells

    def _log_between(self, left: Floats, right: Floats) -> Floats:
        half = (right - left) / 2
        terms = self._log_density(left + half * (1 + _NODES[:, None])) + np.log(_WEIGHTS)[:, None]
        return np.asarray(reduce(np.logaddexp, terms) + np.log(half))
