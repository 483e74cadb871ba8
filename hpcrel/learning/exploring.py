"""Points that look for failure where no call has been.

A surrogate is often sure, and wrong, about a failure region that no point has come near.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist

from hpcrel._arrays import Floats
from hpcrel.numerics.designs import latin_hypercube

FURTHEST = 9.0
_CANDIDATES = 256


def directions(rng: np.random.Generator, count: int, dimension: int) -> Floats:
    u = rng.standard_normal((count, dimension))
    return u / np.linalg.norm(u, axis=1, keepdims=True)  # type: ignore[no-any-return]


def wide_design(rng: np.random.Generator, size: int, dimension: int) -> Floats:
    """A Latin hypercube, with half of its points pushed out to where rare failures lie."""
    u = latin_hypercube(rng, size, dimension)
    radii = np.linalg.norm(u[::2], axis=1)
    u[::2] *= (np.maximum(radii, rng.uniform(3, 5, len(radii))) / radii)[:, None]
    return u


def explorers(
    rng: np.random.Generator, count: int, known: Floats, beta: float | None, rounds: int
) -> Floats:
    """Far from the known points, and a little further out than failure is.

    While `beta` is unknown they go further with each round.
    """
    dimension = known.shape[1]
    if beta is None:
        radius = min(FURTHEST, 4.0 + rounds) * rng.uniform(0.3, 1, (_CANDIDATES, 1)) ** 0.5
    else:
        radius = min(FURTHEST, beta) + rng.uniform(0.3, 1, (_CANDIDATES, 1))
    far = directions(rng, max(_CANDIDATES, 2 * count), dimension)
    far *= np.resize(np.maximum(radius, math.sqrt(dimension - 1)), (len(far), 1))
    return furthest(far, known, count)


def furthest(candidates: Floats, known: Floats, count: int) -> Floats:
    """Candidates that are each in turn the furthest from all points before them."""
    gaps, picks = cdist(candidates, known).min(axis=1), []
    for _ in range(min(count, len(candidates))):
        picks.append(gaps.argmax())
        gaps = np.minimum(gaps, np.linalg.norm(candidates - candidates[picks[-1]], axis=1))
    return candidates[picks]
