"""What one gradient tells of a failure mode: a function that is linear in u, or in the inputs.

Many checks are nearly linear in the physical inputs, and curved in u only by their laws. One
gradient then gives the whole mode.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.methods.auto import tuning
from hpcrel.numerics.design_point import DesignPoint, has_direction
from hpcrel.numerics.differences import forward_differences
from hpcrel.runtime.evaluator import Evaluator


@dataclass(frozen=True)
class Tangent:
    plane: DesignPoint
    slopes: Floats | None = None
    """By the physical inputs, if it is linear in those."""
    offset: float = 0.0

    def values(self, u: Floats, x: Floats) -> Floats:
        if self.slopes is None:
            return self.plane.g + (u - self.plane.u) @ self.plane.gradient
        return self.offset + x @ self.slopes

    def distances(self, u: Floats, x: Floats, level: Floats | float = 0.0) -> Floats:
        """Roughly, to where it falls to this level."""
        return (self.values(u, x) - level) / float(np.linalg.norm(self.plane.gradient))

    def is_like(self, other: "Tangent") -> bool:
        return bool(self.plane.alpha @ other.plane.alpha > tuning.SAME_PLANE)

    def plane_at(self, u: Floats, to_physical: Callable[[Floats], Floats]) -> DesignPoint:
        def values(points: Floats) -> Floats:
            return self.values(points, to_physical(points))

        g = float(values(u[None])[0])
        gradient = forward_differences(values, u, tuning.DIFFERENCE_STEP, g).gradient
        return DesignPoint(u, g, gradient, False) if has_direction(gradient) else self.plane


def tangent_from(evaluator: Evaluator, u: Floats, g: float) -> Tangent | None:
    """That of this failure's mode, if the model bears it out along its normal."""
    if (plane := _plane(evaluator, u, g)) is None:
        return None
    if tangent := _confirmed(evaluator, plane, tuning.EXACT_PLANE):
        return tangent
    # Once more on its axis, where the point's own scatter no longer bends the gradient.
    axis = np.outer(np.arange(1.0, tuning.FURTHEST_DESIGN_POINT), plane.alpha)
    found = evaluator.points(axis)
    if not (found <= 0).any():
        return None
    first = int(np.argmax(found <= 0))
    plane = _plane(evaluator, axis[first], float(found[first]))
    return _confirmed(evaluator, plane, tuning.ROUGH_PLANE) if plane else None


def _plane(evaluator: Evaluator, u: Floats, g: float) -> DesignPoint | None:
    if not math.isfinite(g):
        return None
    gradient = forward_differences(evaluator.points, u, tuning.DIFFERENCE_STEP, g).gradient
    return DesignPoint(u, g, gradient, converged=False) if has_direction(gradient) else None


def _confirmed(evaluator: Evaluator, plane: DesignPoint, within: float) -> Tangent | None:
    """The kind that better foretells a call on each side of the plane's nearest point."""
    if not 0 < plane.beta < tuning.FURTHEST_DESIGN_POINT - 1:
        return None
    u = np.outer([plane.beta - within, plane.beta + within], plane.alpha)
    g, x = evaluator.points(u), evaluator.inputs.to_physical(u)
    kinds = Tangent(plane), _in_physical_inputs(plane, evaluator.inputs.to_physical)
    plain, physical = (np.abs(kind.values(u, x) - g).max() for kind in kinds)
    rounding, tolerance = np.linalg.norm(plane.gradient) * np.array([1e-6, within])
    if physical < min(plain - rounding, tolerance):
        return kinds[1]
    return kinds[0] if g[1] <= 0 < g[0] else None


def _in_physical_inputs(plane: DesignPoint, to_physical: Callable[[Floats], Floats]) -> Tangent:
    jacobian = forward_differences(to_physical, plane.u, tuning.DIFFERENCE_STEP).gradient
    scales = np.linalg.norm(jacobian, axis=0)
    if not np.isfinite(scales).all():
        return Tangent(plane)
    scales[scales == 0] = 1.0
    slopes = np.linalg.lstsq(jacobian / scales, plane.gradient)[0] / scales
    return Tangent(plane, slopes, plane.g - float(to_physical(plane.u[None])[0] @ slopes))
