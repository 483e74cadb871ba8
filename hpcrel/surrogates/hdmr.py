"""Second-order cut-HDMR (Rabitz and Alis 1999): g along the axes and in their planes.

    g(u) = g0 + sum_i g_i(u_i) + sum_{i<j} g_ij(u_i, u_j)

Each term is tabulated on a grid, with the other variables at zero, and read by cubic splines.
"""

import math
from itertools import combinations
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.interpolate import CubicSpline

from hpcrel._arrays import Floats
from hpcrel.surrogates.protocol import write

if TYPE_CHECKING:
    import h5py

_REACH = 4.0


def design_size(dimension: int, points_per_axis: int) -> int:
    off_centre = points_per_axis - 1
    return 1 + dimension * off_centre + math.comb(dimension, 2) * off_centre**2


class CutHDMR:
    """Evaluate g at `design()`, in standard normal space, and give the values to `fit`."""

    kind = "hdmr"

    def __init__(self, dimension: int, points_per_axis: int = 7) -> None:
        if points_per_axis < 3 or points_per_axis % 2 == 0:
            raise ValueError(f"points_per_axis must be odd and at least 3, not {points_per_axis}.")
        self._dimension = dimension
        half = points_per_axis // 2
        nodes = _REACH * np.arange(-half, half + 1) / half
        self._nodes = np.delete(nodes, half)
        # Every term is zero at the centre, so the centre needs no spline of its own.
        self._splines = CubicSpline(nodes, np.delete(np.eye(points_per_axis), half, axis=1))

    def design(self) -> Floats:
        """The centre, then the points of each axis, then the grid of each pair of axes."""
        axes = self._nodes[None, :, None] * np.eye(self._dimension)[:, None, :]
        planes = (first[:, None] + second[None, :] for first, second in combinations(axes, 2))
        parts = (np.zeros(self._dimension), axes, *planes)
        return np.vstack([part.reshape(-1, self._dimension) for part in parts])

    def fit(self, g: Floats) -> Self:
        dimension, nodes = self._dimension, len(self._nodes)
        if g.shape != (design_size(dimension, nodes + 1),) or not np.isfinite(g).all():
            raise ValueError("g must hold one finite value for each point of the design.")
        self._g, self._centre = g, float(g[0])
        on_axes, in_planes = np.split(g[1:] - self._centre, [dimension * nodes])
        singles = on_axes.reshape(dimension, nodes)
        pairs = np.zeros((dimension, nodes, dimension, nodes))
        grids = in_planes.reshape(-1, nodes, nodes)
        for (i, j), grid in zip(combinations(range(dimension), 2), grids, strict=True):
            pairs[i, :, j, :] = grid - singles[i][:, None] - singles[j][None, :]
        self._singles, self._pairs = on_axes, pairs.reshape(len(on_axes), len(on_axes))
        return self

    def predict(self, u: Floats) -> Floats:
        basis = self._splines(u).reshape(len(u), len(self._singles))
        return np.asarray(
            self._centre + (basis * (self._singles + basis @ self._pairs)).sum(axis=1)
        )

    def save(self, group: "h5py.Group") -> None:
        write(group, self.kind, {"g": self._g})
        group.attrs.update(dimension=self._dimension, points_per_axis=len(self._nodes) + 1)

    @classmethod
    def load(cls, group: "h5py.Group") -> Self:
        dimension, points = int(group.attrs["dimension"]), int(group.attrs["points_per_axis"])
        return cls(dimension, points).fit(group["g"][()])
