"""Sample averages with their error."""

import math
from typing import NamedTuple

import numpy as np

from hpcrel._arrays import Floats


class Average(NamedTuple):
    value: float
    cov: float
    """Infinite where the samples say nothing about the error."""


def ratio(numerators: Floats, denominators: Floats) -> Average:
    """The ratio of two sums over independent samples, with its CoV by the delta method."""
    count, above, below = len(numerators), float(numerators.sum()), float(denominators.sum())
    if above <= 0 or below <= 0:
        return Average(0.0 if above <= 0 else math.inf, math.inf)
    residuals = numerators / above - denominators / below
    variance = float(np.sum(residuals**2)) * count / (count - 1) if count > 1 else math.inf
    return Average(above / below, math.sqrt(variance))
