"""The named distributions: from the keys of a table to a marginal."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcrel._errors import InvalidInput
from hpcrel.inputs.marginals.common import (
    Beta,
    Gamma,
    Gumbel,
    Lognormal,
    Marginal,
    Normal,
    Uniform,
    Weibull,
)
from hpcrel.inputs.marginals.parameters import Parameters, moments, positive


class Family(NamedTuple):
    build: Callable[[Parameters], Marginal]
    forms: tuple[str, ...]
    """The sets of keys that define it, as `read_parameters` reads them."""


def canonical_name(name: str) -> str:
    """One spelling for `Log-Normal`, `lognormal` and the like."""
    words = re.split(r"[-_\s]+", name.strip().lower())
    joined = "".join(words).replace("gaussian", "normal")
    return joined if joined in FAMILIES else "_".join(words)


def _normal(given: Parameters) -> Marginal:
    return Normal(*moments(given))


def _lognormal(given: Parameters) -> Marginal:
    loc = given.get("loc", 0.0)
    if "mean" in given:
        _mean_above_loc(given)
        return Lognormal.from_moments(*moments(given), loc)
    return Lognormal(given["log_mean"], positive(given, "log_std"), loc)


def _gumbel(given: Parameters) -> Marginal:
    if "mean" in given:
        mean, std = moments(given)
        scale = std * math.sqrt(6) / math.pi
        return Gumbel(mean - np.euler_gamma * scale, scale)
    return Gumbel(given["loc"], positive(given, "scale"))


def _weibull(given: Parameters) -> Marginal:
    loc = given.get("loc", 0.0)
    if "mean" in given:
        excess = _mean_above_loc(given)
        shape = _weibull_shape(moments(given)[1] / excess, "std" if "std" in given else "cov")
        return Weibull(shape, excess / math.gamma(1 + 1 / shape), loc)
    return Weibull(positive(given, "shape"), positive(given, "scale"), loc)


def _weibull_shape(cov: float, key: str) -> float:
    """Solves 1 + cov^2 = Gamma(1 + 2/k) / Gamma(1 + 1/k)^2 for k, by bisection."""
    if not 1e-5 <= cov <= 1e5:
        raise InvalidInput("a Weibull cov lies between 1e-5 and 1e5; give shape and scale.", key)
    low, high = 1e-2, 1e6
    for _ in range(64):
        shape = math.sqrt(low * high)
        too_wide = math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape) > math.log1p(cov**2)
        low, high = (shape, high) if too_wide else (low, shape)
    return shape


def _exponential(given: Parameters) -> Marginal:
    if "mean" in given:
        return _weibull_of_shape(1.0, given)
    return Weibull(1.0, _scale(given), given.get("loc", 0.0))


def _rayleigh(given: Parameters) -> Marginal:
    if "mean" in given:
        return _weibull_of_shape(2.0, given)
    return Weibull(2.0, math.sqrt(2) * _scale(given), given.get("loc", 0.0))


def _weibull_of_shape(shape: float, given: Parameters) -> Marginal:
    """The mean alone sets the scale; with a spread as well, the distribution is shifted to fit."""
    unit_mean = math.gamma(1 + 1 / shape)
    if "std" not in given and "cov" not in given:
        return Weibull(shape, _mean_above_loc(given) / unit_mean, given.get("loc", 0.0))
    mean, std = moments(given)
    scale = std / math.sqrt(math.gamma(1 + 2 / shape) - unit_mean**2)
    return Weibull(shape, scale, mean - scale * unit_mean)


def _gamma(given: Parameters) -> Marginal:
    loc = given.get("loc", 0.0)
    if "mean" in given:
        excess, std = _mean_above_loc(given), moments(given)[1]
        return Gamma((excess / std) ** 2, std**2 / excess, loc)
    return Gamma(positive(given, "a" if "a" in given else "shape"), _scale(given), loc)


def _uniform(given: Parameters) -> Marginal:
    if "mean" in given:
        mean, std = moments(given)
        return Uniform(mean - math.sqrt(3) * std, mean + math.sqrt(3) * std)
    return Uniform(*_ends(given))


def _beta(given: Parameters) -> Marginal:
    lower, upper = _ends(given)
    if "mean" not in given:
        return Beta(positive(given, "a"), positive(given, "b"), lower, upper)
    mean, std = moments(given)
    if not lower < mean < upper:
        raise InvalidInput(f"should lie between lower ({lower:g}) and upper ({upper:g}).", "mean")
    widest = math.sqrt((mean - lower) * (upper - mean))
    if std >= widest:
        raise InvalidInput(
            f"with this mean and range the std must be below {widest:g}; it is {std:g}.",
            "std" if "std" in given else "cov",
        )
    per_width = ((widest / std) ** 2 - 1) / (upper - lower)
    return Beta(per_width * (mean - lower), per_width * (upper - mean), lower, upper)


def _mean_above_loc(given: Parameters) -> float:
    mean, loc = given["mean"], given.get("loc", 0.0)
    if mean <= loc:
        raise InvalidInput(
            f"should be greater than {loc:g}, where this distribution starts (loc); got {mean:g}.",
            "mean",
        )
    return mean - loc


def _scale(given: Parameters) -> float:
    if "rate" in given:
        return 1 / positive(given, "rate")
    return positive(given, "scale") if "scale" in given else 1.0


def _ends(given: Parameters) -> tuple[float, float]:
    lower = given.get("lower", given.get("loc", 0.0))
    upper = lower + _scale(given) if "loc" in given or "scale" in given else given.get("upper", 1.0)
    if upper <= lower:
        raise InvalidInput(f"should be greater than lower ({lower:g}); got {upper:g}.", "upper")
    return lower, upper


# Where scipy.stats uses the same name, the last form is scipy's.
FAMILIES = {
    "normal": Family(_normal, ("mean std",)),
    "lognormal": Family(_lognormal, ("mean std [loc]", "log_mean log_std [loc]")),
    "gumbel": Family(_gumbel, ("mean std", "loc scale")),
    "weibull": Family(_weibull, ("mean std [loc]", "shape scale [loc]")),
    "uniform": Family(_uniform, ("lower upper", "mean std", "loc scale")),
    "exponential": Family(_exponential, ("mean [loc]", "mean std", "rate [loc]", "scale [loc]")),
    "rayleigh": Family(_rayleigh, ("mean [loc]", "mean std", "scale [loc]")),
    "gamma": Family(
        _gamma, ("mean std [loc]", "shape scale [loc]", "shape rate [loc]", "a [scale] [loc]")
    ),
    "beta": Family(_beta, ("mean std [lower] [upper]", "a b [lower] [upper]", "a b [loc] [scale]")),
}
