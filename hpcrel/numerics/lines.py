"""Parallel lines through standard normal space: where to put them, and what they find."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hpcrel._arrays import Bools, Floats
from hpcrel.numerics.line_search import (
    SMALLEST_PROBABILITY,
    LineOutcome,
    LineSearch,
    reliability_index,
)
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.tasks import Line


@dataclass(frozen=True)
class Origins:
    """Points of the plane across the direction, with their importance weights."""

    u: Floats
    weights: Floats
    is_wide: Bools


def draw_origins(
    rng: np.random.Generator, numbers: range, direction: Floats, beta: float, wide_every: int = 4
) -> Origins:
    """Standard normal origins, but every few lines one from as far out as failure lies.

    Without the wide lines, a failure region beside the direction is rarely hit, and a run can
    converge before it is.
    """
    z = rng.standard_normal((len(numbers), len(direction)))
    z -= np.outer(z @ direction, direction)
    across = max(1, len(direction) - 1)
    variance = 1 + max(abs(beta), 2.0) ** 2 / across
    is_wide = np.arange(numbers.start, numbers.stop) % wide_every == wide_every - 1
    z[is_wide] *= math.sqrt(variance)
    log_ratio = (np.einsum("ij,ij->i", z, z) * (1 - 1 / variance) - across * math.log(variance)) / 2
    share = 1 / wide_every
    weights = np.exp(-np.logaddexp(math.log(1 - share), math.log(share) + log_ratio))
    return Origins(z, weights, is_wide)


@dataclass(frozen=True)
class SearchedLines:
    lines: list[Line]
    outcomes: list[LineOutcome]

    @property
    def probabilities(self) -> Floats:
        return np.array([outcome.probability for outcome in self.outcomes])

    @property
    def unresolved(self) -> Floats:
        return np.array([outcome.unresolved for outcome in self.outcomes])

    @property
    def has_islands(self) -> bool:
        """Whether failure ends again on some line. A search of the two ends can miss that."""
        return any(
            first.slope < 0 < second.slope
            for outcome in self.outcomes
            for first, second in pairwise(outcome.crossings)
        )

    @property
    def has_several_crossings(self) -> bool:
        return any(len(outcome.crossings) > 1 for outcome in self.outcomes)

    def typical_crossing(self, weights: Floats) -> tuple[float, float] | None:
        """Position and slope of the median crossing, with lines counted by their probability."""
        found = [
            (nearest.t, nearest.slope, weight * math.exp(-(nearest.t**2) / 2))
            for outcome, weight in zip(self.outcomes, weights, strict=True)
            if (nearest := min(outcome.crossings, key=lambda c: abs(c.t), default=None))
        ]
        if not found:
            return None
        t, slope, weight = np.array(sorted(found)).T
        median = np.searchsorted(np.cumsum(weight), weight.sum() / 2)
        return float(t[median]), float(slope[median])


def negligible(pf: float, tolerance: float) -> float:
    """The probability that an average line may leave unexamined."""
    return max(tolerance / 5 * min(pf, 1 - pf), SMALLEST_PROBABILITY)


def search_lines(
    evaluator: Evaluator,
    direction: Floats,
    origins: Floats,
    weights: Floats,
    starts: list[tuple[float, ...]],
    *,
    floor: float,
    tolerance: float,
    stride: float,
) -> SearchedLines:
    """One round of line searches. A line of small weight is searched less far, or not at all."""
    searches = []
    for weight, guesses in zip(weights.tolist(), starts, strict=True):
        own_floor = floor / weight if weight > floor else 1.0
        limit = reliability_index(own_floor)
        inside = dict.fromkeys(max(-limit, min(limit, guess)) for guess in guesses)
        searches.append(LineSearch(tuple(inside), own_floor, tolerance, stride))
    lines = evaluator.lines(origins, direction, searches)
    outcomes = [s.outcome(line.t, line.g) for s, line in zip(searches, lines, strict=True)]
    return SearchedLines(lines, outcomes)
