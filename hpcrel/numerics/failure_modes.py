"""Every design point that matters: one search from the origin, then more from wide probes.

A probe that lies across the limit state, where no tangent plane found so far says it should, is
the start of another search.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.numerics.design_point import (
    DesignPoint,
    design_point,
    has_direction,
    other_side,
    within_range,
)
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

_PROBES = 128
_WIDEST_PROBES = 4.0
_POINTS_ON_A_RAY = 8
_FRUITLESS_SEARCHES = 4
_ITERATIONS = 100
_FIRST_LONGEST_STEP = 3.0
_SAME_POINT = 0.5
# A mode this much less likely than the first is left out.
_NEGLIGIBLE = 1e-3


@dataclass
class FailureModes:
    """If the origin fails, the modes are those of survival and their betas are negative."""

    origin_fails: bool
    points: list[DesignPoint] = field(default_factory=list)
    """Converged and distinct, nearest first."""
    stalled: list[Floats] = field(default_factory=list)
    """Places on or across the limit state from which no search converged."""
    more_remain: bool = False

    @property
    def side(self) -> int:
        return -1 if self.origin_fails else 1

    @property
    def places(self) -> list[Floats]:
        return [*(point.u for point in self.points), *self.stalled]

    @property
    def distance(self) -> float:
        return min((float(np.linalg.norm(u)) for u in self.places), default=math.inf)

    def is_known(self, point: DesignPoint) -> bool:
        """Whether the search is at a known design point, or its next step leads to one."""
        return has_direction(point.gradient) and any(
            np.linalg.norm(point.beta * point.alpha - known.u) < _SAME_POINT
            and point.alpha @ known.alpha > 0.9
            for known in self.points
        )

    def shortfall(self, u: Floats) -> Floats:
        """How far each row is from being accounted for by what has been found."""
        gaps = [self.side * (point.beta - u @ point.alpha) for point in self.points]
        gaps += [(place - u) @ place / np.linalg.norm(place) for place in self.stalled]
        return np.min(gaps, axis=0) if gaps else 1 / np.linalg.norm(u, axis=1)  # type: ignore[no-any-return]

    def add(self, end: DesignPoint, start: Floats | None) -> bool:
        """Record where a search ended. True if that is a new design point that matters."""
        if self.is_known(end):
            return False
        if is_new := end.converged and self.side * end.beta >= 0:
            self.points.append(end)
        elif has_direction(end.u) and _is_on_limit_state(end):
            self.stalled.append(end.u)
        elif start is not None:
            self.stalled.append(start)
        limit = self.distance**2 - 2 * math.log(_NEGLIGIBLE)
        self.points = sorted((p for p in self.points if p.u @ p.u < limit), key=lambda p: p.u @ p.u)
        self.stalled = [u for u in self.stalled if u @ u < limit]
        return bool(is_new and end.u @ end.u < limit)


def find_failure_modes(
    evaluator: Evaluator, random: Randomness, *, most: int, step: float, tolerance: float
) -> FailureModes:
    origin = np.zeros(evaluator.dimension)
    g_origin = float(evaluator.points(origin[None])[0])
    modes = FailureModes(origin_fails=g_origin <= 0)

    def search(u: Floats, g: float) -> DesignPoint:
        # From a probe, short steps keep to its own mode, where a long one would land on another.
        longest = max(0.5, float(np.linalg.norm(u)) / 8) if u.any() else _FIRST_LONGEST_STEP
        return design_point(
            evaluator, u, g, longest=longest, learn_curvature=True,
            step=step, tolerance=tolerance, iterations=_ITERATIONS, give_up=modes.is_known,
        )  # fmt: skip

    modes.add(search(origin, g_origin), None)
    if len(modes.points) == most:
        return modes
    probes = _probes_across(evaluator, random, modes)
    fruitless = 0
    while len(probes) and fruitless < _FRUITLESS_SEARCHES:
        shortfall = modes.shortfall(probes)
        if shortfall.max() <= 0:
            break
        if len(modes.points) == most:
            modes.more_remain = most > 1
            break
        # A probe that is near, and far from any known plane, most likely leads somewhere new.
        chosen = int(np.argmax(shortfall / np.linalg.norm(probes, axis=1)))
        start, g = _first_across(evaluator, probes[chosen], modes.origin_fails)
        fruitless += not modes.add(search(start, g), start)
        probes = np.delete(probes, chosen, axis=0)
    return modes


def _probes_across(evaluator: Evaluator, random: Randomness, modes: FailureModes) -> Floats:
    """With a spread of beta, a sixth of the probes cross any plane as near, in any dimension."""
    found = np.empty((0, evaluator.dimension))
    if not modes.places:
        found, _ = other_side(evaluator, random.under("first"), modes.origin_fails, _PROBES)
        if not len(found):
            return found
    distance = modes.distance if modes.places else float(np.linalg.norm(found[0]))
    half = random.generator("probes").standard_normal((_PROBES // 2, evaluator.dimension))
    u = within_range(min(max(distance, 1.5), _WIDEST_PROBES) * np.vstack([half, -half]))
    return np.vstack([found, u[(evaluator.points(u) <= 0) != modes.origin_fails]])


def _first_across(evaluator: Evaluator, probe: Floats, origin_fails: bool) -> tuple[Floats, float]:
    """Near the limit state, the gradient belongs to the mode that fails there."""
    u = np.outer(np.arange(1, _POINTS_ON_A_RAY + 1) / _POINTS_ON_A_RAY, probe)
    g = evaluator.points(u)
    first = min(np.flatnonzero((g <= 0) != origin_fails), default=-1)
    return u[first], float(g[first])


def _is_on_limit_state(point: DesignPoint) -> bool:
    return has_direction(point.gradient) and abs(point.beta - float(point.alpha @ point.u)) < 0.1
