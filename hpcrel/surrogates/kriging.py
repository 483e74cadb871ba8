"""The one Gaussian process for any table of numbers, with the interface of scikit-learn."""

from dataclasses import replace
from typing import Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from hpcrel._arrays import Floats, Ints
from hpcrel._errors import suggest
from hpcrel.surrogates.gp.correlations import CORRELATIONS
from hpcrel.surrogates.gp.fitting import prior_settings, tune
from hpcrel.surrogates.gp.model import TRENDS, Data, Form, Settings
from hpcrel.surrogates.gp.process import GaussianProcess
from hpcrel.surrogates.gp.responses import standardised

_SAME_POINT_DECIMALS = 8
_LARGEST_LOG = 50.0  # beyond every prior's bounds, and far from overflow
_ROWS_AT_ONCE = 2**12  # bounds the memory that standardising takes
_SURPRISING_VARIANCE = 2.0  # over that of the earlier fit


class Kriging:
    """A Gaussian process with a polynomial trend, fitted length scales and a fitted nugget.

    After `fit`, `parameters` holds every fitted setting, for the `start` of another fit.
    """

    parameters: Floats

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
        """`y` has a value for each row of `x`, or a row of responses.

        `start` takes an earlier fit's `parameters`; `optimise=False` uses them as they are.
        `nearby` says that the data have changed little since, so one climb from there may do.
        """
        _check_choice("trend", self.trend, TRENDS)
        _check_choice("kernel", self.kernel, (*CORRELATIONS, "auto"))
        points, values = _checked_data(x, y)
        self._shape, values = values.shape[1:], values.reshape(len(values), -1)
        z, self._centre, self._scale = standardised(points)
        self._constant = ~z.any(axis=0)
        if not self._constant.all():
            self._scale[self._constant] = np.median(self._scale[~self._constant])
        kept, self._row_of = _distinct_rows(np.column_stack([z, standardised(values)[0]]))
        data, form = Data(z[kept], values[kept]), Form(self.trend, self.kernel)

        settings = prior_settings(data, form)
        if start is not None:
            settings = _checked_start(start, settings)
        if optimise:
            settings = tune(data, form) if start is None else _refit(data, form, settings, nearby)
        self.parameters = settings.packed()
        self._process = GaussianProcess(data, form, Settings.unpacked(self.parameters))
        return self

    @overload
    def predict(self, x: ArrayLike, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, x: ArrayLike, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict(self, x: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The mean at each row of `x`. The standard deviation counts the trend and the nugget."""
        process, points = self._fitted(), np.asarray(x)
        if points.ndim != 2 or points.shape[1] != len(self._centre):
            raise ValueError(
                f"x must have shape (points, {len(self._centre)}), not {points.shape}."
            )
        mean = np.empty((len(points), len(process.amplitudes)))
        std = np.empty(mean.shape if return_std else 0)
        for first in range(0, len(points), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            _check_finite("x", points[rows], first)
            z = points[rows] - self._centre
            z /= self._scale
            if not return_std:
                mean[rows] = process.predict(z)
                continue
            mean[rows], factor = process.predict_with_factor(z, calibrated=False)
            # An input that never varied may matter as much as all the others together.
            unexplored = np.linalg.norm(z[:, self._constant], axis=1, keepdims=True)
            std[rows] = np.hypot(factor[:, None] * process.amplitudes, unexplored * process.spreads)
        return (self._shaped(mean), self._shaped(std)) if return_std else self._shaped(mean)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each row's mean and standard deviation from the other rows, with the same parameters."""
        process = self._fitted()
        mean, std = process.leave_one_out()
        repeated = np.bincount(self._row_of) > 1  # leaving out one copy changes nothing
        mean[repeated], factor = process.predict_with_factor(process.data.u[repeated], False)
        std[repeated] = np.outer(factor, process.amplitudes)
        return self._shaped(mean[self._row_of]), self._shaped(std[self._row_of])

    @property
    def log_likelihood(self) -> float:
        """Of the distinct rows, in the units of y."""
        return float(self._fitted().log_likelihoods.sum())

    @property
    def length_scales(self) -> Floats:
        """Along each variable, in the units of x."""
        return self._fitted().stationary.length_scales * self._scale

    @property
    def nugget(self) -> float:
        """The variance of the noise, as a share of the stationary term's."""
        process = self._fitted()
        return float(process.noises[0] / process.stationary.weights[0])

    @property
    def trend_used(self) -> str:
        """Always `trend`: its coefficients have priors, so any number of points supports it."""
        return self._fitted().form.trend

    def _shaped(self, table: Floats) -> Floats:
        return table.reshape(len(table), *self._shape)

    def _fitted(self) -> GaussianProcess:
        if not hasattr(self, "_process"):
            raise ValueError("This Kriging model has no data yet. Call fit first.")
        return self._process


def _refit(data: Data, form: Form, start: Settings, nearby: bool) -> Settings:
    """If the new points call for a much larger amplitude, they have changed the picture."""
    warm, before = tune(data, form, start), GaussianProcess(data, form, start)
    if nearby and np.mean((before.amplitudes / before.spreads) ** 2) < _SURPRISING_VARIANCE:
        return warm
    rivals = (warm, tune(data, form))
    return max(rivals, key=lambda s: GaussianProcess(data, form, s).log_likelihoods.sum())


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
    if values.shape[:1] != (count := len(points),) or values.ndim > 2 or not values.size:
        raise ValueError(
            f"y must have shape ({count},) or ({count}, responses) to match x, not {values.shape}."
        )
    _check_finite("x", points)
    _check_finite("y", values)
    return points, values


def _checked_start(start: ArrayLike, model: Settings) -> Settings:
    numbers, expected = np.array(start, dtype=float), model.packed()
    if numbers.shape == expected.shape and np.isfinite(numbers).all():
        correlation, _, _, count = numbers[:4]
        if correlation in range(len(CORRELATIONS)) and count == len(model.parameters):
            settings = Settings.unpacked(numbers)
            return replace(
                settings, parameters=settings.parameters.clip(-_LARGEST_LOG, _LARGEST_LOG)
            )
    raise ValueError(
        f"start must be the {len(expected)} finite `parameters` of an earlier fit with this trend."
    )
