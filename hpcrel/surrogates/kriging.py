"""Universal Kriging (Sacks, Welch, Mitchell and Wynn 1989): a trend plus a Gaussian process."""

import math
from functools import cached_property
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack, solve_triangular

from hpcrel._arrays import Floats, Ints
from hpcrel._errors import suggest
from hpcrel.surrogates import likelihood
from hpcrel.surrogates.kernels import KERNELS
from hpcrel.surrogates.threads import for_each_block, one_thread
from hpcrel.surrogates.trends import TRENDS, Regression, richest_regression
from hpcrel.surrogates.triangle import Triangle

_EPSILON = float(np.finfo(np.float64).eps)
_EXACT_FIT = 1e-12  # residuals below this share of the spread of y are rounding
_SAME_POINT_DECIMALS = 8
_BLOCK_ENTRIES = 2**16  # half a megabyte, so that a block stays in cache
_ROW_MULTIPLE = 128  # fills the vector lanes, and pays for the calls that a block takes


class Kriging:
    """A Gaussian-process surrogate with an anisotropic kernel and an estimated nugget.

    After `fit`, `parameters` holds the logs of the length scales, in the units of x, and then the
    log of the nugget. `log_likelihood` is the restricted one. `trend_used` is `trend`, or a
    simpler one if the points do not determine it.
    """

    parameters: Floats
    log_likelihood: float
    trend_used: str

    def __init__(self, trend: str = "linear", kernel: str = "gaussian") -> None:
        self.trend, self.kernel = trend, kernel

    def fit(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        start: ArrayLike | None = None,
        optimise: bool = True,
        nearby: bool = False,
    ) -> Self:
        """`start` takes an earlier fit's `parameters`; `optimise=False` uses them as they are.

        `nearby` says that the data have changed little since, so one climb from there may do.
        """
        _check_choice("trend", self.trend, TRENDS)
        _check_choice("kernel", self.kernel, tuple(KERNELS))
        data = _Data(*_checked_data(x, y))
        given = None if start is None else _checked_start(start, data.dimension)
        with one_thread():
            regression = richest_regression(self.trend, data.varying(data.z), data.y, data.rounding)
            if given is not None and not optimise:
                self.parameters = given
            else:
                self.parameters = self._search(data, regression, given, optimise, nearby)
            standardised = likelihood.clipped(self.parameters - data.log_units)
            self._process = (
                _ExactTrend(data, regression)
                if regression.exact
                else _Process(data, regression, self.kernel, standardised)
            )
        self._data, self.trend_used = data, regression.trend.name
        unit_change = regression.spare_points * math.log(data.y_scale)
        self.log_likelihood = self._process.log_likelihood - unit_change
        return self

    @overload
    def predict(self, x: ArrayLike, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, x: ArrayLike, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict(self, x: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The mean at each row of `x`. The standard deviation counts the trend and the nugget."""
        data, points = self._fitted_data(), np.asarray(x)
        if points.ndim != 2 or points.shape[1] != data.dimension:
            raise ValueError(f"x must have shape (points, {data.dimension}), not {points.shape}.")
        mean, std = np.empty(len(points)), np.empty(len(points) if return_std else 0)

        def fill(block: slice) -> None:
            _check_finite("x", points[block], block.start)
            z = data.standardise(points[block])
            values, variance = self._process.moments(z, return_std)
            mean[block] = data.y_centre + data.y_scale * values
            if variance is not None:
                std[block] = data.y_scale * np.sqrt(variance + data.unexplored_variance(z))

        width = max(len(data.y), 4 * data.dimension)
        for_each_block(
            fill, len(points), _ROW_MULTIPLE * math.ceil(_BLOCK_ENTRIES / width / _ROW_MULTIPLE)
        )
        return (mean, std) if return_std else mean

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each row's mean and standard deviation from the other rows (Dubrule 1983).

        The trend is estimated afresh; the kernel's parameters and the variance are kept. A row
        without which the trend is undetermined gets an infinite standard deviation.
        """
        data = self._fitted_data()
        with one_thread():
            weights, precision, variance = self._process.precision()
            known = precision > 0
            mean, spread = np.zeros(len(known)), np.full(len(known), np.inf)
            mean[known] = data.y[known] - weights[known] / precision[known]
            spread[known] = variance / precision[known]
            repeated = np.bincount(data.row_of) > 1
            if repeated.any():  # leaving out one copy changes nothing
                mean[repeated], spread[repeated] = self._process.moments(data.z[repeated], True)
        mean, std = data.y_centre + data.y_scale * mean, data.y_scale * np.sqrt(spread)
        return mean[data.row_of], std[data.row_of]

    def _search(
        self,
        data: "_Data",
        regression: Regression,
        start: Floats | None,
        optimise: bool,
        nearby: bool,
    ) -> Floats:
        if regression.exact or not optimise:
            return likelihood.default_parameters(data.dimension) + data.log_units
        target = likelihood.Likelihood(
            data.z, regression.residuals, regression.orthonormal, self.kernel
        )
        origin = None if start is None else start - data.log_units
        if nearby and origin is not None:
            return likelihood.most_likely_near(target, origin) + data.log_units
        return likelihood.most_likely(target, origin) + data.log_units

    def _fitted_data(self) -> "_Data":
        if not hasattr(self, "_data"):
            raise ValueError("This Kriging model has no data yet. Call fit first.")
        return self._data


class _Data:
    """The distinct training points, centred and scaled."""

    def __init__(self, x: Floats, y: Floats) -> None:
        self.dimension = x.shape[1]
        self._centre, spread = _centre_and_spread(x)
        self._varies = spread > 4 * _EPSILON * np.abs(self._centre)
        typical = np.median(spread[self._varies]) if self._varies.any() else 1.0
        self._scale = np.where(self._varies, spread, typical)
        self.log_units: Floats = np.append(np.log(self._scale), 0.0)

        centre, y_spread = _centre_and_spread(y)
        self.y_centre, self.y_scale = float(centre), float(y_spread or abs(centre) or 1.0)
        self.rounding = _EXACT_FIT + 2 * _EPSILON * abs(self.y_centre) / self.y_scale

        z, y = self.standardise(x), (y - self.y_centre) / self.y_scale
        kept, self.row_of = _distinct_rows(np.column_stack([z, y]))
        self.z, self.y = z[kept], y[kept]

    def standardise(self, x: Floats) -> Floats:
        z = x - self._centre
        z /= self._scale
        return z

    def varying(self, z: Floats) -> Floats:
        """The columns that a trend can depend on."""
        return z if self._varies.all() else z[:, self._varies]

    def unexplored_variance(self, z: Floats) -> Floats:
        """An input that never varied may matter as much as all the others together."""
        return _row_squares(z[:, ~self._varies])


class _ExactTrend:
    """A trend that leaves only rounding errors, so that no kernel is needed."""

    def __init__(self, data: _Data, regression: Regression) -> None:
        self._data, self._regression = data, regression
        self._noise = data.rounding**2
        self.log_likelihood = likelihood.white_log_likelihood(self._noise, regression.spare_points)

    def moments(self, z: Floats, with_variance: bool) -> tuple[Floats, Floats | None]:
        fit, varying = self._regression, self._data.varying(z)
        mean = fit.trend.evaluate(varying, fit.coefficients)
        if not with_variance:
            return mean, None
        basis = fit.trend.basis(varying)
        leverage = _row_squares(solve_triangular(fit.triangle, basis.T, trans="T").T)
        return mean, self._noise * (1 + leverage)

    def precision(self) -> tuple[Floats, Floats, float]:
        fit = self._regression
        return fit.residuals, _unexplained_share(fit.orthonormal), self._noise


class _Process:
    """The Gaussian process given the data, in standardised units."""

    def __init__(self, data: _Data, regression: Regression, kernel: str, parameters: Floats):
        self._data, self._regression = data, regression
        self._kernel, self._parameters = kernel, parameters
        fit = self._factorisation
        self._sites, self._weights = fit.sites, fit.weights
        self._triangle = fit.triangle @ regression.triangle
        shift = solve_triangular(self._triangle, fit.projection)
        self._coefficients = regression.coefficients + shift
        self.log_likelihood = fit.log_likelihood

    def __getstate__(self) -> dict[str, Any]:
        """The n x n matrices are quicker to rebuild than to send, and the mean needs neither."""
        large = ("_factorisation", "_error_map")
        return {name: value for name, value in vars(self).items() if name not in large}

    @cached_property
    def _factorisation(self) -> likelihood.Factorisation:
        fit = self._regression
        target = likelihood.Likelihood(self._data.z, fit.residuals, fit.orthonormal, self._kernel)
        return target.factorise(self._parameters)

    def _whitener(self) -> Floats:
        """The inverse Cholesky factor: multiplying by it is faster than solving."""
        inverse: Floats = lapack.dtrtri(self._factorisation.cholesky, lower=1)[0]
        return inverse

    @cached_property
    def _error_map(self) -> Triangle:
        """From correlations and trend terms to whitened correlations and the trend's error."""
        whitener, orthonormal = self._whitener(), self._factorisation.orthonormal
        for_trend = [-orthonormal.T @ whitener, lapack.dtrtri(self._triangle)[0].T]
        return Triangle(np.block([[whitener, np.zeros_like(orthonormal)], for_trend]))

    def moments(self, z: Floats, with_variance: bool) -> tuple[Floats, Floats | None]:
        trend, varying = self._regression.trend, self._data.varying(z)
        correlations = self._sites.correlation_columns(z)
        mean = trend.evaluate(varying, self._coefficients) + self._weights @ correlations
        if not with_variance:
            return mean, None
        fit = self._factorisation
        explained, trend_error = self._error_map.squares(correlations, trend.basis(varying).T)
        return mean, fit.variance * (np.maximum(1 - explained, 0.0) + trend_error + fit.nugget)

    def precision(self) -> tuple[Floats, Floats, float]:
        """P y, the diagonal of P and the variance; P is R^-1 with the trend projected out."""
        fit, whitener = self._factorisation, self._whitener()
        projected = whitener - fit.orthonormal @ (fit.orthonormal.T @ whitener)
        dispensable = _unexplained_share(self._regression.orthonormal) > 0
        return fit.weights, _row_squares(projected.T) * dispensable, fit.variance


def _unexplained_share(orthonormal: Floats) -> Floats:
    """One minus each row's leverage; exactly zero for a row that the trend cannot do without."""
    share = 1 - _row_squares(orthonormal)
    return np.where(share > 1e3 * _EPSILON, share, 0.0)


def _row_squares(matrix: Floats) -> Floats:
    squares: Floats = np.einsum("ij,ij->i", matrix, matrix)
    return squares


def _centre_and_spread(values: Floats) -> tuple[Floats, Floats]:
    """Mean and standard deviation of columns: free of overflow, and exact for a constant one."""
    shifted = values - values[0]
    reach = np.abs(shifted).max(axis=0)
    shifted /= np.where(reach > 0, reach, 1.0)
    return values[0] + reach * shifted.mean(axis=0), reach * shifted.std(axis=0)


def _distinct_rows(table: Floats) -> tuple[Ints, Ints]:
    """The rows to keep, and each row's place among them. Copies would pass for zero noise."""
    rounded = table.round(_SAME_POINT_DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
    places: dict[bytes, int] = {}
    row_of = np.array([places.setdefault(row.tobytes(), len(places)) for row in rounded])
    return np.unique(row_of, return_index=True)[1], row_of


def _check_choice(what: str, name: str, valid: tuple[str, ...]) -> None:
    if name not in valid:
        raise ValueError(f"Unknown {what} '{name}'. {suggest(str(name), valid)}")


def _check_finite(what: str, values: Floats, first_row: int = 0) -> None:
    if not np.isfinite(values).all():
        row = first_row + np.argwhere(~np.isfinite(values))[0, 0]
        raise ValueError(f"{what} must be finite, but row {row} holds NaN or infinity.")


def _checked_data(x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    points, values = np.asarray(x, dtype=float, order="C"), np.asarray(y, dtype=float, order="C")
    if points.ndim != 2 or not points.size:
        raise ValueError(f"x must be a non-empty (points, variables) array, not {points.shape}.")
    if values.shape != (len(points),):
        raise ValueError(f"y must have shape ({len(points)},) to match x, not {values.shape}.")
    _check_finite("x", points)
    _check_finite("y", values)
    return points, values


def _checked_start(start: ArrayLike, dimension: int) -> Floats:
    parameters = np.array(start, dtype=float)
    if parameters.shape != (dimension + 1,) or not np.isfinite(parameters).all():
        raise ValueError(
            f"start must be the {dimension + 1} finite `parameters` of an earlier fit."
        )
    return parameters
