"""Following a failure that the surrogate did not expect down to where it is likely, if it is."""

import math
from typing import NamedTuple

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.methods.auto.belief import Belief
from hpcrel.numerics.chains import correlated_step
from hpcrel.numerics.design_point import DesignPoint, has_direction
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

_DIFFERENCE_STEP = 0.05
_CLOUD = 8
_MOST_WALKS = 10
_PATIENCE, _LEAST_PROGRESS = 3, 0.1


class Trace(NamedTuple):
    """Calls in and about a new failure mode."""

    u: Floats
    g: Floats
    plane: DesignPoint | None = None
    """If the mode is nearly plane. The calls then all fail."""


class Tracer:
    def __init__(
        self, evaluator: Evaluator, belief: Belief, random: Randomness, distance: float
    ) -> None:
        """A mode further away than `distance` does not matter."""
        self._evaluator, self._belief, self._random = evaluator, belief, random
        self._distance = distance
        self._radius = math.sqrt(evaluator.dimension + distance**2)

    def follow(self, u: Floats, g: float) -> Trace | None:
        """None if the failure is remote, or part of a known mode."""
        self._evaluator.stage = "tracing an unexpected failure"
        if not math.isfinite(g):
            return self._walk(u[None], np.array([g]))
        stencil = u + _DIFFERENCE_STEP * np.eye(len(u))
        values = self._evaluator.points(stencil)
        plane = DesignPoint(u, g, (values - g) / _DIFFERENCE_STEP, converged=False)
        if not has_direction(plane.gradient) or plane.beta <= 0:
            return self._walk(u[None], np.array([g]))
        centre = (plane.beta + 0.5) * plane.alpha
        if plane.beta > self._distance + 1 or self._belief.mean(centre[None])[0] <= 0:
            return None
        lateral = 0.7 * self._random.generator().standard_normal((_CLOUD, len(u)))
        cloud = centre + lateral - np.outer(lateral @ plane.alpha, plane.alpha)
        found = self._evaluator.points(cloud)
        new = (found <= 0) & (self._belief.mean(cloud) > 0)
        if np.mean(found <= 0) < 0.75:
            return self._walk(np.vstack([u, cloud[new]]), np.append(g, found[new]))
        fails = values <= 0
        points = np.vstack([u, stencil[fails], cloud[new]])
        return Trace(points, np.concatenate([[g], values[fails], found[new]]), plane)

    def _walk(self, u: Floats, g: Floats) -> Trace | None:
        """With no plane to follow, random moves from the likeliest failures lead further in."""
        size, step, arrivals = max(16, u.shape[1]), 0.5, 0
        nearest = [math.inf] * _PATIENCE
        for number in range(_MOST_WALKS):
            failures = u[g <= 0]
            likeliest = failures[np.argsort(np.linalg.norm(failures, axis=1))[: size // 4]]
            rng = self._random.generator(number)
            moved = correlated_step(likeliest[rng.integers(len(likeliest), size=size)], rng, step)
            found = self._evaluator.points(moved)
            known = (found <= 0) & (self._belief.mean(moved) <= 0)
            u, g = np.vstack([u, moved[~known]]), np.append(g, found[~known])
            radii = np.linalg.norm(u[g <= 0], axis=1)
            arrivals = int(np.sum(radii <= self._radius))
            nearest.append(radii.min())
            has_stalled = nearest[-1] > nearest[-1 - _PATIENCE] - _LEAST_PROGRESS
            if arrivals >= size / 2 or known.mean() > 0.5 or has_stalled:
                break
            step = min(0.7, step * (1.2 if np.mean(found <= 0) > 0.25 else 0.7))
        return Trace(u, g) if arrivals else None
