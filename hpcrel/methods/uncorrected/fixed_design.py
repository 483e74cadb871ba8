"""Monte Carlo on a surrogate whose design is fixed in advance: `monte-carlo` with a `surrogate`."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput
from hpcrel._spec import Whole
from hpcrel.inputs import Inputs
from hpcrel.learning.options import TrainingOptions
from hpcrel.learning.training import MAX_POINTS, Trainer, TrainingSet, finite
from hpcrel.methods import base
from hpcrel.methods.base import Estimate
from hpcrel.methods.uncorrected.hold_out import MOST_CALLS, hold_out
from hpcrel.methods.uncorrected.surrogate_sampling import (
    growing_tallies,
    is_past_mending,
    surrogate_estimate,
)
from hpcrel.numerics.designs import latin_hypercube
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness
from hpcrel.surrogates.hdmr import CutHDMR, design_size
from hpcrel.surrogates.protocol import Surrogate

_LARGEST_DESIGN = 200_000
_POINTS_PER_AXIS = 7
_MOST_POINTS_PER_AXIS = 21


class Options(TrainingOptions, base.SamplingOptions):
    built_in: ClassVar[tuple[str, ...]] = ("kriging", "hdmr")

    surrogate: Any = None
    train_size: Annotated[Whole, Field(ge=3, le=_LARGEST_DESIGN)] | None = None
    check_size: Annotated[Whole, Field(ge=20, le=MOST_CALLS)] = 80

    @model_validator(mode="after")
    def _design_suits_the_surrogate(self) -> Self:
        if self.surrogate == "hdmr" and self.design is not None:
            problem = "HDMR has a design of its own, and only another surrogate takes this"
            raise InvalidInput(f"{problem}; remove it.", "design")
        if self.surrogate == "kriging" and (self.train_size or 0) > MAX_POINTS:
            raise InvalidInput(f"Kriging takes {MAX_POINTS:,} points at most.", "train_size")
        return self

    def check(self, inputs: Inputs) -> None:
        if self.surrogate == "hdmr":
            self.points_per_axis(inputs.dimension)

    def points_per_axis(self, dimension: int) -> int:
        """HDMR's finest grid that fits in `train_size`."""
        most = _POINTS_PER_AXIS if self.train_size is None else _MOST_POINTS_PER_AXIS
        for points in range(most, 1, -2):
            if design_size(dimension, points) <= (self.train_size or _LARGEST_DESIGN):
                return points
        least = design_size(dimension, 3)
        remedy = "Raise it." if least <= _LARGEST_DESIGN else "Choose another surrogate."
        problem = f"HDMR needs at least {least:,} points in {dimension} variables. {remedy}"
        raise InvalidInput(problem, "train_size")


def estimates(evaluator: Evaluator, options: Options, random: Randomness) -> Iterator[Estimate]:
    surrogate, g, random = _fitted(evaluator, options, random)
    check = hold_out(evaluator, surrogate, options.check_size, random)
    details = {"train_size": len(g), **check.details}
    for total in growing_tallies(evaluator, surrogate, random):
        doubts = check.doubts(total.failures)
        estimate = surrogate_estimate(total, surrogate, np.append(g, check.g), *doubts, **details)
        yield estimate
        if is_past_mending(estimate, total):
            return


def _fitted(
    evaluator: Evaluator, options: Options, random: Randomness
) -> tuple[Surrogate, Floats, Randomness]:
    """The surrogate, the values of g that it rests on, and the randomness to check it with."""
    dimension = evaluator.dimension
    if options.surrogate == "hdmr":
        hdmr = CutHDMR(dimension, options.points_per_axis(dimension))
        g = _evaluated(evaluator, hdmr.design())
        return hdmr.fit(finite(g)), g, random
    training = TrainingSet(evaluator)
    size = options.train_size or min(MAX_POINTS, max(200, 10 * dimension))
    random = training.unseen(random)
    if size > len(training):
        u = latin_hypercube(random.generator("design"), size - len(training), dimension)
        training.add(u, _evaluated(evaluator, u))
    return Trainer(evaluator, options).fit(training), training.g, random


def _evaluated(evaluator: Evaluator, u: Floats) -> Floats:
    evaluator.stage = "evaluating the design"
    return evaluator.points(u)
