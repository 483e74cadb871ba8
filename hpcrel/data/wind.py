"""A synthetic stand-in for wind-turbine load data, with an exact failure probability.

The wind follows the paper on stochastic emulators. The loads are invented: they come from no
simulator and no measurement, and are not Sandia's data.
"""

import math
import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput
from hpcrel.data.writer import check_target, publishing

NOTE = "Synthetic data: invented wind-turbine loads, neither simulated nor measured."
THRESHOLD = 15_000.0
CUT_IN, CUT_OUT = 3.0, 25.0

_MEAN_WIND = 10.0  # before truncation
_RAYLEIGH_RATE = math.pi / (4 * _MEAN_WIND**2)
_ABOVE_CUT_IN, _ABOVE_CUT_OUT = (math.exp(-_RAYLEIGH_RATE * u**2) for u in (CUT_IN, CUT_OUT))
_BLOCK_ROWS = 2**18


def generate_wind(
    path: str | os.PathLike[str], rows: int = 5_000_000, seed: int = 0, *, overwrite: bool = False
) -> Path:
    """Write `wind_speed` and `moment`. For one seed, a shorter file is the start of a longer."""
    out = Path(path)
    for key, value, least in (("rows", rows, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or not least <= value < 2**63:
            raise InvalidInput(f"should be a whole number from {least}; got {value}.", key)
    check_target(out, overwrite)
    rng = np.random.default_rng(seed)
    with publishing(out) as file:
        file.attrs.update(synthetic=True, note=NOTE, seed=seed)
        wind, moment = (
            file.create_dataset(name, (rows,), "f8") for name in ("wind_speed", "moment")
        )
        wind.attrs.update(units="m/s", note=NOTE)
        moment.attrs.update(units="kNm", note=NOTE)
        for start in range(0, rows, _BLOCK_ROWS):
            levels = rng.random((min(_BLOCK_ROWS, rows - start), 2))
            speeds = _wind_quantile(levels[:, 0])
            wind[start : start + len(levels)] = speeds
            moment[start : start + len(levels)] = _moment_exceeded(speeds, levels[:, 1])
    return out


def conditional_pf(wind_speed: ArrayLike, threshold: float = THRESHOLD) -> Floats:
    """The exact probability that the synthetic moment reaches `threshold` at this wind speed."""
    location, scale, shape = _extreme_value_law(np.asarray(wind_speed, dtype=np.float64))
    headroom = np.maximum(1 - shape * (threshold - location) / scale, 0)
    return -np.expm1(-(headroom ** (1 / shape)))


def exact_pf(threshold: float = THRESHOLD) -> float:
    """The probability that the synthetic moment reaches `threshold`, in kNm."""
    from scipy.integrate import quad

    def integrand(u: float) -> float:
        density = 2 * _RAYLEIGH_RATE * u * math.exp(-_RAYLEIGH_RATE * u**2)
        return density * float(conditional_pf(u, threshold))

    pieces = np.arange(CUT_IN + 1, CUT_OUT)
    integral = quad(integrand, CUT_IN, CUT_OUT, points=pieces, epsabs=1e-16, limit=200)[0]
    return integral / (_ABOVE_CUT_IN - _ABOVE_CUT_OUT)


def _wind_quantile(level: Floats) -> Floats:
    above = _ABOVE_CUT_IN - level * (_ABOVE_CUT_IN - _ABOVE_CUT_OUT)
    return np.sqrt(-np.log(above) / _RAYLEIGH_RATE)


def _moment_exceeded(u: Floats, probability: Floats) -> Floats:
    location, scale, shape = _extreme_value_law(u)
    moment: Floats = location + scale * (1 - (-np.log1p(-probability)) ** shape) / shape
    return moment


def _extreme_value_law(u: Floats) -> tuple[Floats, Floats, Floats]:
    """Location, scale and shape of a generalised extreme-value law with an upper bound.

    Loads rise with thrust up to rated wind, and fall as the blades pitch. The curves are not
    polynomials and the law is neither emulator's own, so neither can fit it exactly.
    """

    def step(middle: float, width: float) -> Floats:
        rising: Floats = 1 / (1 + np.exp((middle - u) / width))
        return rising

    location = 3303 + 10_900 * step(7.2, 1.6) - 3000 * step(17.5, 2.6)
    scale = 330 + 620 * np.exp(-(((u - 7.5) / 2.6) ** 2)) + 620 * step(14.5, 1.8)
    shape = 0.2 - 0.1 * step(14, 3)
    return location, scale, shape
