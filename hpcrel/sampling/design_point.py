"""Gradients by parallel differences, and the most likely failure point by iHL-RF."""

from dataclasses import dataclass

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

_LONGEST_STEP = 3.0
_HALVINGS = 12
_FURTHEST = 10.0
_SPREADS = (1.0, 2.0, 3.0, 4.0)


@dataclass(frozen=True)
class DesignPoint:
    u: Floats
    g: float
    gradient: Floats
    converged: bool

    @property
    def alpha(self) -> Floats:
        """The unit vector along which g falls fastest."""
        return -unit(self.gradient)

    @property
    def beta(self) -> float:
        """The signed distance from the origin to the tangent plane."""
        return float(self.alpha @ self.u + self.g / np.linalg.norm(self.gradient))


def unit(vector: Floats) -> Floats:
    scaled = vector / np.abs(vector).max()
    return scaled / np.linalg.norm(scaled)  # type: ignore[no-any-return]


def has_direction(vector: Floats) -> bool:
    return bool(np.isfinite(vector).all() and vector.any())


def design_point(
    evaluator: Evaluator, u: Floats, g: float, *, step: float, tolerance: float, iterations: int
) -> DesignPoint:
    """The improved HL-RF algorithm (Zhang and Der Kiureghian 1995), from u with value g."""
    for iteration in range(iterations + 1):
        with np.errstate(invalid="ignore"):
            gradient = (evaluator.points(u + step * np.eye(len(u))) - g) / step
        here = DesignPoint(u, g, gradient, converged=False)
        if not has_direction(gradient):
            break
        move = here.beta * here.alpha - u
        if np.linalg.norm(move) <= tolerance:
            return DesignPoint(u, g, gradient, converged=True)
        if iteration == iterations or (better := _descend(evaluator, here, move)) is None:
            break
        u, g = better
    return here


def _descend(evaluator: Evaluator, here: DesignPoint, move: Floats) -> tuple[Floats, float] | None:
    """Halve the move until the merit function |u|^2 / 2 + c |g| falls enough (Armijo's rule)."""
    distance = max(float(np.linalg.norm(here.u)), min(abs(here.beta), _FURTHEST))
    c = 2 * distance / np.linalg.norm(here.gradient)
    merit = here.u @ here.u / 2 + c * abs(here.g)
    slope = min(0.0, here.u @ move - c * abs(here.g))
    length = min(1.0, _LONGEST_STEP / float(np.linalg.norm(move)))
    for _ in range(_HALVINGS):
        u = here.u + length * move
        if np.abs(u).max() <= _FURTHEST:
            g = float(evaluator.points(u[None])[0])
            if u @ u / 2 + c * abs(g) <= merit + 0.1 * length * slope:
                return u, g
        length /= 2
    return None


def other_side(
    evaluator: Evaluator, random: Randomness, origin_fails: bool, count: int
) -> tuple[Floats, Floats]:
    """Points across the limit state from the origin, nearest first, from ever wider samples."""
    for number, spread in enumerate(_SPREADS):
        u = spread * random.generator(number).standard_normal((count, evaluator.dimension))
        u = np.clip(u, -_FURTHEST, _FURTHEST)
        g = evaluator.points(u)
        across = np.flatnonzero((g <= 0) != origin_fails)
        if len(across):
            break
    nearest = across[np.argsort(np.linalg.norm(u[across], axis=1))]
    return u[nearest], g[nearest]
