"""Far points that rule out failure modes which nothing else would show.

A mode is taken to be a half-space, or the wedge where two meet at right angles. One safe point
inside a mode rules it out, and a far point is inside many. So the points are chosen to cover as
many modes as they can.

The loads that drive the known modes usually drive a hidden one too. A point that is safe because
those loads are tiny says nothing of it, so a point rules a mode out only if it is loaded nearly as
much as that mode's own nearest point.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcrel._arrays import Bools, Floats
from hpcrel.learning.exploring import FURTHEST, directions
from hpcrel.numerics.line_search import reliability_index

_MODES = 1500
# As shares of pf. A wedge is harder to hit.
_SMALLEST_HALF_SPACE, _SMALLEST_WEDGE = 0.05, 0.2
_CANDIDATES = 400
_OVERSHOOT = 0.6
_LEAST_GAIN = 0.002
_LEAST_TREND = 0.25  # of the variance of g; with less, the known modes share no load
_UNLOADING = 1.5  # in standard deviations; less than halves a typical load


class Probes(NamedTuple):
    u: Floats
    open_share: float
    """Of the modes, before these probes."""


def far_points(rng: np.random.Generator, count: int, dimension: int, distance: float) -> Floats:
    """Likely to lie beyond a plane at this distance, though no one variable goes much further."""
    limit = min(FURTHEST, distance + _OVERSHOOT)
    lengths = limit * np.maximum(
        rng.uniform(1, 1.25, (count, 1)), math.sqrt(dimension) * rng.uniform(0.45, 0.95, (count, 1))
    )
    bounds = limit - rng.uniform(0, 0.2, (count, 1))
    return np.clip(lengths * directions(rng, count, dimension), -bounds, bounds)


def furthest_mode(pf: float) -> float:
    """The distance of the least likely half-space that matters."""
    return reliability_index(_SMALLEST_HALF_SPACE * pf)


def choose_probes(
    rng: np.random.Generator,
    safe: Floats,
    pf: float,
    expected_g: Callable[[Floats], Floats],
    *,
    allowed_share: float,
    most: int,
) -> Probes:
    """Enough to leave `allowed_share` of the modes open, by greedy cover."""
    dimension = safe.shape[1]
    modes = _Modes(rng, dimension, pf, expected_g)
    is_open = modes.is_unknown & ~modes.ruled_out_by(safe).any(axis=0)
    candidates = far_points(rng, _CANDIDATES, dimension, furthest_mode(pf))
    candidates = np.vstack([candidates, modes.at_usual_load(candidates)])
    candidates = candidates[expected_g(candidates) > 0]
    covers, picks = modes.ruled_out_by(candidates)[:, is_open], list[int]()
    while covers.shape[1] > allowed_share * _MODES and len(picks) < min(most, len(candidates)):
        gains = covers.sum(axis=1)
        if gains.max() < _LEAST_GAIN * _MODES:
            break
        picks.append(int(gains.argmax()))
        covers = covers[:, ~covers[picks[-1]]]
    return Probes(candidates[picks], float(is_open.mean()))


class _Modes:
    """Each lies beyond two planes, which are the same for a half-space.

    A third of them face along single variables, and the rest any way.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        dimension: int,
        pf: float,
        expected_g: Callable[[Floats], Floats],
    ) -> None:
        first, second = (directions(rng, _MODES, dimension) for _ in range(2))
        along = rng.random(_MODES) < 1 / 3
        for normals in (first, second):
            largest = np.abs(normals) == np.abs(normals).max(axis=1, keepdims=True)
            normals[along] = (np.sign(normals) * largest)[along]
        second -= first * np.sum(first * second, axis=1, keepdims=True)
        lengths = np.linalg.norm(second, axis=1, keepdims=True)
        is_wedge = (rng.random((_MODES, 1)) < 1 / 2) & (lengths > 1e-6)
        self._normals = first, np.where(is_wedge, second / lengths.clip(1e-6), first)
        distances = np.where(
            is_wedge, reliability_index(math.sqrt(_SMALLEST_WEDGE * pf)), furthest_mode(pf)
        )
        self._distances = distances[:, 0]
        nearest_points = distances * (first + is_wedge * self._normals[1])
        g = expected_g(nearest_points)
        self.is_unknown = g > 0
        trend = np.linalg.lstsq(nearest_points, g.mean() - g)[0]
        has_trend = np.var(nearest_points @ trend) > _LEAST_TREND * np.var(g) > 0
        self._loading = trend / np.linalg.norm(trend) if has_trend else np.zeros(dimension)
        self._least_loads = np.minimum(nearest_points @ self._loading, 0.0) - _UNLOADING

    def at_usual_load(self, u: Floats) -> Floats:
        """Those that are unloaded, moved along the surrogate's trend and no further out."""
        u = u[u @ self._loading < 0]
        bounds = np.abs(u).max(axis=1, keepdims=True)
        moved = u - np.outer(u @ self._loading, self._loading)
        return np.asarray(np.clip(moved, -bounds, bounds))

    def ruled_out_by(self, safe: Floats) -> Bools:
        """Points by modes."""
        depths = np.minimum(*(safe @ normals.T for normals in self._normals))
        is_loaded = (safe @ self._loading)[:, None] >= self._least_loads
        return np.asarray((depths >= self._distances) & is_loaded)
