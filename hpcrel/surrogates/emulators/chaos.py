"""Sparse polynomial chaos (Blatman and Sudret 2011) on polynomials built from the sample."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import NamedTuple, Self

import numpy as np

from hpcrel._arrays import Floats, Ints

Term = tuple[int, ...]
"""The degree of a product of polynomials in each variable."""

_Q_NORMS = (1.0, 0.75, 0.5)
_MOST_CANDIDATES = 300
_FRUITLESS_DEGREES = 3  # a peaked curve can gain nothing from two degrees in a row
_FRUITLESS_STEPS = 12
_DEPENDENT = 1e-9  # a column with less of its square left than this repeats the others


@dataclass(frozen=True)
class Basis:
    """Polynomials of each variable, orthonormal on a sample.

    Beyond the sample's range they follow their tangents, so none grows faster than a line.
    """

    lower: Floats
    upper: Floats
    shifts: Floats
    """With `norms`, the three-term recurrence: a row for each degree, a column for each input."""
    norms: Floats
    degrees: Ints
    """The highest degree that each variable's distinct values determine."""

    @classmethod
    def of(cls, x: Floats, max_degree: int) -> Self:
        """Stieltjes' procedure, on the variables scaled to [0, 1]."""
        lower, upper = x.min(axis=0), x.max(axis=0)
        unit = (x - lower) / np.where(upper > lower, upper - lower, 1.0)
        degrees = np.array([min(len(np.unique(column)) - 1, max_degree) for column in unit.T])
        shifts, norms = np.zeros((max_degree, x.shape[1])), np.ones((max_degree, x.shape[1]))
        previous, current = np.zeros_like(unit), np.ones_like(unit)
        for k in range(max_degree):
            shifts[k] = np.mean(unit * current**2, axis=0)
            following = (unit - shifts[k]) * current - norms[k - 1] * previous
            norm = np.sqrt(np.mean(following**2, axis=0))
            degrees = np.where(norm > _DEPENDENT, degrees, np.minimum(degrees, k))
            norms[k] = np.where(degrees > k, norm, 1.0)
            previous, current = current, following / norms[k] * (degrees > k)
        return cls(lower, upper, shifts, norms, degrees)

    @property
    def constant(self) -> Term:
        return (0,) * len(self.lower)

    def holds(self, term: Term) -> bool:
        return sum(term) <= len(self.shifts) and bool(np.all(self.degrees >= term))

    def columns(self, x: Floats, terms: Sequence[Term]) -> Floats:
        """The value of each term at each row of `x`."""
        table = np.array(terms, dtype=int).reshape(len(terms), x.shape[1])
        values = np.ones((len(terms), len(x)))
        for variable in np.flatnonzero(table.any(axis=0)):
            degrees = table[:, variable]
            polynomials = self._polynomials(x[:, variable], int(variable), degrees.max())
            for place in np.flatnonzero(degrees):
                values[place] *= polynomials[degrees[place]]
        return values.T

    def _polynomials(self, x: Floats, variable: int, degree: int) -> Floats:
        lower, upper = self.lower[variable], self.upper[variable]
        unit = (x - lower) / (upper - lower or 1.0)
        inside = np.clip(unit, 0.0, 1.0)
        beyond = np.flatnonzero(unit != inside)
        shifts, norms = self.shifts[:, variable], self.norms[:, variable]
        # The last row stays zero, and serves as degree -1.
        values, slopes = np.zeros((degree + 2, len(x))), np.zeros((degree + 2, len(beyond)))
        values[0] = 1.0
        for k in range(degree):
            offset = inside - shifts[k]
            values[k + 1] = (offset * values[k] - norms[k - 1] * values[k - 1]) / norms[k]
            rise = values[k, beyond] + offset[beyond] * slopes[k] - norms[k - 1] * slopes[k - 1]
            slopes[k + 1] = rise / norms[k]
        values[:, beyond] += slopes * (unit[beyond] - inside[beyond])
        return values[:-1]


def truncated(dimension: int, degree: int, q_norm: float = 1.0) -> Iterator[Term]:
    """The terms whose q-norm is at most `degree`, the constant first."""

    def extend(term: Term, first: int, room: float) -> Iterator[Term]:
        yield term
        for variable in range(first, dimension if room >= 1 else 0):
            for power in range(1, degree + 1):
                if power**q_norm > room:
                    break
                longer = (*term[:variable], power, *term[variable + 1 :])
                yield from extend(longer, variable + 1, room - power**q_norm)

    return extend((0,) * dimension, 0, degree**q_norm + 1e-9)


def with_parents(terms: Iterable[Term]) -> list[Term]:
    """Add every lower term, so that the span does not depend on the sample behind the basis."""
    found = {parent for term in terms for parent in product(*(range(k + 1) for k in term))}
    return sorted(found, key=lambda term: (sum(term), term))


