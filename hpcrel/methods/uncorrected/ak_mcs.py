"""AK-MCS (Echard, Gayton and Lemaire 2011): Kriging learns the sign of g on a population."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr

from hpcrel._arrays import Bools, Floats
from hpcrel._errors import InvalidInput
from hpcrel._spec import Count
from hpcrel.inputs import Inputs
from hpcrel.learning.clustering import representatives
from hpcrel.learning.exploring import furthest
from hpcrel.learning.training import TrainingOptions, TrainingSet
from hpcrel.methods import base
from hpcrel.methods.base import Estimate
from hpcrel.methods.uncorrected.surrogate_sampling import (
    MAX_SAMPLES_WITHOUT_FAILURE,
    Tally,
    surrogate_estimate,
    tally,
)
from hpcrel.numerics.designs import latin_hypercube
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness
from hpcrel.surrogates.tuned_kriging import TunedKriging

MAX_POPULATION = 20_000_000
MAX_LEARNED = 500
_FIRST_POPULATION = 10_000
_FEW_FAILURES = 50
_SURE = 2.0
_EXPLORERS = 8
_TOLERATED_SURPRISES = 0.1


class Options(base.SamplingOptions, TrainingOptions):
    batch: Annotated[Count, Field(le=MAX_LEARNED // 2)] = 8

    @model_validator(mode="after")
    def _needs_kriging(self) -> Self:
        if self.surrogate != "kriging":
            raise InvalidInput("this method needs Kriging's variance; remove it.", "surrogate")
        return self

    def check(self, inputs: Inputs) -> None:
        self.earlier_design(inputs)


def estimates(evaluator: Evaluator, options: Options, random: Randomness) -> Iterator[Estimate]:
    design = _Design(evaluator, options, random)
    size = _FIRST_POPULATION
    while True:
        population = partial(tally, evaluator, random=random, rows=range(size))
        design.explore(population(partial(_outermost, design.training.u)).kept)
        while True:
            total = population(partial(_least_sure, design.kriging, design.training.u))
            if design.is_full and total.ranks[0] < _SURE:
                yield design.estimate(total, f"{_unsure(total)} It learns no more. Use meta-is.")
                return
            if not len(picks := design.choose(total.kept)):
                break
            yield design.estimate(total, _unsure(total))
            # Settle the least sure samples before paying for another pass over all of them.
            while len(picks):
                design.learn(picks)
                picks = design.choose(total.kept)

        doubts = design.overconfidence()
        estimate = design.estimate(total, *doubts)
        yield estimate
        if size >= (MAX_POPULATION if total.failures else MAX_SAMPLES_WITHOUT_FAILURE):
            if total.failures:
                capped = f"The population is at its cap of {size:,}. Use mls or meta-is."
                yield design.estimate(total, *doubts, capped)
            return
        if estimate.doubts and estimate.cov is not None and estimate.cov <= options.target_cov / 2:
            return  # the doubt has outlasted four times the population that the target needs
        size = min(MAX_POPULATION, size * (6 if total.failures < _FEW_FAILURES else 2))


class _Design:
    """The points evaluated so far, and the Kriging model of them."""

    kriging: TunedKriging

    def __init__(self, evaluator: Evaluator, options: Options, random: Randomness) -> None:
        self._evaluator, self._options, self._random = evaluator, options, random
        self._choices = 0
        self.training = TrainingSet(evaluator, options)
        size = options.whole_batches(max(12, 2 * evaluator.dimension + 2))
        if len(self.training) < size:
            evaluator.stage = "first design"
            self._evaluate(latin_hypercube(random.generator("design"), size, evaluator.dimension))
        self._most = len(self.training) + MAX_LEARNED

    @property
    def is_full(self) -> bool:
        return len(self.training) >= self._most

    def learn(self, u: Floats) -> None:
        self._evaluator.stage = "refining the design"
        self._evaluate(u)
        self.kriging = self.training.fit_kriging()

    def explore(self, outermost: Floats) -> None:
        """Evaluate samples far from the design, whatever Kriging thinks of them.

        Kriging is often sure, and wrong, about a failure region that no point has come near.
        """
        count = _EXPLORERS if self.is_full else self._options.whole_batches(_EXPLORERS)
        self.learn(
            self._evaluator.decide("explore", partial(furthest, outermost, self.training.u, count))
        )

    def choose(self, candidates: Floats) -> Floats:
        """The next batch: none if Kriging is sure of every candidate's sign."""
        self._choices += 1
        if self.is_full:
            return candidates[:0]
        return self._evaluator.decide(f"batch {self._choices}", partial(self._batch, candidates))

    def overconfidence(self) -> tuple[str, ...]:
        """U means little if Kriging, left without a point, is often sure of the wrong sign."""
        mean, std = self.kriging.leave_one_out()
        wrong = ((mean <= 0) != (self.training.g <= 0)) & (np.abs(mean) > _SURE * std)
        if wrong.mean() <= _TOLERATED_SURPRISES:
            return ()
        return (
            f"Left out in turn, {wrong.mean():.0%} of the design points get the wrong sign though "
            "Kriging is sure of it. Use a method that corrects it, such as meta-is.",
        )

    def estimate(self, total: Tally, *doubts: str) -> Estimate:
        details = {"design_points": len(self.training), "min_u": float(total.ranks[0])}
        return surrogate_estimate(total, self.training.g, *doubts, **details)

    def _batch(self, candidates: Floats) -> Floats:
        sureness = _least_sure(self.kriging, self.training.u, candidates)[1]
        order = np.argsort(sureness, kind="stable")[: np.isfinite(sureness).sum()]
        unsure, batch = int((sureness < _SURE).sum()), self._options.batch
        if not unsure:
            return candidates[:0]
        if batch == 1 or unsure <= batch:
            return candidates[order[:batch]]
        among, rng = order[:unsure], self._random.generator("batch", self._choices)
        picks = representatives(candidates[among], ndtr(-sureness[among]), batch, rng)
        return candidates[among[picks]]

    def _evaluate(self, u: Floats) -> None:
        g = self._evaluator.points(u)
        # Kriging of a failure region where g is flat at zero would have no sign to learn.
        self.training.add(u, np.where(g == 0, -np.inf, g))


def _least_sure(kriging: TunedKriging, known: Floats, u: Floats) -> tuple[Bools, Floats]:
    """Rank by the learning function U = abs(mean) / std."""
    mean, std = kriging.predict(u, return_std=True)
    sureness = np.abs(mean) / np.maximum(std, 1e-100 * np.abs(mean) + np.finfo(float).tiny)
    return mean <= 0, np.where(_is_among(u, known), np.inf, sureness)


def _outermost(known: Floats, u: Floats) -> tuple[Bools, Floats]:
    ranks = np.where(_is_among(u, known), np.inf, -np.einsum("ij,ij->i", u, u))
    return np.zeros(len(u), dtype=bool), ranks


def _is_among(u: Floats, known: Floats) -> Bools:
    """One coordinate tells random samples apart."""
    return np.isin(u[:, 0], known[:, 0])


def _unsure(total: Tally) -> str:
    return f"Kriging is still unsure of the sign of g: the least U is {total.ranks[0]:.2g}, not 2."
