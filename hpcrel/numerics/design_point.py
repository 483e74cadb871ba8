"""The most likely failure point by iHL-RF."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.numerics.differences import forward_differences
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
    evaluator: Evaluator,
    u: Floats,
    g: float,
    *,
    step: float,
    tolerance: float,
    iterations: int,
    longest: float = _LONGEST_STEP,
    learn_curvature: bool = False,
    give_up: Callable[[DesignPoint], bool] = lambda _: False,
) -> DesignPoint:
    """The improved HL-RF algorithm (Zhang and Der Kiureghian 1995), from u with value g.

    Its steps zigzag on a sharply curved limit state. `learn_curvature` scales them by BFGS, as in
    sequential quadratic programming (Liu and Der Kiureghian 1991).
    """
    before, inverse_hessian = None, np.eye(len(u))
    for iteration in range(iterations + 1):
        gradient = forward_differences(evaluator.points, u, step, g).gradient
        here = DesignPoint(u, g, gradient, converged=False)
        if not has_direction(gradient) or give_up(here):
            break
        move = plain_move = here.beta * here.alpha - u
        if learn_curvature and before:
            inverse_hessian = _updated(inverse_hessian, before, here)
            move = _scaled_move(inverse_hessian, here)
        # At a corner the scaled move vanishes too, but the plain one does not.
        if np.linalg.norm(move) <= tolerance and np.linalg.norm(plain_move) <= 5 * tolerance:
            return DesignPoint(u, g, gradient, converged=True)
        if iteration == iterations or np.linalg.norm(move) < tolerance / 1000:
            break
        if (better := _descend(evaluator, here, move, longest)) is None:
            break
        before, (u, g) = here, better
    return here


def _scaled_move(inverse_hessian: Floats, here: DesignPoint) -> Floats:
    """To the lowest point of the quadratic model that lies on the tangent plane."""
    inwards, across = inverse_hessian @ here.u, inverse_hessian @ here.alpha
    multiplier = (here.beta - here.alpha @ (here.u - inwards)) / (here.alpha @ across)
    return multiplier * across - inwards


def _updated(inverse_hessian: Floats, before: DesignPoint, here: DesignPoint) -> Floats:
    """The BFGS update for the Lagrangian, unless the step showed it too little curvature."""
    s = here.u - before.u
    multiplier = float(here.alpha @ here.u) / np.linalg.norm(here.gradient)
    y = s + multiplier * (here.gradient - before.gradient)
    if not s @ y > 0.1 * s @ s:
        return inverse_hessian
    projection = np.eye(len(s)) - np.outer(s, y) / (s @ y)
    return projection @ inverse_hessian @ projection.T + np.outer(s, s) / (s @ y)  # type: ignore[no-any-return]


def _descend(
    evaluator: Evaluator, here: DesignPoint, move: Floats, longest: float
) -> tuple[Floats, float] | None:
    """Halve the move until the merit function |u|^2 / 2 + c |g| falls enough (Armijo's rule)."""
    distance = max(float(np.linalg.norm(here.u)), min(abs(here.beta), _FURTHEST))
    c = 2 * distance / np.linalg.norm(here.gradient)
    merit = here.u @ here.u / 2 + c * abs(here.g)
    slope = min(0.0, here.u @ move - c * abs(here.g))
    length = min(1.0, longest / float(np.linalg.norm(move)))
    for _ in range(_HALVINGS):
        u = here.u + length * move
        if np.abs(u).max() <= _FURTHEST:
            g = float(evaluator.points(u[None])[0])
            if u @ u / 2 + c * abs(g) <= merit + 0.1 * length * slope:
                return u, g
        length /= 2
    return None


def within_range(u: Floats) -> Floats:
    return np.clip(u, -_FURTHEST, _FURTHEST)


def other_side(
    evaluator: Evaluator, random: Randomness, origin_fails: bool, count: int, wanted: int = 1
) -> tuple[Floats, Floats]:
    """Points across the limit state from the origin, nearest first, from ever wider samples."""
    u, g = np.empty((0, evaluator.dimension)), np.empty(0)
    for number, spread in enumerate(_SPREADS):
        drawn = random.generator(number).standard_normal((count, evaluator.dimension))
        new = within_range(spread * drawn)
        u, g = np.vstack([u, new]), np.append(g, evaluator.points(new))
        across = np.flatnonzero((g <= 0) != origin_fails)
        if len(across) >= wanted:
            break
    nearest = across[np.argsort(np.linalg.norm(u[across], axis=1))]
    return u[nearest], g[nearest]
