"""Space-filling designs of experiments."""

import numpy as np
from scipy.special import ndtri

from hpcrel._arrays import Floats

_SMALLEST_SHARE = 2.0**-53


def stratified_shares(rng: np.random.Generator, count: int, dimension: int) -> Floats:
    """A Latin hypercube (McKay, Beckman and Conover 1979) in the open unit cube."""
    strata = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    shares: Floats = (strata + rng.random((count, dimension))) / count
    return np.clip(shares, _SMALLEST_SHARE, 1 - _SMALLEST_SHARE)


def latin_hypercube(rng: np.random.Generator, count: int, dimension: int) -> Floats:
    """Standard normal points, one in each of `count` equally likely slices of every axis."""
    return np.asarray(ndtri(stratified_shares(rng, count, dimension)))
