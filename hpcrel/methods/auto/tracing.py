"""Following a failure that the surrogate did not expect down to where it is likely, if it is."""

import math
from typing import NamedTuple

import numpy as np

from hpcrel._arrays import Bools, Floats
from hpcrel.methods.auto import tuning
from hpcrel.numerics.chains import correlated_step
from hpcrel.numerics.design_point import DesignPoint, has_direction
from hpcrel.numerics.differences import forward_differences
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness
from hpcrel.surrogates.envelope import LowerEnvelope
from hpcrel.surrogates.gp.geometry import Basis


class Trace(NamedTuple):
    """Calls in and about a new failure mode. The first is the failure that was followed."""

    u: Floats
    g: Floats
    plane: DesignPoint | None = None
    """If the mode is nearly plane. The calls then all fail."""


def _tangent(
    evaluator: Evaluator, basis: Basis, u: Floats, g: float
) -> tuple[Floats, Floats, Floats]:
    """The points of the differences, their g, and the gradient. A field moves by its modes."""
    steps, values, gradient = forward_differences(
        lambda w: evaluator.points(u + basis.lift(w)),
        np.zeros(basis.size(len(u))),
        tuning.DIFFERENCE_STEP,
        g,
    )
    return u + basis.lift(steps), values, basis.lift(gradient)


def trace_beyond_cliff(evaluator: Evaluator, basis: Basis, u: Floats, g: Floats) -> Trace:
    """For failures that are known to be a new mode's. They come first, then the new calls."""
    evaluator.stage = "separating checks on unlike scales"
    # Differences about a shallow one could step back over the cliff.
    deep = np.flatnonzero(g <= np.median(g))
    at = deep[np.linalg.norm(u[deep], axis=1).argmin()]
    stencil, values, gradient = _tangent(evaluator, basis, u[at], float(g[at]))
    plane, fails = DesignPoint(u[at], float(g[at]), gradient, converged=False), values <= 0
    is_plane = has_direction(gradient) and plane.beta > 0
    points = np.vstack([u, stencil[fails]])
    return Trace(points, np.append(g, values[fails]), plane if is_plane else None)


class Tracer:
    def __init__(
        self,
        evaluator: Evaluator,
        basis: Basis,
        surrogate: LowerEnvelope,
        random: Randomness,
        distance: float,
    ) -> None:
        """A mode further away than `distance` does not matter."""
        self._evaluator, self._surrogate, self._random = evaluator, surrogate, random
        self._basis, self._distance = basis, distance
        self._radius = math.sqrt(basis.size(evaluator.dimension) + distance**2)

    def follow(self, u: Floats, g: float) -> Trace | None:
        """None if the failure is remote, or part of a known mode."""
        self._evaluator.stage = "tracing an unexpected failure"
        failure, value = u, g
        if self._radii(u) > self._radius:
            u, g = self._innermost(u, g)
        if (trace := self._follow(u, g)) is None or u is failure:
            return trace
        return Trace(np.vstack([failure, trace.u]), np.append(value, trace.g), trace.plane)

    def _radii(self, u: Floats) -> Floats:
        """Without a field's rough modes, in which a probe is at zero and other points are not."""
        return np.asarray(np.linalg.norm(self._basis.project(u), axis=-1))

    def _innermost(self, u: Floats, g: float) -> tuple[Floats, float]:
        """The first failure on the way out to this one.

        Where g turns steep it often levels off again, and beyond that its gradient points to some
        other mode.
        """
        nearest = self._distance / 2 / float(self._radii(u))
        ray = np.outer(np.linspace(nearest, 1, tuning.RAY_POINTS + 2)[1:], u)
        values = np.append(self._evaluator.points(ray[:-1]), g)
        unexpected = np.append((values <= 0)[:-1] & (self._surrogate.predict(ray[:-1]) > 0), True)
        first, *others = np.flatnonzero(unexpected)
        if others and values[first] > tuning.SHALLOW * values[others[0]]:
            first = others[0]
        return (u, g) if first == tuning.RAY_POINTS else (ray[first], float(values[first]))

    def _follow(self, u: Floats, g: float) -> Trace | None:
        if not math.isfinite(g):
            return self._walk(u[None], np.array([g]))
        stencil, values, gradient = _tangent(self._evaluator, self._basis, u, g)
        plane = DesignPoint(u, g, gradient, converged=False)
        if not has_direction(plane.gradient) or plane.beta <= 0:
            return self._walk(u[None], np.array([g]))
        centre = (plane.beta + tuning.CLOUD_DEPTH) * plane.alpha
        is_remote = plane.beta > self._distance + tuning.PLANE_ERROR
        if is_remote or self._surrogate.predict(centre[None])[0] <= 0:
            return None
        rng = self._random.generator()
        lateral = tuning.CLOUD_SPREAD * rng.standard_normal((tuning.CLOUD_POINTS, len(u)))
        cloud = centre + lateral - np.outer(lateral @ plane.alpha, plane.alpha)
        found = self._evaluator.points(cloud)
        new = (found <= 0) & (self._surrogate.predict(cloud) > 0)
        if np.mean(found <= 0) < tuning.CLOUD_FAILURES:
            return self._walk(np.vstack([u, cloud[new]]), np.append(g, found[new]))
        fails = values <= 0
        points = np.vstack([u, stencil[fails], cloud[new]])
        return Trace(points, np.concatenate([[g], values[fails], found[new]]), plane)

    def _walk(self, u: Floats, g: Floats) -> Trace | None:
        """With no plane to follow, random moves from the likeliest failures lead further in."""
        size = max(tuning.WALKERS, self._basis.size(u.shape[1]))
        step, arrivals = tuning.FIRST_WALK_STEP, 0
        nearest = [math.inf] * tuning.WALK_PATIENCE
        for number in range(tuning.MOST_WALKS):
            failures = u[g <= 0]
            likeliest = failures[np.argsort(self._radii(failures))[: size // 4]]
            rng = self._random.generator(number)
            moved = correlated_step(likeliest[rng.integers(len(likeliest), size=size)], rng, step)
            found = self._evaluator.points(moved)
            known = (found <= 0) & (self._surrogate.predict(moved) <= 0)
            u, g = np.vstack([u, moved[~known]]), np.append(g, found[~known])
            radii = self._radii(u[g <= 0])
            arrivals = int(np.sum(radii <= self._radius))
            nearest.append(radii.min())
            has_stalled = nearest[-1] > nearest[-1 - tuning.WALK_PATIENCE] - tuning.LEAST_PROGRESS
            is_known = known.sum() > max(tuning.FEWEST_KNOWN, np.sum(found <= 0) / 2)
            if arrivals >= size / 2 or is_known or has_stalled:
                break
            step *= (
                tuning.STEP_UP if np.mean(found <= 0) > tuning.WALK_FAILURES else tuning.STEP_DOWN
            )
            step = min(tuning.LONGEST_WALK_STEP, step)
        return Trace(u, g) if arrivals and self._is_unforeseen(u[g <= 0]) else None

    def _is_unforeseen(self, failures: Floats) -> bool:
        """Whether the likely ones are more than the usual errors about a rough, known mode."""
        likely = failures[self._radii(failures) <= self._radius]

        def choose() -> Bools:
            mean, std = self._surrogate.predict_with_std(likely)
            return np.array([np.median(mean / std) > tuning.CAUTION])

        return bool(self._evaluator.decide("unforeseen", choose)[0])
