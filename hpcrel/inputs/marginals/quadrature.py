"""Moments of a marginal, by Gauss-Hermite quadrature in standard normal space."""

import math
from functools import cache

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.inputs.marginals.common import Marginal

_ORDER = 128


def mean_of(marginal: Marginal) -> float:
    """NaN if the tails are too heavy for a mean."""
    nodes, weights = _rule()
    x = marginal.to_physical(nodes)
    return math.fsum(weights * x) if _converges(np.abs(x)) else math.nan


def hermite_coefficients(marginal: Marginal) -> Floats | None:
    """Of (x - mean) / std in orthonormal Hermite polynomials of u; None without a variance."""
    nodes, weights = _rule()
    x = marginal.to_physical(nodes)
    x = x - x[_ORDER // 2]
    if not _converges(x**2):
        return None
    coefficients = np.zeros(_ORDER)
    previous, polynomial = np.zeros(_ORDER), np.ones(_ORDER)
    for k in range(1, _ORDER):
        following = (nodes * polynomial - math.sqrt(k - 1) * previous) / math.sqrt(k)
        previous, polynomial = polynomial, following
        coefficients[k] = math.fsum(weights * x * polynomial)
    return coefficients / math.hypot(*coefficients)


@cache
def _rule() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(_ORDER)
    return nodes, weights / weights.sum()


def _converges(integrand: Floats) -> bool:
    nodes, weights = _rule()
    terms = weights * integrand
    return bool(np.isfinite(terms).all() and terms[np.abs(nodes) > 18].sum() < 1e-6 * terms.sum())
