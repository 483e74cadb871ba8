"""The common distributions, as maps from a standard normal value u that keep both tails.

No map forms 1 - p. Callers silence numpy's warnings; a value outside the support gives a u that
is infinite or NaN.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from hpcrel._arrays import Floats

Parameter = float | Floats
"""One value, or one for each column where many inputs are mapped together."""

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
SMALLEST_TAIL = 1e-305
# Below this logarithm, p and -log(1 - p) are the same double.
_LOG_NEGLIGIBLE = -40.0


class Marginal(Hashable, Protocol):
    def to_physical(self, u: Floats) -> Floats: ...

    def to_normal(self, x: Floats) -> Floats: ...

    def log_density(self, x: Floats) -> Floats: ...


@dataclass(frozen=True)
class Normal:
    mean: Parameter
    std: Parameter

    def to_physical(self, u: Floats) -> Floats:
        return self.mean + self.std * u

    def to_normal(self, x: Floats) -> Floats:
        return (x - self.mean) / self.std

    def log_density(self, x: Floats) -> Floats:
        return _floats(-0.5 * self.to_normal(x) ** 2 - LOG_ROOT_TWO_PI - np.log(self.std))


@dataclass(frozen=True)
class Lognormal:
    log_mean: Parameter
    log_std: Parameter
    loc: Parameter = 0.0

    @classmethod
    def from_moments(cls, mean: Parameter, std: Parameter, loc: float = 0.0) -> "Lognormal":
        log_variance = np.log1p(np.square(std / (mean - loc)))
        return cls(np.log(mean - loc) - log_variance / 2, np.sqrt(log_variance), loc)

    def to_physical(self, u: Floats) -> Floats:
        return self.loc + np.exp(self.log_mean + self.log_std * u)

    def to_normal(self, x: Floats) -> Floats:
        return (np.log(x - self.loc) - self.log_mean) / self.log_std

    def log_density(self, x: Floats) -> Floats:
        log_x = np.log(x - self.loc)
        return Normal(self.log_mean, self.log_std).log_density(log_x) - log_x


@dataclass(frozen=True)
class Gumbel:
    """Of maxima."""

    loc: Parameter
    scale: Parameter

    def to_physical(self, u: Floats) -> Floats:
        return self.loc - self.scale * _log_exponential(-u)

    def to_normal(self, x: Floats) -> Floats:
        return -_from_log_exponential((self.loc - x) / self.scale)

    def log_density(self, x: Floats) -> Floats:
        t = (self.loc - x) / self.scale
        return _floats(t - np.exp(t) - np.log(self.scale))


@dataclass(frozen=True)
class Weibull:
    """Shape 1 is the exponential distribution, and shape 2 is Rayleigh's."""

    shape: Parameter
    scale: Parameter
    loc: Parameter = 0.0

    def to_physical(self, u: Floats) -> Floats:
        return self.loc + self.scale * np.exp(_log_exponential(u) / self.shape)

    def to_normal(self, x: Floats) -> Floats:
        return _from_log_exponential(self.shape * np.log((x - self.loc) / self.scale))

    def log_density(self, x: Floats) -> Floats:
        t = self.shape * np.log((x - self.loc) / self.scale)
        return _floats(t - np.exp(t) + np.log(self.shape / (x - self.loc)))


@dataclass(frozen=True)
class Uniform:
    lower: Parameter
    upper: Parameter

    def to_physical(self, u: Floats) -> Floats:
        inset = (self.upper - self.lower) * special.ndtr(-np.abs(u))
        return np.where(u < 0, self.lower + inset, self.upper - inset)

    def to_normal(self, x: Floats) -> Floats:
        width = self.upper - self.lower
        return normal_from_tails((x - self.lower) / width, (self.upper - x) / width)

    def log_density(self, x: Floats) -> Floats:
        return np.zeros_like(x) - np.log(self.upper - self.lower)


