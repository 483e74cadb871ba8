"""scipy.stats distributions, by name or frozen. Imported on demand, as scipy.stats loads slowly."""

import hashlib
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from hpcrel._errors import InvalidInput, suggest
from hpcrel.inputs.marginals import common
from hpcrel.inputs.marginals.common import Marginal
from hpcrel.inputs.marginals.families import FAMILIES
from hpcrel.inputs.marginals.parameters import Parameters, moments, positive, read_parameters
from hpcrel.inputs.marginals.scipy_marginal import ScipyMarginal

_CLOSED_FORMS: dict[str, Callable[..., Marginal]] = {
    "norm": lambda loc, scale: common.Normal(loc, scale),
    "lognorm": lambda s, loc, scale: common.Lognormal(math.log(scale), s, loc),
    "gumbel_r": lambda loc, scale: common.Gumbel(loc, scale),
    "weibull_min": lambda c, loc, scale: common.Weibull(c, scale, loc),
    "expon": lambda loc, scale: common.Weibull(1.0, scale, loc),
    "rayleigh": lambda loc, scale: common.Weibull(2.0, math.sqrt(2) * scale, loc),
    "uniform": lambda loc, scale: common.Uniform(loc, loc + scale),
    "gamma": lambda a, loc, scale: common.Gamma(a, scale, loc),
    "beta": lambda a, b, loc, scale: common.Beta(a, b, loc, loc + scale),
}
_DISCRETE = "this distribution is discrete; choose a continuous one, and round it in the model."


def marginal_by_name(name: str, given: Parameters) -> Marginal:
    family = getattr(stats, name, None)
    if isinstance(family, stats.rv_discrete) or name == "binomial":
        raise InvalidInput(_DISCRETE, "distribution")
    if not isinstance(family, stats.rv_continuous):
        raise InvalidInput(f"unknown distribution '{name}'. {_nearest(name)}", "distribution")
    shapes = _shape_names(family)
    forms = [" ".join([*shapes, rest]) for rest in ("[loc] [scale]", "mean std")]
    given = read_parameters(name, given, forms)
    parameters = {shape: given[shape] for shape in shapes}
    _check_domain(family, parameters, shapes[0] if shapes else "")
    if "mean" in given:
        mean, std = moments(given)
        unit_mean, unit_variance = map(float, family(**parameters).stats("mv"))
        if not 0 < unit_variance < math.inf:
            raise InvalidInput(f"this {name} has no finite variance; give loc and scale.", "mean")
        scale = std / math.sqrt(unit_variance)
        parameters |= {"loc": mean - scale * unit_mean, "scale": scale}
    else:
        parameters |= {"loc": 0.0, "scale": 1.0, **given}
        positive(parameters, "scale")
    return marginal_of_frozen(family(**parameters))


def marginal_of_frozen(distribution: Any) -> Marginal:
    frozen = _frozen(distribution)
    parameters = _parameters(frozen)
    _check_domain(frozen.dist, parameters, "distribution")
    if _is_scipys_own(frozen.dist) and frozen.dist.name in _CLOSED_FORMS:
        return _CLOSED_FORMS[frozen.dist.name](**parameters)
    return ScipyMarginal(frozen)


def describe_frozen(distribution: Any) -> dict[str, Any]:
    frozen = _frozen(distribution)
    # JSON has no infinity, which truncnorm takes as a bound.
    parameters = {k: v if math.isfinite(v) else str(v) for k, v in _parameters(frozen).items()}
    if _is_scipys_own(frozen.dist):
        return {"distribution": frozen.dist.name, **parameters}
    name = type(frozen.dist).__name__
    return {"distribution": name, **parameters, "fingerprint": _fingerprint(frozen)}


def _frozen(distribution: Any) -> Any:
    family = getattr(distribution, "dist", distribution)
    if isinstance(family, stats.rv_discrete):
        raise InvalidInput(_DISCRETE, "distribution")
    if not isinstance(family, stats.rv_continuous):
        raise InvalidInput(
            "expected a name or a frozen continuous scipy.stats distribution, such as "
            f"scipy.stats.norm(0, 1); got {repr(distribution)[:80]}.",
            "distribution",
        )
    if family is not distribution:
        return distribution
    if shapes := _shape_names(family):
        raise InvalidInput(f"freeze it: call it with {', '.join(shapes)}.", "distribution")
    return family()


def _shape_names(family: Any) -> list[str]:
    return str(family.shapes or "").replace(",", " ").split()


def _parameters(frozen: Any) -> dict[str, float]:
    names = [*_shape_names(frozen.dist), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
    if any(np.ndim(value) for value in given.values()):
        raise InvalidInput(
            "its parameters are arrays; give single numbers, and size for a vector.", "distribution"
        )
    return {name: float(given[name]) for name in names}


def _check_domain(family: Any, parameters: Parameters, key: str) -> None:
    lower, upper = family.support(**parameters)
    if not lower < upper:
        given = ", ".join(f"{name} = {value:g}" for name, value in parameters.items())
        raise InvalidInput(f"{given} is not allowed; see scipy.stats.{family.name}.", key)


def _is_scipys_own(family: Any) -> bool:
    original: Any = getattr(stats, str(family.name), None)
    return type(original) is type(family) and (original.a, original.b) == (family.a, family.b)


def _nearest(name: str) -> str:
    own = [*FAMILIES, "constant"]
    scipys = [key for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)]
    guess = suggest(name, [*own, *scipys]).partition("Choose from")[0]
    return f"{guess}Choose from: {', '.join(own)}, or a continuous scipy.stats distribution."


def _fingerprint(frozen: Any) -> str:
    """A digest of a custom distribution: its data, its source and, for all else, its quantiles."""
    family = frozen.dist
    parts: list[object] = [float(family.a), float(family.b)]
    if isinstance(family, stats.rv_histogram):
        data = vars(family)
        parts += [np.asarray(part, dtype=float).tolist() for part in data["_histogram"]]
        parts.append(data["_density"] is not False)
    else:
        parts.append(_source(type(family)))
        x = frozen.ppf(special.ndtr(np.linspace(-4, 4, 17)))
        # Rounded, as the last digits differ between processors.
        decimals = 6 - math.floor(math.log10(x[10] - x[6]))
        parts += [f"{round(float(value), decimals) + 0.0:.7g}" for value in x]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _source(custom: type) -> str:
    try:
        return "".join(inspect.getsource(custom).split())
    except (OSError, TypeError):
        return ""
