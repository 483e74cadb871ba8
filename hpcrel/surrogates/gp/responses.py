"""The values that a process is fitted to: one warped g, or many responses that share a kernel."""

import math

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.surrogates.gp.tuning import FEWEST_VALUES_TO_WARP
from hpcrel.surrogates.gp.warp import Warp

_NEARLY_NO_WARP = (0.0, 3.0)
_ROUNDING = 4 * float(np.finfo(np.float64).eps)


class WarpedResponse:
    count = 1.0

    def __init__(self, g: Floats) -> None:
        self._g = g
        # The warp could gain without end by singling out an extreme or a repeated value.
        self._ordinary = np.unique(g)[1:-1]
        self.is_warped = len(self._ordinary) >= FEWEST_VALUES_TO_WARP

    def warp(self, parameters: Floats) -> Warp:
        return Warp.of(self._g, *(parameters if self.is_warped else _NEARLY_NO_WARP))

    def columns(self, parameters: Floats) -> tuple[Floats, float]:
        """The standardised values, and the log of the Jacobian."""
        warp = self.warp(parameters)
        y, _, spread = standardised(warp(self._g)[:, None])
        if not self.is_warped:
            return y, 0.0
        return y, len(y) * (float(warp.log_slope(self._ordinary).mean()) - math.log(spread[0]))


class PooledResponses:
    """The pooled likelihood needs only Y Y', so at most n columns stand for all the responses."""

    is_warped = False

    def __init__(self, y: Floats, shares: Floats | None = None) -> None:
        y = standardised(y)[0]
        y = y * np.sqrt(shares_of_varying(y, shares))
        if y.shape[1] > len(y):
            values, vectors = np.linalg.eigh(y @ y.T)
            y = vectors * np.sqrt(np.maximum(values, 0.0))
        inner = y.T @ y
        self.count = float(np.trace(inner) ** 2 / np.sum(inner**2)) if y.any() else 1.0
        """Of independent responses. Copies of one must not outweigh the priors."""
        self._columns = y * math.sqrt(self.count)

    def columns(self, parameters: Floats) -> tuple[Floats, float]:
        return self._columns, 0.0


def shares_of_varying(table: Floats, shares: Floats | None) -> Floats:
    """They add up to one over the columns that are not all zero."""
    kept = table.any(axis=0) * (1.0 if shares is None else shares)
    return np.asarray(kept / (kept.sum() or 1.0))


def principal_axes(table: Floats, tolerance: float) -> Floats:
    """Orthonormal rows, on which each column can be rebuilt to within this root mean square."""
    _, sizes, axes = np.linalg.svd(table, full_matrices=False)
    left_out = np.cumsum((sizes[:, None] * axes)[::-1] ** 2, axis=0)[::-1].max(axis=1)
    return np.asarray(axes[: max(1, np.count_nonzero(left_out > len(table) * tolerance**2))])


def standardised(table: Floats) -> tuple[Floats, Floats, Floats]:
    """The columns less their means, over their spreads; then those means and spreads.

    Nothing overflows. A column that is constant to rounding becomes zero, and its spread is its
    own size.
    """
    shifted = table - table[0]
    reach = np.abs(shifted).max(axis=0)
    varies = reach > _ROUNDING * np.abs(table[0])
    shifted /= np.where(varies, reach, np.inf)
    mean, std = shifted.mean(axis=0), shifted.std(axis=0)
    spread = np.where(varies, reach * std, np.where(table[0] == 0, 1.0, np.abs(table[0])))
    return (shifted - mean) / np.where(varies, std, 1.0), table[0] + reach * mean, spread
