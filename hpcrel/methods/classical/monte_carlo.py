"""Plain Monte Carlo: the share of samples that fail, on the model or on a surrogate of it."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from hpcrel._errors import InvalidInput
from hpcrel._spec import Count, Whole
from hpcrel.methods.base import Estimate
from hpcrel.methods.binomial import binomial_estimate
from hpcrel.methods.uncorrected import fixed_design
from hpcrel.numerics.weighted_samples import WeightedSamples, of_samples
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.problem import AnyProblem, Problem, g_of
from hpcrel.runtime.randomness import Randomness
from hpcrel.store.journal import joined


class Options(fixed_design.Options):
    max_calls: Count = 1_000_000
    keep_points: Annotated[Whole, Field(ge=0)] = 100_000

    @model_validator(mode="after")
    def _options_suit_the_surrogate(self) -> Self:
        if self.surrogate is None:
            self._refuse("only a run with a surrogate", "train_size", "check_size", "design")
        else:
            self._refuse("only a run without a surrogate", "keep_points")
        return self

    def _refuse(self, who: str, *keys: str) -> None:
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise InvalidInput(f"{who} takes this; remove it.", key)

    def check_against(self, problem: AnyProblem) -> None:
        if isinstance(problem, Problem) and problem.seed_input and self.surrogate is not None:
            raise InvalidInput("cannot follow a model with a seed; use glam or spce.", "surrogate")
        super().check_against(problem)


def estimates(evaluator: Evaluator, options: Options, random: Randomness) -> Iterator[Estimate]:
    if options.surrogate is not None:
        yield from fixed_design.estimates(evaluator, options, random)
        return
    evaluator.stage = "sampling"
    sizes = options.round_sizes()
    kept = options.keep_points if evaluator.problem.model.simulator.vectorized else sys.maxsize
    stored = partial(_stored, evaluator, len(evaluator.ledger.log.rounds), kept)
    for samples, failures in evaluator.failure_counts(random, sizes, kept):
        yield replace(binomial_estimate(samples, failures), samples=stored)


def _stored(evaluator: Evaluator, first_round: int, kept: int) -> WeightedSamples:
    """The first `kept` samples. Later ones have rows only where a call went wrong."""
    log = evaluator.ledger.log
    rows = joined(log.pieces(first_round), log.row_type)
    order = np.argsort(rows["item"], kind="stable")[:kept]
    if not len(order):
        return WeightedSamples()
    return of_samples(rows["u"][order], g_of(rows)[order], np.ones(len(order)))
