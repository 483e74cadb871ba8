"""Synthetic problems with exact answers, written to trouble a surrogate method.

A shape is a function of standard normal z. The seed rotates it, hides it behind mixed marginals
and rescales g. A physical problem is written in its inputs' own units, and is only rescaled.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, stats
from scipy.special import ndtr

from hpcrel.inputs import Inputs

Floats = NDArray[np.float64]
NORMAL, PHI = stats.norm(), ndtr

_MARGINALS = (
    {"distribution": "normal", "mean": 2e11, "std": 1e10},
    {"distribution": "lognormal", "mean": 3e-4, "cov": 0.3},
    {"distribution": "gumbel", "mean": 2500, "cov": 0.15},
    {"distribution": "weibull", "mean": 40, "cov": 0.2},
    {"distribution": "exponential", "mean": 0.5},
)


@dataclass(frozen=True)
class Case:
    inputs: dict[str, Any]
    of_columns: Callable[[Floats], Floats]
    scale: float

    def __call__(self, **x: Floats) -> Floats:
        return self.scale * self.of_columns(np.column_stack([x[name] for name in self.inputs]))


@dataclass(frozen=True)
class Problem:
    difficulty: str
    dimension: int
    exact_pf: float
    g: Callable[[Floats], Floats]
    """Of an array with a row for each variable."""
    inputs: dict[str, Any] | None = None
    """None for a shape."""

    def case(self, seed: int) -> Case:
        rng, size = np.random.default_rng([seed, self.dimension]), self.dimension
        scale = 10 ** rng.uniform(-8, 8)
        if self.inputs is not None:
            return Case(self.inputs, lambda x: self.g(x.T), scale)
        counts = np.bincount(rng.integers(len(_MARGINALS), size=size))
        inputs = {f"x{i}": _MARGINALS[i] | {"size": int(n)} for i, n in enumerate(counts) if n}
        joint, turn = Inputs(inputs), np.linalg.qr(rng.standard_normal((size, size)))[0]
        return Case(inputs, lambda x: self.g(turn @ joint.to_normal(x).T), scale)


def mean_over(law: Any, function: Callable[[float], float]) -> float:
    """In pieces, so that the quadrature sees the tails and the kinks."""
    tails = 10.0 ** np.arange(-15, 0)
    edges = np.concatenate([law.ppf(tails), law.ppf([0.3, 0.5, 0.7]), law.isf(tails[::-1])])
    pieces = itertools.pairwise(edges)
    return sum(integrate.quad(lambda t: law.pdf(t) * function(t), *ends)[0] for ends in pieces)


def any_of(*betas: float) -> float:
    return -math.expm1(sum(math.log1p(-PHI(-beta)) for beta in betas))


def ripple(z: Floats) -> Floats:
    """Numerical noise: repeatable, and as good as an independent arcsine variable."""
    return np.sin(1e5 * z.sum(axis=0))


def _vector(distribution: str, size: int, **parameters: float) -> dict[str, Any]:
    return {"x": {"distribution": distribution, "size": size, **parameters}}


_ARCSINE = np.sin(np.pi * (np.arange(200) + 0.5) / 100)
_PARETO, _STRENGTH = stats.pareto(2.5), stats.lognorm(0.25, scale=60)
_WIND, _GLASS = stats.gumbel_r(20, 3), stats.weibull_min(9, scale=4e3)
_LINK = stats.weibull_min(6, scale=500)

DEVELOPMENT = {
    "one_variable": Problem(
        "one variable", 1, float(_LINK.cdf(50)), lambda x: x[0] - 50, {"x": _LINK}
    ),
    "even_odds": Problem("pf = 0.5", 3, 0.5, lambda z: z[0] + 0.5 * np.sin(z[1]) + 0.1 * z[2] ** 3),
    "remote": Problem("pf = 1e-10", 20, PHI(-6.36), lambda z: 1 - np.exp(0.4 * (z[0] - 6.36))),
    "two_sided": Problem("two regions, kink", 5, 2 * PHI(-4), lambda z: 4 - abs(z[0])),
    "hidden_modes": Problem(
        "three regions on unlike scales",
        10,
        any_of(3.5, 3.7, 3.9),
        lambda z: np.minimum.reduce([3.5 - z[0], 20 * (3.7 - z[1]), 0.05 * (3.9 - z[2])]),
    ),
    "hidden_in_many": Problem(
        "two regions on unlike scales",
        40,
        any_of(3.3, 3.4),
        lambda z: np.minimum(3.3 - z[0], 30 * (3.4 - z[1])),
    ),
    "corner": Problem(
        "intersection, kinks",
        6,
        PHI(-2) * PHI(-1.5) * PHI(-1),
        lambda z: np.maximum.reduce([2 - z[0], 1.5 - z[1], 1 - z[2]]),
    ),
    "jump": Problem(
        "jump",
        4,
        PHI(1) * PHI(-4) + PHI(-1) * PHI(-3.2),
        lambda z: 4 - z[0] - 0.8 * (z[1] > 1),
    ),
    "plateau": Problem(
        "flat until near failure",
        3,
        mean_over(NORMAL, lambda t: PHI(-3.5 - 0.2 * t * t)),
        lambda z: np.minimum(1, 3.5 - z[0] + 0.2 * z[1] ** 2),
    ),
    "pass_or_fail": Problem(
        "g is 1 or -1",
        4,
        mean_over(NORMAL, lambda t: PHI(-3 + 0.05 * t * t)),
        lambda z: np.where(3 - z[0] - 0.05 * z[1] ** 2 > 0, 1.0, -1.0),
    ),
    "explosive": Problem(
        "heavy-tailed g",
        8,
        mean_over(NORMAL, lambda t: PHI(-4.2 + 0.1 * t * t)),
        lambda z: 1 - np.exp(3 * (z[0] + 0.1 * z[1] ** 2 - 4.2)),
    ),
    "pareto_load": Problem(
        "heavy-tailed input",
        2,
        mean_over(_STRENGTH, _PARETO.sf),
        lambda x: x[0] - x[1],
        {"strength": _STRENGTH, "load": _PARETO},
    ),
    "noisy": Problem(
        "noise",
        5,
        float(PHI(-3.3 + 0.05 * _ARCSINE).mean()),
        lambda z: 3.3 - z[0] + 0.05 * ripple(z),
    ),
    "idle_inputs": Problem(
        "57 inputs of no effect",
        60,
        PHI(
            -math.log(9) / (math.sqrt(6 * math.log(1.0625)))
            - 0.5 * math.sqrt(math.log(1.0625) / 1.5)
        ),
        lambda x: 9 * x[7] - x[20] * x[41] ** 2,
        _vector("lognormal", 60, mean=1, cov=0.25),
    ),
    "all_around": Problem(
        "failure in every direction",
        5,
        float(stats.chi(5).sf(5)),
        lambda z: 5 - np.linalg.norm(z, axis=0),
    ),
    "four_corners": Problem(
        "four regions",
        3,
        mean_over(stats.halfnorm(), lambda t: 2 * PHI(-9 / t)),
        lambda z: 9 - abs(z[0] * z[1]),
    ),
    "exponential_sum": Problem(
        "curved in every variable",
        20,
        float(stats.gamma(20).cdf(7)),
        lambda x: x.sum(axis=0) - 7,
        _vector("exponential", 20, mean=1),
    ),
    "weakest_link": Problem(
        "eight regions, kinks",
        8,
        -math.expm1(8 * float(_LINK.logsf(100))),
        lambda x: x.min(axis=0) - 100,
        {f"link{i}": _LINK for i in range(8)},
    ),
    "wavy": Problem(
        "wavy limit state",
        2,
        mean_over(NORMAL, lambda t: PHI(-4 - math.sin(3 * t))),
        lambda z: 4 - z[0] + np.sin(3 * z[1]),
    ),
    "bowl": Problem(
        "curved in few directions of many",
        50,
        mean_over(stats.chi2(2), lambda s: PHI(-4 + 0.1 * s)),
        lambda z: 4 - z[0] - 0.1 * (z[1] ** 2 + z[2] ** 2),
    ),
    "island": Problem(
        "an island beside the main region",
        2,
        PHI(-3.4) + float(stats.ncx2(2, 3.8**2).cdf(0.8**2)),
        lambda z: np.minimum(3.4 - z[0], np.hypot(z[0] + 2.28, z[1] - 3.04) - 0.8),
    ),
    "many_loads": Problem(
        "300 variables",
        300,
        float(stats.gamma(300).sf(365)),
        lambda x: 365 - x.sum(axis=0),
        _vector("exponential", 300, mean=1),
    ),
}

# Not run until the method's design was settled.
HELD_OUT = {
    "four_modes": Problem(
        "four regions, kinks",
        20,
        any_of(3.6, 3.7, 3.9, 4.1),
        lambda z: np.minimum.reduce([3.6 - z[0], 2 * (3.7 - z[1]), 3.9 - z[2], 3 * (4.1 - z[3])]),
    ),
    "rounded": Problem(
        "g printed to few digits",
        3,
        mean_over(NORMAL, lambda t: PHI(-3.55 - 0.1 * t * t)),
        lambda z: np.round(2 * (3.8 - z[0] + 0.1 * z[1] ** 2)) / 2,
    ),
    "bounded": Problem(
        "bounded inputs",
        6,
        0.7**6 / math.factorial(6),
        lambda x: x.sum(axis=0) - 0.7,
        _vector("uniform", 6, lower=0, upper=1),
    ),
    "cubic": Problem(
        "two regions of one formula",
        4,
        mean_over(NORMAL, lambda t: PHI(-4.5 + 0.06 * t**3)),
        lambda z: 4.5 - z[0] - 0.06 * z[1] ** 3,
    ),
    "resonance": Problem(
        "a band of failure",
        3,
        PHI(-3) - PHI(-3.6),
        lambda z: 0.5 - 1 / (1 + ((z[0] - 3.3) / 0.3) ** 2),
    ),
    "wind_on_glass": Problem(
        "a ratio, idle inputs",
        12,
        mean_over(_WIND, lambda v: _GLASS.cdf(0.3 * v * v)),
        lambda x: x[0] / (0.3 * x[1] ** 2) - 1,
        {"glass": _GLASS, "wind": _WIND} | _vector("gumbel", 10, mean=1, cov=0.3),
    ),
    "wide_bowl": Problem(
        "slightly curved in every direction",
        100,
        mean_over(stats.chi2(99), lambda s: PHI(-5.5 + 0.02 * s)),
        lambda z: 5.5 - z[0] - 0.02 * (z[1:] ** 2).sum(axis=0),
    ),
    "trapdoor": Problem(
        "a region with no slope towards it",
        4,
        any_of(3.5, 3.6),
        lambda z: np.where(z[1] > 3.6, -1.0, 3.5 - z[0]),
    ),
    "noisy_curve": Problem(
        "noise and curvature",
        12,
        mean_over(NORMAL, lambda t: PHI(-4.5 - 0.15 * t * t + 0.03 * _ARCSINE).mean()),
        lambda z: np.sinh((4.5 - z[0] + 0.15 * z[1] ** 2 + 0.03 * ripple(z)) / 2),
    ),
    "cone": Problem(
        "a kink at the design point",
        7,
        mean_over(stats.chi(3), lambda r: PHI(-3 - 0.6 * r)),
        lambda z: 3 - z[0] + 0.6 * np.linalg.norm(z[1:4], axis=0),
    ),
    "thousand": Problem(
        "1,000 variables, two regions",
        1000,
        2 * PHI(-3.3),
        lambda x: 3.3 - abs(x.sum(axis=0)) / math.sqrt(1000),
        _vector("normal", 1000, mean=0, std=1),
    ),
}
