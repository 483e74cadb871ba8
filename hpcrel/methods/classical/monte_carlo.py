"""Plain Monte Carlo: the share of samples that fail, on the model or on a surrogate of it."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput
from hpcrel._spec import Count, Whole
from hpcrel.inputs import Inputs
from hpcrel.learning.training import MAX_POINTS, Surrogate, TrainingOptions, TrainingSet, finite
from hpcrel.methods import base
from hpcrel.methods.base import Estimate
from hpcrel.methods.binomial import binomial_estimate
from hpcrel.methods.uncorrected.hold_out import MOST_CALLS, hold_out
from hpcrel.methods.uncorrected.surrogate_sampling import (
    growing_tallies,
    is_past_mending,
    surrogate_estimate,
)
from hpcrel.numerics.designs import latin_hypercube
from hpcrel.numerics.weighted_samples import WeightedSamples, of_samples
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.problem import Problem, response
from hpcrel.runtime.randomness import Randomness
from hpcrel.store.journal import joined
from hpcrel.surrogates.hdmr import CutHDMR, design_size

_LARGEST_DESIGN = 200_000
_POINTS_PER_AXIS = 7
_MOST_POINTS_PER_AXIS = 21


class Options(base.SamplingOptions, TrainingOptions):
    built_in: ClassVar[tuple[str, ...]] = ("kriging", "hdmr")

    max_calls: Count = 1_000_000
    keep_points: Annotated[Whole, Field(ge=0)] = 100_000
    surrogate: Any = None
    train_size: Annotated[Whole, Field(ge=3, le=_LARGEST_DESIGN)] | None = None
    check_size: Annotated[Whole, Field(ge=20, le=MOST_CALLS)] = 80

    @model_validator(mode="after")
    def _options_suit_the_surrogate(self) -> Self:
        if self.surrogate is None:
            self._refuse("only a run with a surrogate", "train_size", "check_size", "design")
        else:
            self._refuse("only a run without a surrogate", "keep_points")
        if self.surrogate == "hdmr":
            self._refuse("HDMR has a design of its own, and only another surrogate", "design")
        if self.surrogate == "kriging" and (self.train_size or 0) > MAX_POINTS:
            raise InvalidInput(f"Kriging takes {MAX_POINTS:,} points at most.", "train_size")
        return self

    def _refuse(self, who: str, *keys: str) -> None:
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise InvalidInput(f"{who} takes this; remove it.", key)

    def check(self, inputs: Inputs) -> None:
        self.earlier_design(inputs)
        if self.surrogate == "hdmr":
            self.points_per_axis(inputs.dimension)

    def check_against(self, problem: Problem) -> None:
        if problem.seed_input and self.surrogate is not None:
            raise InvalidInput("cannot follow a model with a seed; use glam or spce.", "surrogate")
        super().check_against(problem)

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
    if options.surrogate is not None:
        yield from _on_a_surrogate(evaluator, options, random)
        return
    evaluator.stage = "sampling"
    sizes = options.round_sizes()
    kept = options.keep_points if evaluator.problem.model.vectorized else options.max_calls
    stored = partial(_stored, evaluator, len(evaluator.ledger.design.rounds), kept)
    for samples, failures in evaluator.failure_counts(random, sizes, kept):
        yield replace(binomial_estimate(samples, failures), samples=stored)


def _stored(evaluator: Evaluator, first_round: int, kept: int) -> WeightedSamples:
    """The first `kept` samples. Later ones have rows only where a call went wrong."""
    design = evaluator.ledger.design
    rows = joined(itertools.chain(*design.rounds[first_round:]), design.row_type)
    order = np.argsort(rows["item"], kind="stable")[:kept]
    if not len(order):
        return WeightedSamples()
    return of_samples(rows["u"][order], response(rows)[order], np.ones(len(order)))


def _on_a_surrogate(
    evaluator: Evaluator, options: Options, random: Randomness
) -> Iterator[Estimate]:
    surrogate, g = _fitted(evaluator, options, random)
    check = hold_out(evaluator, surrogate, options.check_size, random)
    details = {"train_size": len(g), **check.details}
    for total in growing_tallies(evaluator, surrogate, random):
        doubts = check.doubts(total.failures)
        estimate = surrogate_estimate(total, np.append(g, check.g), *doubts, **details)
        yield estimate
        if is_past_mending(estimate, total):
            return


def _fitted(evaluator: Evaluator, options: Options, random: Randomness) -> tuple[Surrogate, Floats]:
    """The surrogate, and the values of g that it rests on."""
    dimension = evaluator.dimension
    if options.surrogate == "hdmr":
        hdmr = CutHDMR(dimension, options.points_per_axis(dimension))
        g = _evaluated(evaluator, hdmr.design())
        return hdmr.fit(finite(g)), g
    training = TrainingSet(evaluator, options)
    size = options.train_size or min(MAX_POINTS, max(200, 10 * dimension))
    u = latin_hypercube(random.generator("design"), size, dimension)
    training.add(u, _evaluated(evaluator, u))
    return training.fit(), training.g


def _evaluated(evaluator: Evaluator, u: Floats) -> Floats:
    evaluator.stage = "evaluating the design"
    return evaluator.points(u)
