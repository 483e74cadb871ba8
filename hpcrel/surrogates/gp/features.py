"""Functions of u that a response may be linear in: polynomials, physical inputs, or any others."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy.linalg import block_diag

from hpcrel._arrays import Floats
from hpcrel.numerics.differences import forward_differences
from hpcrel.surrogates.gp.geometry import Geometry
from hpcrel.surrogates.gp.tuning import CONSTANT_PRIOR, VARIANCE_PRIOR, Prior

Map = Callable[[Floats], Floats]
"""From rows of u to rows of other numbers."""

_STEP = 1e-5
_TRIAL_DIRECTIONS = 3
_RIDGE_TOLERANCE = 1e-3
# About one standard deviation to each side, and finite for the heaviest tail.
_QUANTILES = (0.15, 0.5, 0.85)
_LARGEST_FEATURE = 1e4


@dataclass(frozen=True)
class Features:
    """Features with independent normal coefficients, whose variances are `weights @ shares`."""

    values: Map
    shares: Floats
    """A row for each fitted weight, and a column for each feature."""
    priors: Sequence[Prior] = ()
    """One for each weight. By default they suit features of unit size, in rows that sum to one."""
    gradient: Callable[[Floats, Floats], Floats] | None = None
    """Of `values(u) @ c` at each point, given u and a row c for each. By default, differences."""

    def gradients(self, u: Floats, coefficients: Floats) -> Floats:
        if self.gradient is not None:
            return self.gradient(u, coefficients)
        if (found := self._ridge_gradients(u, coefficients)) is not None:
            return found
        return np.array(
            [self._jacobian(point) @ c for point, c in zip(u, coefficients, strict=True)]
        )

    def _jacobian(self, point: Floats) -> Floats:
        return forward_differences(self.values, point, _STEP).gradient

    def _ridge_gradients(self, u: Floats, coefficients: Floats) -> Floats | None:
        """None unless each feature depends on one combination of u, as Nataf's inputs do.

        Its gradient then has one direction everywhere, and a few differences give its length.
        """
        normals = self._jacobian(u.mean(axis=0))
        trials = np.random.default_rng(0).standard_normal((_TRIAL_DIRECTIONS, u.shape[1]))
        moved = self.values(np.vstack([u, *(u + _STEP * trial for trial in trials)]))
        here, *ahead = np.split(moved, 1 + _TRIAL_DIRECTIONS)
        seen, expected = (np.array(ahead) - here) / _STEP, (trials @ normals)[:, None]
        lengths = np.sum(seen * expected, axis=0) / (np.sum(expected**2, axis=0) + 1e-300)
        misfits = np.linalg.norm(seen - lengths * expected, axis=0)
        if (misfits > _RIDGE_TOLERANCE * (1 + np.linalg.norm(seen, axis=0))).any():
            return None
        gradients: Floats = (lengths * coefficients) @ normals.T
        return gradients


class Hint(Protocol):
    """A surrogate of some other model, which this one may resemble (Kennedy and O'Hagan 2000)."""

    def predict(self, u: Floats) -> Floats: ...

    def gradient(self, u: Floats) -> Floats: ...

    def save(self, group: Any) -> None: ...


def polynomial(degree: int, geometry: Geometry) -> Features:
    """1; from degree 1, each variable; at degree 2, each square and their sum."""
    one = np.ones((1, 1))
    blocks = [one, geometry.shares, geometry.shares, one][: (1, 2, 4)[degree]]
    shares = np.asarray(block_diag(*blocks), dtype=float)
    priors = [CONSTANT_PRIOR] + [VARIANCE_PRIOR] * (len(shares) - 1)
    return Features(partial(_powers, degree), shares, priors, partial(_power_gradients, degree))


def physical_inputs(u: Floats, to_physical: Map) -> Features:
    """Centred and scaled on the design `u`."""
    low, centre, high = np.quantile(to_physical(u), _QUANTILES, axis=0)
    spread = np.where(high > low, (high - low) / 2, np.inf)
    shares = np.full((1, len(centre)), 1 / len(centre))
    return Features(partial(_standardised, to_physical, centre, spread), shares)


def following(hint: Hint, u: Floats) -> Features:
    """The hint's prediction, centred and scaled on the design `u`."""
    predicted = hint.predict(u)
    centre, spread = float(predicted.mean()), float(predicted.std()) or 1.0

    def values(new: Floats) -> Floats:
        return (hint.predict(new)[:, None] - centre) / spread

    def gradient(new: Floats, coefficients: Floats) -> Floats:
        return hint.gradient(new) * coefficients / spread

    return Features(values, np.ones((1, 1)), gradient=gradient)


def _standardised(to_physical: Map, centre: Floats, spread: Floats, u: Floats) -> Floats:
    return np.clip((to_physical(u) - centre) / spread, -_LARGEST_FEATURE, _LARGEST_FEATURE)


def _powers(degree: int, u: Floats) -> Floats:
    columns = [np.ones((len(u), 1))]
    if degree >= 1:
        columns.append(u)
    if degree == 2:
        squares = (u * u - 1) / math.sqrt(2)
        columns += [squares, squares.sum(axis=1, keepdims=True) / math.sqrt(u.shape[1])]
    return np.hstack(columns)


def _power_gradients(degree: int, u: Floats, coefficients: Floats) -> Floats:
    d = u.shape[1]
    _, linear, squares, radial = np.split(coefficients, [1, 1 + d, 1 + 2 * d], axis=1)
    if degree < 2:
        return linear if degree else np.zeros_like(u)
    return linear + math.sqrt(2) * u * (squares + radial / math.sqrt(d))
