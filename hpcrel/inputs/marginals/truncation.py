"""Any marginal, cut to an interval. Probabilities are logarithms, so a cut may lie far out."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput
from hpcrel.inputs.marginals.common import Marginal

# Next to a cut, a difference of two probabilities has no digits left. Where it is below this share
# of them, the midpoint rule on the density takes over; both are good to about 1e-10 there.
_LOG_SLIVER = math.log(1e-5)


class Truncated:
    def __init__(self, parent: Marginal, lower: float, upper: float) -> None:
        self.parent, self.lower, self.upper = parent, lower, upper
        self._z_lower, self._z_upper = _normal_at(parent, lower), _normal_at(parent, upper)
        self._log_mass = float(_log_between(np.array(self._z_lower), np.array(self._z_upper)))
        if not self._log_mass > -math.inf:
            raise InvalidInput(
                f"the distribution has no probability between {lower:g} and {upper:g}; "
                "widen the truncation.",
                "truncate_below" if math.isfinite(lower) else "truncate_above",
            )
        # Each cut inside the parent's support: where it is, which way is inwards, and the
        # logarithm of the truncated probability that counts as next to it.
        self._cuts = [
            (bound, inwards, min(log_ndtr(-abs(z)) + _LOG_SLIVER - self._log_mass, math.log(0.5)))
            for bound, inwards, z in ((lower, 1, self._z_lower), (upper, -1, self._z_upper))
            if math.isfinite(z)
        ]

    def to_physical(self, u: Floats) -> Floats:
        # F(x) = (1 - p) F(lower) + p F(upper), and the same holds for 1 - F.
        log_p, log_q = log_ndtr(u), log_ndtr(-u)
        below = np.logaddexp(log_q + log_ndtr(self._z_lower), log_p + log_ndtr(self._z_upper))
        above = np.logaddexp(log_q + log_ndtr(-self._z_lower), log_p + log_ndtr(-self._z_upper))
        x = self.parent.to_physical(_normal_from_log_tails(below, above))
        for bound, inwards, log_sliver in self._cuts:
            log_tail = log_p if inwards > 0 else log_q
            near = log_tail < log_sliver
            if near.any():
                step = np.zeros(np.count_nonzero(near))
                for _ in range(3):
                    step = inwards * np.exp(log_tail[near] - self.log_density(bound + step / 2))
                x[near] = np.where(np.isfinite(step), bound + step, x[near])
        return np.clip(x, self.lower, self.upper)

    def to_normal(self, x: Floats) -> Floats:
        z = np.clip(self.parent.to_normal(x), self._z_lower, self._z_upper)
        below = _log_between(np.array(self._z_lower), z) - self._log_mass
        above = _log_between(z, np.array(self._z_upper)) - self._log_mass
        for bound, inwards, log_sliver in self._cuts:
            log_tail = below if inwards > 0 else above
            near = ~(log_tail >= log_sliver)
            step = x[near] - bound
            log_tail[near] = np.log(inwards * step) + self.log_density(bound + step / 2)
        inside = (x >= self.lower) & (x <= self.upper)
        return np.where(inside, _normal_from_log_tails(below, above), np.nan)

    def log_density(self, x: Floats) -> Floats:
        return self.parent.log_density(x) - self._log_mass


def _normal_at(parent: Marginal, bound: float) -> float:
    """The parent's u at a bound, infinite outside its support."""
    if math.isinf(bound):
        return bound
    z = float(parent.to_normal(np.array([bound]))[0])
    if math.isnan(z):
        return math.copysign(math.inf, bound - parent.to_physical(np.zeros(1))[0])
    return z


def _log_between(a: Floats, b: Floats) -> Floats:
    """log(Phi(b) - Phi(a)), from the tail in which the interval lies."""
    mirrored = a > -b
    larger, smaller = log_ndtr(np.where(mirrored, -a, b)), log_ndtr(np.where(mirrored, -b, a))
    return np.where(a == b, -np.inf, larger + np.log(-np.expm1(smaller - larger)))


def _normal_from_log_tails(below: Floats, above: Floats) -> Floats:
    u = ndtri_exp(np.minimum(below, above))
    return np.where(below < above, u, -u)
