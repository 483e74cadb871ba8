"""The important direction of line sampling. Any direction is unbiased; a good one is cheap."""

import numpy as np

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput, suggest
from hpcrel.inputs import Inputs
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness
from hpcrel.sampling.design_point import design_point, has_direction, other_side, unit

# Wide enough to see through a solver's numerical noise.
_GRADIENT_STEP = 0.1
_EXPLORING_POINTS = 32
_FIRST_STEP = 4.0


def given_direction(wanted: list[float] | dict[str, float], inputs: Inputs) -> Floats:
    """A user's direction: one number for each standard normal variable, or a table by input."""
    if isinstance(wanted, dict):
        direction = np.zeros(inputs.dimension)
        for name, weight in wanted.items():
            if name not in inputs.normal_slices:
                remedy = suggest(name, inputs.normal_slices)
                raise InvalidInput(f"'{name}' is not a random input. {remedy}", "direction")
            direction[inputs.normal_slices[name]] = weight
    else:
        direction = np.array(wanted, dtype=float)
    if len(direction) != inputs.dimension or not has_direction(direction):
        raise InvalidInput(
            f"needs {inputs.dimension} numbers, one for each random variable, not all zero.",
            "direction",
        )
    return unit(direction)


def find_direction(
    evaluator: Evaluator, random: Randomness, *, to_design_point: bool
) -> tuple[Floats, str]:
    """The direction, and where it came from."""
    d = evaluator.dimension
    if d == 1:
        return np.ones(1), "only variable"
    origin = np.zeros(d)
    steps = _GRADIENT_STEP * np.eye(d)
    g = evaluator.points(np.vstack([origin, steps, -steps]))
    if np.isfinite(g).all():
        ahead, behind = g[1 : d + 1] - g[0], g[d + 1 :] - g[0]
        # At a ridge or a saddle the two sides cancel, and what is left is noise.
        if np.abs(ahead - behind).max() > 0.5 * np.abs(ahead + behind).max():
            direction = unit(behind - ahead)
            distance = g[0] * 2 * _GRADIENT_STEP / (direction @ (behind - ahead))
            if to_design_point and abs(distance) > 2 * _GRADIENT_STEP:
                start = np.clip(distance, -_FIRST_STEP, _FIRST_STEP) * direction
                g_start = evaluator.points(start[None])[0]
                if found := _towards_design_point(evaluator, start, g_start):
                    return found
            return direction, "gradient"
    across, g_across = other_side(evaluator, random, g[0] <= 0, _EXPLORING_POINTS)
    if not len(across):
        return unit(random.generator("blind").standard_normal(d)), "random"
    if found := _towards_design_point(evaluator, across[0], g_across[0]):
        return found
    centre = across[across @ across[0] > 0].mean(axis=0)
    return unit(centre if g[0] > 0 else -centre), "sampled failures"


def _towards_design_point(
    evaluator: Evaluator, start: Floats, g: float
) -> tuple[Floats, str] | None:
    point = design_point(evaluator, start, g, step=0.01, tolerance=0.2, iterations=8)
    if not has_direction(point.gradient):
        return None
    # At a corner the gradient belongs to one face, while the point itself is still a good guide.
    if point.converged or abs(point.beta) < 0.5 or not has_direction(point.u):
        return point.alpha, "design point"
    return unit(point.u) * np.sign(point.beta), "design point"