def raised(term: Term, variable: int, by: int = 1) -> Term:
    return (*term[:variable], term[variable] + by, *term[variable + 1 :])


def lars(gram: Floats, correlations: Floats) -> Iterator[tuple[int, float]]:
    """Least-angle regression (Efron et al. 2004), from X'X and X'y with columns of unit length.

    Yields each column as it enters, with the sum of squares that least squares gains from it.
    """
    size = len(gram)
    free = np.diag(gram) > 0.5
    current, unexplained = correlations.copy(), correlations.copy()
    factor = np.zeros((size, size))  # the columns' coordinates in the orthonormalised active set
    left, along = np.diag(gram).copy(), np.zeros(size)
    entering = int(np.argmax(np.abs(current) * free))
    for step in range(size):
        if not free[entering]:
            return
        pivot = math.sqrt(left[entering])
        factor[step] = (gram[entering] - factor[:step, entering] @ factor[:step]) / pivot
        projection = unexplained[entering] / pivot
        yield entering, projection**2
        unexplained -= projection * factor[step]
        left -= factor[step] ** 2
        free &= left > _DEPENDENT

        # Move along the equiangular direction until another column is as correlated.
        turn = (np.sign(current[entering]) - along[entering]) / pivot
        along += turn * factor[step]
        length = abs(current[entering])
        with np.errstate(divide="ignore", invalid="ignore"):
            ties = np.array([(length - current) / (1 - along), (length + current) / (1 + along)])
        distances = np.where(free & (ties >= 0), ties, np.inf).min(axis=0)
        entering = int(np.argmin(distances))
        if not np.isfinite(distances[entering]):
            return
        current -= distances[entering] * along


class Expansion(NamedTuple):
    terms: list[Term]
    coefficients: Floats
    fitted: Floats


def least_squares(
    basis: Basis, x: Floats, y: Floats, terms: list[Term], weights: Floats | None = None
) -> Expansion:
    columns = basis.columns(x, terms)
    root = np.ones(len(y)) if weights is None else np.sqrt(weights)
    solution = np.linalg.lstsq(columns * root[:, None], y * root, rcond=1e-10)[0]
    coefficients = np.asarray(solution, dtype=float)
    return Expansion(terms, coefficients, columns @ coefficients)


def sparse_fit(
    basis: Basis, x: Floats, y: Floats, weights: Floats | None = None, max_degree: int | None = None
) -> Expansion:
    """Raise the degree while BIC falls. LARS ranks each degree's terms; least squares fits them."""
    weights = np.ones(len(y)) if weights is None else weights
    best, lowest, fruitless = [basis.constant], math.inf, 0
    for degree in range(1, (len(basis.shifts) if max_degree is None else max_degree) + 1):
        candidates = _candidates(basis, degree)
        terms, criterion = _best_on_path(basis.columns(x, candidates), candidates, y, weights)
        fruitless += 1
        if criterion < lowest - 1e-6:
            best, lowest, fruitless = terms or best, criterion, 0
        if fruitless >= _FRUITLESS_DEGREES:
            break
    return least_squares(basis, x, y, with_parents(best), weights)


def _candidates(basis: Basis, degree: int) -> list[Term]:
    """The terms of the widest q-norm that is affordable, without the constant."""
    dimension = len(basis.lower)
    for q_norm in _Q_NORMS:
        terms = list(islice(truncated(dimension, degree, q_norm), 1, _MOST_CANDIDATES + 2))
        if len(terms) <= _MOST_CANDIDATES:
            break
    else:
        powers = product(range(dimension), range(1, degree + 1))
        terms = [raised(basis.constant, variable, power) for variable, power in powers]
    return [term for term in terms if basis.holds(term)]


def _best_on_path(
    columns: Floats, candidates: list[Term], y: Floats, weights: Floats
) -> tuple[list[Term], float]:
    if not candidates:
        return [], math.inf
    rows, root = len(y), np.sqrt(weights)
    columns = (columns - weights @ columns / weights.sum()) * root[:, None]
    target = (y - np.average(y, weights=weights)) * root
    gram = columns.T @ columns
    lengths = np.sqrt(np.maximum(np.diag(gram), _DEPENDENT * weights.sum()))
    squares = float(target @ target)
    rounding = 1e-13 * squares + 1e-300
    chosen: list[Term] = []
    count, lowest = 0, rows * math.log(squares + rounding)
    for place, gain in lars(gram / np.outer(lengths, lengths), target @ columns / lengths):
        chosen.append(candidates[place])
        size = len(with_parents(chosen))
        if size > rows / 5 or len(chosen) > count + _FRUITLESS_STEPS:
            break
        squares = max(squares - gain, 0.0)
        criterion = rows * math.log(squares + rounding) + (size - 1) * math.log(rows)
        if criterion < lowest:
            count, lowest = len(chosen), criterion
    return chosen[:count], lowest
