"""The standard normal probability beyond several planes, or beyond one paraboloid."""

import math

import numpy as np
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import ndtr, ndtri

from hpcrel._arrays import Floats


def union_bounds(betas: Floats, alphas: Floats) -> tuple[float, float]:
    """Ditlevsen's (1979) bounds on the probability that `alpha . u >= beta` for some row."""
    order = np.argsort(betas)
    betas, alphas = betas[order], alphas[order]
    lower = upper = 0.0
    for i, beta in enumerate(betas):
        shared = [_both(beta, betas[j], float(alphas[i] @ alphas[j])) for j in range(i)]
        lower += max(0.0, float(ndtr(-beta)) - sum(shared))
        upper += max(0.0, float(ndtr(-beta)) - max(shared, default=0.0))
    return min(lower, 1.0), min(upper, 1.0)


def _both(a: float, b: float, correlation: float) -> float:
    """The probability beyond two planes, by Plackett's (1954) integral over the correlation."""

    def density(angle: float) -> float:
        return math.exp(-((a - b * math.sin(angle)) ** 2 / math.cos(angle) ** 2 + b * b) / 2)

    end = math.asin(max(-1.0, min(1.0, correlation)))
    integral = quad(density, 0, end, epsabs=1e-8 * ndtr(-max(a, b)))[0]
    return max(0.0, float(ndtr(-a) * ndtr(-b) + integral / (2 * math.pi)))


def paraboloid_beta(beta: float, curvatures: Floats) -> float:
    """The beta of a plane with as much probability beyond it as `z = beta + sum(k y^2) / 2`."""
    beyond, before = _beyond(beta, curvatures), _beyond(-beta, -curvatures)
    return float(-ndtri(beyond) if beyond < before else ndtri(before))


def _beyond(beta: float, curvatures: Floats) -> float:
    """Exact, by inverting the moment generating function through its saddle (Tvedt 1990)."""

    def exponent(s: complex) -> complex:
        return complex(s * s / 2 - s * beta - np.log(1 + curvatures * s).sum() / 2 - np.log(s))

    furthest = 1 / max(1e-2, -float(curvatures.min(initial=0.0)))
    saddle = float(minimize_scalar(lambda s: exponent(s).real, bounds=(0, furthest)).x)
    peak = exponent(saddle).real
    integral = quad(lambda t: np.exp(exponent(complex(saddle, t)) - peak).real, 0, 10, limit=200)[0]
    return max(math.exp(peak) * integral / math.pi, 1e-300)
