"""Sample averages, their errors, and how well those errors are themselves known."""

import math
from typing import NamedTuple

import numpy as np

from hpcrel._arrays import Floats


class Average(NamedTuple):
    value: float
    cov: float
    """Infinite where the samples say nothing about the error."""
    degrees: float = math.inf
    """Degrees of freedom of the CoV: few if a handful of samples make up most of the variance."""

    def times(self, *factors: "Average") -> "Average":
        """The product of independent averages. Degrees add by Welch and Satterthwaite's rule."""
        parts = (self, *factors)
        value = math.prod(part.value for part in parts)
        if not all(part.cov < 1e6 for part in parts):
            return Average(value, math.inf)
        variance = math.expm1(sum(math.log1p(part.cov**2) for part in parts))
        doubt = sum(part.cov**4 / part.degrees for part in parts)
        return Average(value, math.sqrt(variance), variance**2 / doubt if doubt else math.inf)


def from_errors(value: float, errors: Floats) -> Average:
    """`errors` are the independent samples' contributions to the relative error of `value`."""
    count, squares = len(errors), errors**2
    total = float(squares.sum())
    if count < 2:
        return Average(value, math.inf)
    scatter = float(np.sum((squares / total - 1 / count) ** 2)) if total else 0.0
    degrees = min(count - 1, 2 / scatter) if scatter else count - 1
    return Average(value, math.sqrt(total * count / (count - 1)), degrees)


def ratio_errors(numerators: Floats, denominators: Floats) -> Floats:
    return numerators / float(numerators.sum()) - denominators / float(denominators.sum())


def ratio(numerators: Floats, denominators: Floats) -> Average:
    """The ratio of two sums over independent samples, with its CoV by the delta method."""
    above, below = float(numerators.sum()), float(denominators.sum())
    if above <= 0 or below <= 0:
        return Average(0.0 if above <= 0 else math.inf, math.inf)
    return from_errors(above / below, ratio_errors(numerators, denominators))


def mean(samples: Floats) -> Average:
    return ratio(samples, np.ones(len(samples)))
