"""Kriging that picks its own trend, kernel, axes and scale of g by leave-one-out."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple, Self, overload

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.surrogates.kernels import KERNELS
from hpcrel.surrogates.kriging import Kriging
from hpcrel.surrogates.likelihood import CHEAP_SEARCH_POINTS
from hpcrel.surrogates.trends import TRENDS

_KERNELS = tuple(KERNELS)
# The form is reconsidered whenever the design has grown by this factor.
GROWTH = 1.3
_TAIL_DEGREES = 4
_DIFFERENCE_STEP = 0.05


class _Form(NamedTuple):
    trend: str
    kernel: str
    knee: float = 0.0
    """Values of g beyond about this are compressed. Zero for none."""
    axes: Floats | None = None
    """The kernel's own axes as columns, for a ridge that lies across those of the inputs."""

    def unwarp(self, y: Floats) -> Floats:
        return self.knee * np.sinh(np.clip(y / self.knee, -50, 50)) if self.knee else y

    def turn(self, u: Floats) -> Floats:
        return u if self.axes is None else u @ self.axes

    def warp(self, g: Floats) -> Floats:
        return self.knee * np.arcsinh(g / self.knee) if self.knee else g

    def log_slope(self, g: Floats) -> Floats:
        return -np.log(np.hypot(1, g / self.knee)) if self.knee else np.zeros_like(g)


class _Candidate:
    def __init__(
        self, form: _Form, u: Floats, g: Floats, start: Floats | None, nearby: bool = False
    ) -> None:
        self.form, self._g = form, g
        self.kriging = Kriging(form.trend, form.kernel)
        self.kriging.fit(form.turn(u), form.warp(g), start=start, nearby=nearby)

    @cached_property
    def score(self) -> float:
        """The leave-one-out log density of g, on the half of the points nearest the limit state."""
        g, (mean, std) = self._g, self.kriging.leave_one_out()
        std = np.clip(std, 1e-9 * np.ptp(g) or 1e-300, 1e3 * np.ptp(g) or 1.0)
        misfit = np.log1p(((self.form.warp(g) - mean) / std) ** 2 / _TAIL_DEGREES)
        density = self.form.log_slope(g) - np.log(std) - (_TAIL_DEGREES + 1) / 2 * misfit
        return float(density[np.abs(g) <= np.median(np.abs(g))].mean())

    def bending_axes(self, u: Floats) -> Floats:
        """The directions in which the gradient varies, from least to most (Constantine 2015)."""
        steps = _DIFFERENCE_STEP * np.eye(u.shape[1])
        here, *moved = (self.kriging.predict(self.form.turn(u + s)) for s in [0.0, *steps])
        gradients = np.array(moved) - here
        return np.linalg.eigh(np.cov(gradients / (np.abs(gradients).max() or 1.0)))[1]


class TunedKriging:
    """Predictions are of the compressed g, which has the same sign and the same zeros."""

    def __init__(self, trend: str = "auto", kernel: str = "auto") -> None:
        self._trends = ("linear", "quadratic") if trend == "auto" else (trend,)
        self._kernels = ("matern52", "gaussian") if kernel == "auto" else (kernel,)

    def tune(self, u: Floats, g: Floats, previous: Floats | None) -> Floats:
        """The best settings, as numbers for `fit`. `previous` were those for part of the data."""
        form, chosen_at, start = _Form(self._trends[0], self._kernels[0]), 0, None
        if previous is not None:
            form, chosen_at, start = _unpack(previous, u.shape[1])
        reconsider = len(g) >= GROWTH * chosen_at
        # A large design changes little with one batch, and a full search of it is slow.
        nearby = not reconsider and len(g) > CHEAP_SEARCH_POINTS
        best = _Candidate(form, u, g, start, nearby)
        if reconsider:
            chosen_at = len(g)
            for key, value in self._changes(form, g):
                rival = best.form._replace(**{key: value})  # type: ignore[arg-type]
                best = _better(best, _Candidate(rival, u, g, best.kriging.parameters))
        # Fitted axes flatter the score, unless the points far outnumber their angles.
        may_turn = u.shape[1] > 1 and len(g) >= max(24, 1.5 * u.shape[1] ** 2)
        if may_turn and not (nearby and form.axes is None):
            turned = best.form._replace(axes=best.bending_axes(u))
            start = None if best.form.axes is None else best.kriging.parameters
            best = _better(best, _Candidate(turned, u, g, start, nearby))
        form = best.form
        header = [TRENDS.index(form.trend), _KERNELS.index(form.kernel), form.knee, chosen_at]
        axes = np.empty(0) if form.axes is None else form.axes.ravel()
        return np.concatenate([header, best.kriging.parameters, axes])

    def _changes(self, form: _Form, g: Floats) -> Iterator[tuple[str, object]]:
        yield from (("trend", trend) for trend in self._trends if trend != form.trend)
        yield from (("kernel", kernel) for kernel in self._kernels if kernel != form.kernel)
        yield from (("knee", knee) for knee in {0.0, float(np.median(np.abs(g)))} - {form.knee})

    def fit(self, u: Floats, g: Floats, settings: Floats) -> Self:
        self.form, _, parameters = _unpack(settings, u.shape[1])
        self._kriging = Kriging(self.form.trend, self.form.kernel)
        self._kriging.fit(self.form.turn(u), self.form.warp(g), start=parameters, optimise=False)
        return self

    @overload
    def predict(self, u: Floats, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, u: Floats, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict(self, u: Floats, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        turned = self.form.turn(u)
        return self._kriging.predict(turned, True) if return_std else self._kriging.predict(turned)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        return self._kriging.leave_one_out()


def _better(holder: _Candidate, rival: _Candidate) -> _Candidate:
    return rival if rival.score > holder.score else holder


def _unpack(settings: Floats, dimension: int) -> tuple[_Form, int, Floats]:
    header, parameters, axes = np.split(settings, [4, 5 + dimension])
    trend, kernel, knee, chosen_at = header.tolist()
    turn = axes.reshape(dimension, dimension) if len(axes) else None
    return _Form(TRENDS[int(trend)], _KERNELS[int(kernel)], knee, turn), int(chosen_at), parameters
