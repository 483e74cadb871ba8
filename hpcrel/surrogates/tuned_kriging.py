"""Kriging of a limit state that picks its own trend, kernel and scale for g by leave-one-out."""

from typing import Literal, NamedTuple, Self, overload

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.surrogates.kernels import KERNELS
from hpcrel.surrogates.kriging import Kriging
from hpcrel.surrogates.trends import TRENDS

_KERNELS = tuple(KERNELS)
# The form is reconsidered whenever the design has grown by this factor.
_GROWTH = 1.3
_TAIL_DEGREES = 4


class _Form(NamedTuple):
    trend: str
    kernel: str
    knee: float
    """Values of g beyond about this are compressed. Zero for none."""

    def warp(self, g: Floats) -> Floats:
        return self.knee * np.arcsinh(g / self.knee) if self.knee else g

    def log_slope(self, g: Floats) -> Floats:
        return -np.log(np.hypot(1, g / self.knee)) if self.knee else np.zeros_like(g)


class TunedKriging:
    """Predictions are of the compressed g, which has the same sign and the same zeros."""

    def __init__(self, trend: str = "auto", kernel: str = "auto") -> None:
        self._trends = ("linear", "quadratic") if trend == "auto" else (trend,)
        self._kernels = ("matern52", "gaussian") if kernel == "auto" else (kernel,)

    def tune(self, u: Floats, g: Floats, previous: Floats | None) -> Floats:
        """The best settings, as numbers for `fit`. `previous` were those for part of the data."""
        form, chosen_at, start = _Form(self._trends[0], self._kernels[0], 0.0), 0, None
        if previous is not None:
            form, chosen_at, start = _unpack(previous)
        best = _fitted(form, u, g, start)
        if len(g) >= _GROWTH * chosen_at:
            chosen_at, score = len(g), _score(best, form, g)
            knee = float(np.median(np.abs(g)))
            for field, choices in zip(
                ("trend", "kernel", "knee"), (self._trends, self._kernels, (0.0, knee)), strict=True
            ):
                for rival in [form._replace(**{field: choice}) for choice in choices]:  # type: ignore[arg-type]
                    if rival != form:
                        kriging = _fitted(rival, u, g, best.parameters)
                        if (rivals_score := _score(kriging, rival, g)) > score:
                            form, best, score = rival, kriging, rivals_score
        header = [TRENDS.index(form.trend), _KERNELS.index(form.kernel), form.knee, chosen_at]
        return np.append(header, best.parameters)

    def fit(self, u: Floats, g: Floats, settings: Floats) -> Self:
        self.form, _, parameters = _unpack(settings)
        self._kriging = Kriging(self.form.trend, self.form.kernel)
        self._kriging.fit(u, self.form.warp(g), start=parameters, optimise=False)
        return self

    @overload
    def predict(self, u: Floats, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, u: Floats, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict(self, u: Floats, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        return self._kriging.predict(u, True) if return_std else self._kriging.predict(u)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        return self._kriging.leave_one_out()


def _unpack(settings: Floats) -> tuple[_Form, int, Floats]:
    trend, kernel, knee, chosen_at = settings[:4].tolist()
    return _Form(TRENDS[int(trend)], _KERNELS[int(kernel)], knee), int(chosen_at), settings[4:]


def _fitted(form: _Form, u: Floats, g: Floats, start: Floats | None) -> Kriging:
    return Kriging(form.trend, form.kernel).fit(u, form.warp(g), start=start)


def _score(kriging: Kriging, form: _Form, g: Floats) -> float:
    """The leave-one-out log density of g, on the half of the points nearest the limit state."""
    mean, std = kriging.leave_one_out()
    std = np.clip(std, 1e-9 * np.ptp(g) or 1e-300, 1e3 * np.ptp(g) or 1.0)
    misfit = np.log1p(((form.warp(g) - mean) / std) ** 2 / _TAIL_DEGREES)
    density = form.log_slope(g) - np.log(std) - (_TAIL_DEGREES + 1) / 2 * misfit
    return float(density[np.abs(g) <= np.median(np.abs(g))].mean())