@dataclass(frozen=True)
class Gamma:
    shape: float
    scale: float
    loc: float = 0.0

    def to_physical(self, u: Floats) -> Floats:
        tail, low = nearer_tail(u), u < 0
        y = np.empty_like(tail)
        y[low] = special.gammaincinv(self.shape, tail[low])
        y[~low] = special.gammainccinv(self.shape, tail[~low])
        return self.loc + self.scale * y

    def to_normal(self, x: Floats) -> Floats:
        y = (x - self.loc) / self.scale
        below, above = special.gammainc(self.shape, y), special.gammaincc(self.shape, y)
        return normal_from_tails(_floats(below), _floats(above))

    def log_density(self, x: Floats) -> Floats:
        y = (x - self.loc) / self.scale
        return special.xlogy(self.shape - 1, y) - y - math.lgamma(self.shape) - math.log(self.scale)


@dataclass(frozen=True)
class Beta:
    a: float
    b: float
    lower: float = 0.0
    upper: float = 1.0

    def to_physical(self, u: Floats) -> Floats:
        # Each half of the range is measured from its own end, where doubles can resolve it.
        width = self.upper - self.lower
        low = u < self.to_normal(np.array(self.lower + width / 2))
        x = np.empty_like(u)
        x[low] = self.lower + width * _standard_beta(self.a, self.b, u[low])
        x[~low] = self.upper - width * _standard_beta(self.b, self.a, -u[~low])
        return x

    def to_normal(self, x: Floats) -> Floats:
        y, rest = self._shares(x)
        a, b = self.a, self.b
        from_lower = normal_from_tails(special.betainc(a, b, y), special.betaincc(a, b, y))
        from_upper = normal_from_tails(special.betaincc(b, a, rest), special.betainc(b, a, rest))
        return np.where(y < rest, from_lower, from_upper)

    def log_density(self, x: Floats) -> Floats:
        y, rest = self._shares(x)
        constant = special.betaln(self.a, self.b) + math.log(self.upper - self.lower)
        return _floats(special.xlogy(self.a - 1, y) + special.xlogy(self.b - 1, rest) - constant)

    def _shares(self, x: Floats) -> tuple[Floats, Floats]:
        width = self.upper - self.lower
        return (x - self.lower) / width, (self.upper - x) / width


def nearer_tail(u: Floats) -> Floats:
    """The probability beyond u on its own side, kept above zero so that quantiles stay finite."""
    return np.maximum(special.ndtr(-np.abs(u)), SMALLEST_TAIL)


def normal_from_tails(below: Floats, above: Floats) -> Floats:
    """u from the smaller, and so the more precise, of the two tail probabilities."""
    u = special.ndtri(np.minimum(below, above))
    return np.where(below < above, u, -u)


def _log_exponential(u: Floats) -> Floats:
    """The logarithm of the standard exponential value that matches u."""
    result = np.log(-special.log_ndtr(-u))
    far = result < _LOG_NEGLIGIBLE
    result[far] = special.log_ndtr(u[far])
    return result


def _from_log_exponential(t: Floats) -> Floats:
    return np.where(t < _LOG_NEGLIGIBLE, special.ndtri_exp(t), -special.ndtri_exp(-np.exp(t)))


def _standard_beta(a: float, b: float, u: Floats) -> Floats:
    tail, low = nearer_tail(u), u < 0
    y = np.empty_like(tail)
    y[low] = special.betaincinv(a, b, tail[low])
    y[~low] = special.betainccinv(a, b, tail[~low])
    # scipy's inverse gives up close to 0, where the first term of the series is exact.
    first_term = np.exp((special.log_ndtr(u) + math.log(a) + special.betaln(a, b)) / a)
    return np.where((first_term * (1 + b) < 1e-15) | np.isnan(y), first_term, y)


def _floats(values: Any) -> Floats:
    return np.asarray(values, dtype=float)
