"""Stationary correlation functions (Rasmussen and Williams 2006, section 4.2).

Each is a function k(s) of the squared distance s between points divided by their length scales.
Its slope is -2 dk/ds, so the derivative by the log of one length scale is the slope times that
variable's share of s.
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
class Kernel:
    """Two functions that each overwrite a flat array of squared distances."""

    to_correlation: Callable[[Floats], None]
    to_slope: Callable[[Floats], None]


KERNELS = {
    "gaussian": Kernel(_gaussian, _gaussian),
    "matern32": Kernel(_matern32, _matern32_slope),
    "matern52": Kernel(_matern52, _matern52_slope),
}


class Sites:
    """Points laid out so that one matrix product gives the squared distances to them."""

    def __init__(self, points: Floats, lengths: Floats, kernel: str) -> None:
        self.scaled = points / lengths
        self._inverse_lengths, self._kernel = 1 / lengths, kernel
        norms = np.einsum("ij,ij->i", self.scaled, self.scaled)
        self._columns = np.vstack([-2 * self.scaled.T, np.ones(len(points)), norms])

    def correlations(self, points: Floats) -> Floats:
        """One row per point and one column per site."""
        matrix = self.squared_distances(points)
        KERNELS[self._kernel].to_correlation(matrix.reshape(-1))
        return matrix

    def slopes(self, points: Floats) -> Floats:
        matrix = self.squared_distances(points)
        KERNELS[self._kernel].to_slope(matrix.reshape(-1))
        return matrix

    def correlation_columns(self, points: Floats) -> Floats:
        """The transpose of `correlations`, in C order."""
        matrix = self._columns.T @ self._rows(points).T
        KERNELS[self._kernel].to_correlation(matrix.reshape(-1))
        return matrix

    def squared_distances(self, points: Floats) -> Floats:
        distances: Floats = self._rows(points) @ self._columns
        return distances

    def _rows(self, points: Floats) -> Floats:
        rows = np.empty((len(points), len(self._columns)))
        scaled = np.multiply(points, self._inverse_lengths, out=rows[:, :-2])
        rows[:, -2] = np.einsum("ij,ij->i", scaled, scaled)
        rows[:, -1] = 1
        return rows
