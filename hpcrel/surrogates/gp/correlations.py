"""Stationary correlation functions (Rasmussen and Williams 2006, section 4.2).

Each is a function k(s) of the squared distance s between points divided by their length scales.
Its slope is -2 dk/ds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcrel._arrays import Floats
from hpcrel._compiled import compiled

_LOG2_E = 1 / math.log(2)
_LN2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_FLATTEST = 100.0  # exp(-100) is as good as zero, and keeps slow subnormal numbers out of LAPACK


@compiled(fastmath={"contract"}, forceinline=True)
def _decay(a: float) -> float:
    """exp(-a) for a >= 0, to rounding. Unlike a call to libm, it lets the loops vectorise."""
    a = min(a, _FLATTEST)
    halvings = np.int32(a * _LOG2_E + 0.5)
    rest = halvings * _LN2 - a
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    power_of_two: float = np.int64((1023 - np.int64(halvings)) << 52).view(np.float64)
    return series * power_of_two


@compiled(fastmath={"contract"}, forceinline=True)
def _root(s: float) -> float:
    """Rounding can leave a squared distance just below zero."""
    return min(math.sqrt(max(s, 0.0)), _FLATTEST)


@compiled(fastmath={"contract"})
def _gaussian(s: Floats) -> None:
    for i in range(s.size):
        s[i] = _decay(0.5 * max(s[i], 0.0))


@compiled(fastmath={"contract"})
def _matern32(s: Floats) -> None:
    for i in range(s.size):
        a = _root(3 * s[i])
        s[i] = (1 + a) * _decay(a)


@compiled(fastmath={"contract"})
def _matern32_slope(s: Floats) -> None:
    for i in range(s.size):
        s[i] = 3 * _decay(_root(3 * s[i]))


@compiled(fastmath={"contract"})
def _matern52(s: Floats) -> None:
    for i in range(s.size):
        a = _root(5 * s[i])
        s[i] = (1 + a * (1 + a * (1 / 3))) * _decay(a)


@compiled(fastmath={"contract"})
def _matern52_slope(s: Floats) -> None:
    for i in range(s.size):
        a = _root(5 * s[i])
        s[i] = 5 / 3 * (1 + a) * _decay(a)


@dataclass(frozen=True)
class Correlation:
    """Two functions that each overwrite a flat array of squared distances."""

    to_correlation: Callable[[Floats], None]
    to_slope: Callable[[Floats], None]


CORRELATIONS = {
    "gaussian": Correlation(_gaussian, _gaussian),
    "matern32": Correlation(_matern32, _matern32_slope),
    "matern52": Correlation(_matern52, _matern52_slope),
}


class Sites:
    """Points laid out so that one matrix product gives the squared distances to them."""

    def __init__(self, points: Floats) -> None:
        norms = np.einsum("ij,ij->i", points, points)
        self._rows = np.column_stack([-2 * points, np.ones(len(points)), norms])

    def squared_distances(self, points: Floats) -> Floats:
        """A row for each site, and a column for each point."""
        norms = np.einsum("ij,ij->i", points, points)
        distances: Floats = self._rows @ np.column_stack([points, norms, np.ones(len(points))]).T
        return distances
