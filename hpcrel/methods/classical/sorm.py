"""The second-order reliability method: a paraboloid at each design point, in series."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from hpcrel._arrays import Floats
from hpcrel.methods.base import Estimate
from hpcrel.methods.classical import form
from hpcrel.numerics.design_point import DesignPoint
from hpcrel.numerics.half_spaces import paraboloid_beta
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

Options = form.Options

_CURVATURE_STEP = 0.1
_VALUES_PER_ROUND = 2**20
_NO_CURVATURE = "g is not finite beside a design point, which is therefore taken as flat."
_SADDLE = (
    "The limit state bends towards the origin too sharply for this to be its nearest point. "
    "Use a sampling method."
)


def estimates(evaluator: Evaluator, options: Options, random: Randomness) -> Iterator[Estimate]:
    modes = form.search(evaluator, options, random)
    evaluator.stage = "measuring curvatures"
    step = max(_CURVATURE_STEP, options.gradient_step)
    fits, doubts = [], set()
    for point in modes.points:
        curvatures = principal_curvatures(evaluator, point, step)
        if curvatures is None:
            curvatures = np.zeros(evaluator.dimension - 1)
            doubts.add(_NO_CURVATURE)
        fits.append((point, curvatures))

    # The paraboloid at a saddle takes in the design points on either side, and counts them twice.
    minima = [(point, k) for point, k in fits if (1 + point.beta * k > 0).all()]
    for point, _ in fits:
        if not any(abs(m.beta) <= abs(point.beta) and m.alpha @ point.alpha > 0 for m, _ in minima):
            doubts.add(_SADDLE)
    fits = minima or fits

    betas = [paraboloid_beta(point.beta, curvatures) for point, curvatures in fits]
    rows = [
        form.describe(point, evaluator.inputs) | {"curvatures": k, "second_order_beta": beta}
        for (point, k), beta in zip(fits, betas, strict=True)
    ]
    modes = replace(modes, points=[point for point, _ in fits])
    yield form.series_estimate(modes, betas, rows, *sorted(doubts))


def principal_curvatures(evaluator: Evaluator, point: DesignPoint, step: float) -> Floats | None:
    """From central differences in the tangent plane. Positive where failure is convex."""
    tangents = null_space(point.alpha[None]).T
    if not len(tangents):
        return np.empty(0)
    i, j = np.triu_indices(len(tangents))
    second = np.empty(len(i))
    size = max(1, _VALUES_PER_ROUND // evaluator.dimension)
    for start in range(0, len(i), size):
        part = slice(start, start + size)
        moves = step * (tangents[i[part]] + tangents[j[part]]) / 2
        g = evaluator.points(point.u + np.vstack([moves, -moves]))
        if not np.isfinite(g).all():
            return None
        second[part] = (g - point.g).reshape(2, -1).sum(axis=0) / step**2
    # The second derivative along (t_i + t_j) / 2 is (H_ii + 2 H_ij + H_jj) / 4.
    diagonal = second[i == j]
    hessian = np.empty((len(tangents), len(tangents)))
    hessian[i, j] = hessian[j, i] = 2 * second - (diagonal[i] + diagonal[j]) / 2
    return np.linalg.eigvalsh(hessian / -(point.gradient @ point.alpha)).astype(float)
