"""Polynomial trends, and the choice of the richest one that the data can support."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from hpcrel._arrays import Floats

TRENDS = ("constant", "linear", "quadratic", "full-quadratic")
"""Each contains those before it."""

_SPARE_POINTS = 3  # beyond the number of terms; with fewer, the variance is a guess
_SPARE_POINTS_IF_EXACT = 2
_DEPENDENT = 1e-7  # the share of a term that must be left once the earlier terms are taken out


@dataclass(frozen=True)
class Trend:
    """A polynomial's terms, in the order 1, z_i, z_i^2, z_i z_j."""

    name: str
    dimension: int

    @property
    def size(self) -> int:
        d = self.dimension
        return (1, 1 + d, 1 + 2 * d, (d + 1) * (d + 2) // 2)[TRENDS.index(self.name)]

    def basis(self, z: Floats) -> Floats:
        terms = [np.ones((len(z), 1))]
        if self.size > 1:
            terms.append(z)
        if self.size > 1 + self.dimension:
            terms.append(z * z)
        if self.size > 1 + 2 * self.dimension:
            first, second = np.triu_indices(self.dimension, 1)
            terms.append(z[:, first] * z[:, second])
        return np.hstack(terms)

    def evaluate(self, z: Floats, coefficients: Floats) -> Floats:
        """`basis(z) @ coefficients`, without building the basis."""
        d = self.dimension
        linear, square, cross = np.split(coefficients[1:], [d, 2 * d])
        values = np.full(len(z), coefficients[0])
        if linear.size:
            values += z @ linear
        if cross.size:
            form = np.diag(square)
            form[np.triu_indices(d, 1)] = cross
            values += np.einsum("ij,ij->i", z @ form, z)
        elif square.size:
            values += (z * z) @ square
        return values


@dataclass(frozen=True)
class Regression:
    """An ordinary least-squares fit, whose basis is `orthonormal @ triangle`."""

    trend: Trend
    orthonormal: Floats
    triangle: Floats
    coefficients: Floats
    residuals: Floats
    exact: bool
    """Nothing but rounding is left, and there are enough points for that to mean something."""

    @property
    def spare_points(self) -> int:
        return len(self.residuals) - self.trend.size


def richest_regression(name: str, z: Floats, y: Floats, rounding: float) -> Regression:
    """Fits the trend `name`, or else the next simpler one that the points determine."""
    for candidate in TRENDS[TRENDS.index(name) : 0 : -1]:
        trend = Trend(candidate, z.shape[1])
        if trend.size == 1 or len(y) < trend.size + _SPARE_POINTS_IF_EXACT:
            continue
        fit = _regress(trend, z, y, rounding)
        if fit is not None and (fit.exact or fit.spare_points >= _SPARE_POINTS):
            return fit
    constant = _regress(Trend("constant", z.shape[1]), z, y, rounding)
    assert constant is not None  # a single column of ones has full rank
    return constant


def _regress(trend: Trend, z: Floats, y: Floats, rounding: float) -> Regression | None:
    """None if the terms are linearly dependent at these points."""
    basis = trend.basis(z)
    orthonormal, triangle = np.linalg.qr(basis)
    if (np.abs(np.diag(triangle)) <= _DEPENDENT * np.linalg.norm(basis, axis=0)).any():
        return None
    projection = orthonormal.T @ y
    residuals = y - orthonormal @ projection
    spare = len(y) - trend.size
    exact = spare >= _SPARE_POINTS_IF_EXACT and bool(residuals @ residuals <= spare * rounding**2)
    coefficients = solve_triangular(triangle, projection)
    return Regression(trend, orthonormal, triangle, coefficients, residuals, exact)
