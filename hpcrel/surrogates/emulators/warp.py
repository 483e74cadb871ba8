"""A shifted logarithm of the response, log(1 + bend v) / bend.

Products and ratios of inputs become sums under it, and so need far fewer terms. It continues as a
line where its slope would leave [1/20, 20], so it maps the whole line onto itself and puts no
bound on the response. Zero is the identity.

The Gaussian process has another warp, in `gp/warp.py`, which says why.
"""

from typing import NamedTuple

import numpy as np

from hpcrel._arrays import Floats

_STEEPEST = 20.0
_STRAIGHT = 1e-7


class Warped(NamedTuple):
    value: Floats
    log_slope: Floats
    value_by_bend: Floats
    log_slope_by_bend: Floats


def warp(v: Floats, bend: Floats) -> Warped:
    if not bend.any():
        return Warped(v, np.zeros_like(v), -0.5 * v * v, -v)
    bend = np.where(np.abs(bend) < _STRAIGHT, _STRAIGHT, bend)
    product = bend * v
    held = np.clip(product, 1 / _STEEPEST - 1, _STEEPEST - 1)
    logarithm, slope = np.log1p(held), 1 / (1 + held)
    value = (logarithm + (product - held) * slope) / bend
    return Warped(value, -logarithm, (v * slope - value) / bend, -v * slope * (held == product))


def unwarp(value: Floats, bend: Floats) -> Floats:
    if not bend.any():
        return value
    bend = np.where(np.abs(bend) < _STRAIGHT, _STRAIGHT, bend)
    held = np.clip(bend * value, -np.log(_STEEPEST), np.log(_STEEPEST))
    v: Floats = (np.expm1(held) + (bend * value - held) * np.exp(held)) / bend
    return v
