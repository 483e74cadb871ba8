"""The probability of failure along a ray from the origin, where the radius has the chi law.

The radius is mapped to the standard normal variable of equal probability, so that the search of
a line serves for a ray too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, ndtr, ndtri

from hpcrel.numerics.line_search import MAX_CALLS, LineOutcome, LineSearch, reliability_index

_ORIGIN = -10.5
"""Stands for a radius of zero: nearer in than any search goes."""
_INNERMOST_START = -0.5
# Few enough that a value survives the trip to a radius and back.
_DIGITS = 8


def radius_at(t: float, dimension: int) -> float:
    inverse = gammainccinv if t > 0 else gammaincinv
    return math.sqrt(2 * inverse(dimension / 2, float(ndtr(-abs(t)))))


@lru_cache(maxsize=2**16)
def normal_at(radius: float, dimension: int) -> float:
    outside = gammaincc(dimension / 2, radius**2 / 2)
    t = -ndtri(outside) if outside < 0.5 else ndtri(gammainc(dimension / 2, radius**2 / 2))
    return round(float(t), _DIGITS)


class Island(NamedTuple):
    """A stretch of failure so short that a scan may step over it."""

    probability: float
    overlooked: float
    """Summed over rays, an unbiased estimate of the probability in islands that were not found.

    The scan hits an island with a known chance, so its hits tell how much there is to find.
    """


@dataclass(frozen=True)
class RaySearch:
    dimension: int
    g_origin: float
    stride: float
    line: LineSearch

    @classmethod
    def scanning(
        cls, dimension: int, g_origin: float, *, floor: float, tolerance: float, stride: float,
        offset: float,
    ) -> "RaySearch":  # fmt: skip
        """Scan inwards from where the ray holds less than `floor`, then close in on crossings.

        `offset`, from 0 to 1, shifts the scan, so that what one ray steps over another hits.
        """
        end = reliability_index(floor / 2)
        steps = math.ceil((end - _INNERMOST_START) / stride + offset)
        starts = (end - stride * (step - offset) for step in range(1, steps))
        return cls(
            dimension, g_origin, stride, LineSearch((_ORIGIN, end, *starts), floor, tolerance)
        )

    def next_step(self, t: Sequence[float], g: Sequence[float]) -> float | None:
        normals = self._normals(t)
        step = self.line.next_step(normals, [self.g_origin, *g])
        if step is None and len(normals) < MAX_CALLS:
            step = next(self._dips(t, g), None)
        if step is None:
            return None
        is_repeat = len(normals) >= len(self.line.starts) and round(step, _DIGITS) in normals
        return None if is_repeat else radius_at(round(step, _DIGITS), self.dimension)

    def islands(self, outcome: LineOutcome) -> Iterator[Island]:
        for first, second in pairwise(outcome.crossings):
            width = second.t - first.t
            if first.slope < 0 < second.slope and 0 < width < self.stride:
                probability = float(ndtr(-first.t) - ndtr(-second.t))
                hit = any(first.t <= start <= second.t for start in self.line.starts)
                yield Island(probability, probability * (hit * self.stride / width - 1))

    def outcome(self, t: Sequence[float], g: Sequence[float]) -> LineOutcome:
        return self.line.outcome(self._normals(t), [self.g_origin, *g])

    def _normals(self, radii: Sequence[float]) -> list[float]:
        return [_ORIGIN, *(normal_at(radius, self.dimension) for radius in radii)]

    def _dips(self, radii: Sequence[float], g: Sequence[float]) -> Iterator[float]:
        """Gaps between safe calls in which the slopes on both sides lead down to failure.

        The line's search looks for these too, but mapping the radius bends g and hides thin ones.
        """
        calls = sorted(zip((0.0, *radii), (self.g_origin, *g), strict=True))
        for index in range(1, len(calls) - 2):
            (r0, g0), (r1, g1), (r2, g2), (r3, g3) = calls[index - 1 : index + 3]
            if math.inf > g0 > g1 > 0 < g2 < g3 < math.inf:
                low, high = r1 + (r1 - r0) * g1 / (g0 - g1), r2 - (r3 - r2) * g2 / (g3 - g2)
                if low < high:
                    a, b = normal_at(low, self.dimension), normal_at(high, self.dimension)
                    if ndtr(-a) - ndtr(-b) > self.line.floor:
                        yield (a + b) / 2
