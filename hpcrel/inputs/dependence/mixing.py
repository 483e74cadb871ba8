"""Linear maps from independent standard normals to correlated ones of unit variance."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput

MAX_CORRELATED = 2000


@dataclass(frozen=True, eq=False)
class Mixing:
    """z = u @ forward and u = z @ backward, by least squares where u is the shorter."""

    forward: Floats
    backward: Floats
    triangular: bool

    def correlate(self, u: Floats) -> Floats:
        return self._product(u, self.forward)

    def decorrelate(self, z: Floats) -> Floats:
        return self._product(z, self.backward)

    def _product(self, rows: Floats, matrix: Floats) -> Floats:
        from hpcrel.inputs.dependence.product import row_by_row_product  # numba loads slowly

        return row_by_row_product(
            np.array(rows, order="C"), np.ascontiguousarray(matrix), self.triangular
        )


def cholesky(correlation: Floats) -> Mixing:
    """Raises `LinAlgError` unless the matrix is positive definite."""
    with threadpool_limits(1):  # LAPACK's last bits depend on the number of threads
        upper = np.ascontiguousarray(np.linalg.cholesky(correlation).T)
        return Mixing(upper, np.triu(np.linalg.inv(upper)), triangular=True)


def karhunen_loeve(correlation: Floats, terms: int | None, share: float | None) -> Mixing:
    """The leading eigenvectors, rescaled so that every point keeps its full variance."""
    with threadpool_limits(1):
        variances, vectors = np.linalg.eigh(correlation)
        variances, modes = np.maximum(variances[::-1], 0), vectors.T[::-1]
        if share is not None:
            reached = np.cumsum(variances) / variances.sum()
            terms = int(np.searchsorted(reached, share)) + 1
        modes = _with_fixed_signs(modes[:terms]) * np.sqrt(variances[:terms, None])
        kept_std = np.linalg.norm(modes, axis=0)
        if kept_std.min() < 1e-6:
            raise InvalidInput(
                "so few terms leave some points without any variance; keep more.",
                "terms" if share is None else "variance_share",
            )
        forward = np.ascontiguousarray(modes / kept_std)
        return Mixing(forward, np.ascontiguousarray(np.linalg.pinv(forward)), triangular=False)


def _with_fixed_signs(modes: Floats) -> Floats:
    """Each mode starts positive. Its largest entry would not do: symmetry makes that a tie."""
    clear_of_zero = np.abs(modes) > 1e-3 * np.abs(modes).max(axis=1, keepdims=True)
    leading = np.take_along_axis(modes, clear_of_zero.argmax(axis=1, keepdims=True), axis=1)
    return np.where(leading < 0, -modes, modes)
