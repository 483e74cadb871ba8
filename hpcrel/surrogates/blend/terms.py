"""The terms of the blended kernel, and the parameters that weigh them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcrel._arrays import Floats

AXES = 5


class Prior(NamedTuple):
    mean: float
    spread: float
    low: float
    high: float


_VARIANCE, _RATE = Prior(-3.0, 4.0, -30.0, 7.0), Prior(-4.0, 2.5, -14.0, 4.0)
_NOISE = Prior(-12.0, 6.0, -25.0, 2.0)
_GROUPS = {
    # Log variances, for a response of unit variance.
    "features": [Prior(0.0, 2.0, -6.0, 7.0)] + [_VARIANCE] * 6,
    "products": [_VARIANCE],
    "noises": [_NOISE] * 3,
    "stationary": [Prior(-1.0, 3.0, -25.0, 7.0)],
    # Logs of the weights of squared distances.
    "rates": [Prior(-2.5, 2.0, -10.0, 4.0)] + [_RATE] * (1 + AXES),
    # The tilt and the log knee of the scale of g.
    "scale": [Prior(0.0, 3.0, -30.0, 30.0), Prior(1.5, 1.5, -5.0, 5.0)],
}
PRIORS = Prior(*np.array([prior for group in _GROUPS.values() for prior in group]).T)
_EDGES = np.cumsum([0, *map(len, _GROUPS.values())])
FEATURES, PRODUCTS, NOISES, STATIONARY, RATES, SCALE = map(slice, _EDGES[:-1], _EDGES[1:])


@dataclass(frozen=True)
class Geometry:
    """What an earlier fit's gradients say about where g varies (Radhakrishnan et al. 2024)."""

    relevance: Floats
    """Each variable's share of the squared gradient."""
    axes: Floats
    """Columns: the mean gradient, then the directions in which the gradient changes most."""

    @classmethod
    def unknown(cls, dimension: int) -> "Geometry":
        axes = np.eye(dimension, AXES) if dimension <= AXES else np.zeros((dimension, AXES))
        return cls(np.full(dimension, 1 / dimension), axes)

    @classmethod
    def of(cls, gradients: Floats) -> "Geometry":
        lengths = np.linalg.norm(gradients, axis=1, keepdims=True)
        longest = float(np.quantile(lengths, 0.8))
        if not 0 < longest < math.inf:
            return cls.unknown(gradients.shape[1])
        gradients = gradients / np.maximum(lengths, longest)
        centre, squares = gradients.mean(axis=0), np.mean(gradients**2, axis=0)
        bends = np.linalg.svd(gradients - centre, full_matrices=False)[2][: AXES - 1]
        axes = np.zeros((len(centre), AXES))
        axes[:, 0], axes[:, 1 : 1 + len(bends)] = centre / (np.linalg.norm(centre) or 1.0), bends.T
        return cls(squares / squares.sum(), axes)

    def coordinates(self, u: Floats) -> list[Floats]:
        """One block of columns for each rate."""
        along = np.split(u @ self.axes, AXES, axis=1)
        return [u / math.sqrt(u.shape[1]), u * np.sqrt(self.relevance), *along]

    def stretched(self, u: Floats, rates: Floats) -> Floats:
        """Coordinates whose squared distances are the sum over those blocks, with their rates."""
        each = rates[0] / u.shape[1] + rates[1] * self.relevance
        return np.hstack([u * np.sqrt(each), u @ (self.axes * np.sqrt(rates[2:]))])


class Features:
    """1, u, u squared, the squared radius and the physical inputs."""

    def __init__(self, u: Floats, to_physical: Callable[[Floats], Floats]) -> None:
        self._to_physical = to_physical
        low, self._centre, high = np.quantile(to_physical(u), [0.15, 0.5, 0.85], axis=0)
        self._spread = np.where(high > low, (high - low) / 2, np.inf)

    def __call__(self, u: Floats) -> Floats:
        squares = (u * u - 1) / math.sqrt(2)
        radial = squares.sum(axis=1, keepdims=True) / math.sqrt(u.shape[1])
        physical = np.clip((self._to_physical(u) - self._centre) / self._spread, -1e4, 1e4)
        return np.hstack([np.ones((len(u), 1)), u, squares, radial, physical])

    def shares(self, geometry: Geometry) -> Floats:
        """A row for each variance: how it is dealt out to the features."""
        size, physical = len(geometry.relevance), len(self._centre)
        even = np.full(size, 1 / size)
        shares = np.zeros((FEATURES.stop, 2 + 2 * size + physical))
        shares[0, 0] = shares[5, 1 + 2 * size] = 1
        shares[1:3, 1 : 1 + size] = shares[3:5, 1 + size : 1 + 2 * size] = even, geometry.relevance
        shares[6, 2 + 2 * size :] = 1 / max(1, physical)
        return shares


def products(u: Floats, v: Floats) -> Floats:
    """The kernel of all products of two variables."""
    inner = (u / u.shape[1]) @ v.T
    return np.square(inner, out=inner)  # type: ignore[no-any-return]
