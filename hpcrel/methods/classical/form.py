"""The first-order reliability method: a tangent plane at each design point, in series."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.special import log_ndtr, ndtr, softmax

from hpcrel._spec import Count, Positive
from hpcrel.inputs import Inputs
from hpcrel.methods import base
from hpcrel.methods.base import NO_FAILURE, Estimate
from hpcrel.numerics.design_point import DesignPoint
from hpcrel.numerics.failure_modes import FailureModes, find_failure_modes
from hpcrel.numerics.half_spaces import union_bounds
from hpcrel.numerics.weighted_samples import WeightedSamples
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

_TOLERANCE = 0.01
_APPROXIMATION = (
    "This is an approximation with no error bar. It can be wrong by orders of magnitude on a "
    "curved limit state or with many variables; confirm it with a sampling method."
)
_NOT_CONVERGED = (
    "A search for a design point did not converge: g may be noisy, flat or have a corner there. "
    "Try a larger gradient_step, or a sampling method."
)
_MORE_REMAIN = "There may be more design points than max_design_points allows; raise it."
_NOTHING_SAFE = "Every point that was tried fails."


class Options(base.Options):
    max_design_points: Count = 8
    gradient_step: Annotated[Positive, Field(le=1)] = 1e-3


def estimates(evaluator: Evaluator, options: Options, random: Randomness) -> Iterator[Estimate]:
    modes = search(evaluator, options, random)
    rows = [describe(point, evaluator.inputs) for point in modes.points]
    yield series_estimate(modes, [point.beta for point in modes.points], rows)


def search(evaluator: Evaluator, options: Options, random: Randomness) -> FailureModes:
    evaluator.stage = "finding design points"
    return find_failure_modes(
        evaluator,
        random.under("design points"),
        most=options.max_design_points,
        step=options.gradient_step,
        # A coarse gradient cannot place the point any finer than its own step.
        tolerance=max(_TOLERANCE, 3 * options.gradient_step),
    )


def describe(point: DesignPoint, inputs: Inputs) -> dict[str, Any]:
    values = inputs.split(inputs.to_physical(point.u))
    squares = point.alpha**2
    return {
        "beta": point.beta,
        "x": {name: value[0] for name, value in values.items()},
        "u": point.u,
        "alpha": point.alpha,
        "importance": {name: squares[part].sum() for name, part in inputs.normal_slices.items()},
    }


def series_estimate(
    modes: FailureModes, betas: list[float], rows: list[dict[str, Any]], *doubts: str
) -> Estimate:
    """The system fails if any mode does. `betas` place a plane across each mode's direction."""
    if not modes.places:
        if modes.origin_fails:
            return Estimate(pf=1.0, warnings=(_APPROXIMATION, _NOTHING_SAFE))
        return Estimate(doubts=(NO_FAILURE,))
    doubts += (_NOT_CONVERGED,) * bool(modes.stalled) + (_MORE_REMAIN,) * modes.more_remain
    if not betas:
        return Estimate(doubts=doubts)
    if len(betas) == 1:
        lower = upper = float(ndtr(-betas[0]))
    else:
        alphas = np.array([point.alpha for point in modes.points])
        lower, upper = union_bounds(modes.side * np.array(betas), alphas)
        if modes.origin_fails:
            lower, upper = 1 - upper, 1 - lower
    details = {
        "importance": rows[0]["importance"],
        "series_bounds": (lower, upper),
        "design_points": rows,
    }
    nearest = np.zeros_like(modes.points[0].u) if modes.origin_fails else modes.points[0].u
    samples = partial(
        WeightedSamples, design_point=nearest, shares=_shares(modes.side, betas, rows)
    )
    return Estimate(
        pf=upper or None,
        doubts=doubts,
        warnings=(_APPROXIMATION,),
        details=details,
        samples=samples,
    )


def _shares(side: float, betas: list[float], rows: list[dict[str, Any]]) -> dict[str, float]:
    """Alpha squared, averaged over the modes by their probabilities."""
    weights = softmax(log_ndtr(-side * np.array(betas)))
    return {
        name: float(weights @ [row["importance"][name] for row in rows])
        for name in rows[0]["importance"]
    }
