"""A conditional law whose parameters are polynomial chaos expansions in x."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.surrogates.emulators.chaos import Basis, Term
from hpcrel.surrogates.emulators.family import BEND, LOCATION, Family
from hpcrel.surrogates.emulators.warp import unwarp, warp

_BLOCK_ROWS = 8192


class Effect(NamedTuple):
    """One term of one parameter's expansion."""

    parameter: int
    term: Term


@dataclass(frozen=True)
class Law:
    """The law of y: `gain * warp((y - centre) / scale)` follows the family."""

    family: Family
    centre: float
    scale: float
    gain: float

    @property
    def size(self) -> int:
        return len(self.family.parameter_names) + 1

    def evaluate(
        self, parameters: Floats, y: Floats, cumulative: bool = False
    ) -> tuple[Floats, Floats]:
        """The log density or the CDF, and its gradient in each row's parameters."""
        warped = warp((y - self.centre) / self.scale, parameters[:, BEND])
        t = self.gain * warped.value
        values, gradients = self.family.evaluate(parameters[:, :BEND], t, cumulative)
        by_bend = -self.gain * gradients[:, LOCATION] * warped.value_by_bend
        if not cumulative:
            values += warped.log_slope + np.log(self.gain / self.scale)
            by_bend += warped.log_slope_by_bend
        return values, np.vstack([gradients.T, by_bend]).T

    def failure(self, parameters: Floats) -> tuple[Floats, Floats]:
        """s(x) and its gradient."""
        return self.evaluate(parameters, np.zeros(len(parameters)), cumulative=True)

    def quantile(self, parameters: Floats, level: float) -> Floats:
        t = self.family.quantile(parameters[:, :BEND], np.full(len(parameters), level))
        return self._physical(parameters, t)

    def response(self, parameters: Floats, normals: Floats) -> Floats:
        return self._physical(parameters, self.family.response(parameters[:, :BEND], normals))

    def _physical(self, parameters: Floats, t: Floats) -> Floats:
        return self.centre + self.scale * unwarp(t / self.gain, parameters[:, BEND])


class Regressors:
    """The effects' terms at some points: the linear map from coefficients to parameters."""

    def __init__(self, basis: Basis, x: Floats, effects: Sequence[Effect], size: int) -> None:
        places: dict[Term, int] = {}
        self._places = np.array([places.setdefault(term, len(places)) for _, term in effects])
        self._columns = basis.columns(x, list(places))
        self._size = size
        self.owners = np.array([effect.parameter % size for effect in effects])

    def parameters(self, coefficients: Floats) -> Floats:
        table = np.zeros((self._columns.shape[1], self._size))
        table[self._places, self.owners] = coefficients
        return (table.T @ self._columns.T).T  # each parameter's values lie together

    def total(self, gradients: Floats) -> Floats:
        """From gradients in each row's parameters, their sum's gradient in the coefficients."""
        total: Floats = (self._columns.T @ gradients)[self._places, self.owners]
        return total

    def columns(self) -> Floats:
        return self._columns[:, self._places]

    def by_row(self, gradients: Floats, rows: slice = slice(None)) -> Floats:
        """As `total`, before the rows are added up."""
        return self._columns[rows][:, self._places] * gradients[rows][:, self.owners]


@dataclass(frozen=True)
class Model:
    """A finished fit.

    The first `selected` effects were fitted. The others were narrowly left out: their
    coefficients are zero, but not their covariance.
    """

    law: Law
    basis: Basis
    effects: list[Effect]
    selected: int
    coefficients: Floats
    covariance: Floats
    limits: Floats
    """The least and the greatest value that each parameter may take."""
    rows: int

    def design(self, x: Floats) -> Regressors:
        return Regressors(self.basis, x, self.effects, self.law.size)

    def limited(self, parameters: Floats) -> Floats:
        return np.clip(parameters, self.limits[0], self.limits[1])

    def parameters(self, x: Floats) -> Floats:
        design = Regressors(self.basis, x, self.effects[: self.selected], self.law.size)
        return self.limited(design.parameters(self.coefficients[: self.selected]))


def blocks(rows: int) -> Iterator[slice]:
    """Slices small enough for their columns to stay in cache."""
    return (slice(first, first + _BLOCK_ROWS) for first in range(0, rows, _BLOCK_ROWS))
