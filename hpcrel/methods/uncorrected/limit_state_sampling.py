"""Limit State Sampling (Depina, Eiksund, Le and Fenton).

Markov chains gather model calls around the limit state, a surrogate learns from them, and Monte
Carlo on the surrogate gives Pf.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator
from scipy.spatial import KDTree
from scipy.special import ndtr

from hpcrel._arrays import Bools, Floats
from hpcrel._errors import InvalidInput
from hpcrel._spec import Number, Positive, Whole
from hpcrel.learning.clustering import representatives
from hpcrel.learning.options import TrainingOptions
from hpcrel.learning.training import MAX_POINTS, Trainer, TrainingSet
from hpcrel.methods import base
from hpcrel.methods.base import Estimate
from hpcrel.methods.uncorrected.hold_out import MOST_CALLS, hold_out
from hpcrel.methods.uncorrected.pseudo_density import Chains, Shape
from hpcrel.methods.uncorrected.surrogate_sampling import (
    Tally,
    growing_tallies,
    is_past_mending,
    surrogate_estimate,
)
from hpcrel.numerics.designs import stratified_shares
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness
from hpcrel.surrogates.knn import NearestNeighbours
from hpcrel.surrogates.protocol import Surrogate

_SURVEY_SHARE = 0.12
_CHECK_SHARE = 0.1
_FEWEST_CHAINS = 16
_NEIGHBOURS = 4
_WIDTH_SHARE = 1 / 4
_FIRST_STEP = 0.5
_LONGEST_STEP = 1.0
_LEGS = 12
_TRIALS = 6
_FEWEST_STEPS = 3
_ACCEPTANCE = 0.4
_MOST_LEGS = 100
_TOLERATED_OUTSIDE = 0.1


class Options(TrainingOptions, base.SamplingOptions):
    built_in: ClassVar[tuple[str, ...]] = ("knn", "kriging")

    surrogate: Any = "knn"
    train_size: Annotated[Whole, Field(ge=200, le=200_000)] = 1_000
    shape: Shape = "exponential"
    width: Positive | None = None
    step: Annotated[Number, Field(ge=1e-6)] | None = None
    box: Annotated[Number, Field(ge=1, le=10)] = 5.5

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if self.surrogate is None:
            raise InvalidInput("this method needs one; remove the key to use kNN.", "surrogate")
        if self.surrogate == "kriging" and self.train_size > MAX_POINTS:
            raise InvalidInput(f"Kriging takes {MAX_POINTS:,} points at most.", "train_size")
        if self.step is not None and self.step > self.box:
            problem = f"is in standard deviations, and must not exceed box, which is {self.box:g}."
            raise InvalidInput(problem, "step")
        if self.batch > (most := max(_FEWEST_CHAINS, self.train_size // 10)):
            problem = f"over {most} chains would be too short. Lower it, or raise train_size."
            raise InvalidInput(problem, "batch")
        return self


def estimates(evaluator: Evaluator, options: Options, random: Randomness) -> Iterator[Estimate]:
    training, trainer = TrainingSet(evaluator), Trainer(evaluator, options)
    random = training.unseen(random)
    check_size = min(MOST_CALLS, int(_CHECK_SHARE * options.train_size))
    details = _sample_limit_state(
        evaluator, options, random, training, options.train_size - check_size
    )

    # The last calls test the surrogate, and then join the design.
    check = hold_out(evaluator, _fitted(trainer, training, options), check_size, random)
    training.add(check.u, check.g)
    details |= {"train_size": len(training), **check.details}

    surrogate = _fitted(trainer, training, options)
    for total in growing_tallies(evaluator, surrogate, random):  # eq. 3
        doubts = check.doubts(total.failures) + _box_doubts(total, options.box, evaluator.dimension)
        estimate = surrogate_estimate(total, surrogate, training.g, *doubts, **details)
        yield estimate
        if is_past_mending(estimate, total):
            return


def _sample_limit_state(
    evaluator: Evaluator, options: Options, random: Randomness, training: TrainingSet, calls: int
) -> dict[str, Any]:
    """Add every point evaluated to `training`: a rejected proposal teaches as much as any.

    A long chain covers a limit state slowly and unevenly, so the chains run in short legs, each
    from fresh starts. The first legs are the trials that tune the width and the step.
    """
    full = len(training) + calls

    def model(u: Floats) -> Floats:
        g = evaluator.points(u)
        training.add(u, g)
        return g

    evaluator.stage = "surveying the box"
    size = options.whole_batches(_SURVEY_SHARE * options.train_size)
    shares = stratified_shares(random.generator("box"), size, evaluator.dimension)
    model(options.box * (2 * shares - 1))

    evaluator.stage = "sampling the limit state"
    count = options.whole_batches(_FEWEST_CHAINS)
    steps = max(_FEWEST_STEPS, math.ceil((calls - size) / (_LEGS * count)))
    width, step, rates = options.width or 1.0, options.step or _FIRST_STEP, []
    for leg in range(_MOST_LEGS):
        rng = random.generator("starts", leg)
        starts = evaluator.decide(f"starts {leg}", partial(_starts, training, count, rng))
        u, g = training.u[starts], training.g[starts]
        if options.width is None and leg < _TRIALS:
            width = _width(g)
        chains = Chains(u, g, options.shape, width, step, options.box)
        rng = random.generator("chains", leg)
        moves: list[Bools] = []
        while len(moves) < steps and len(training) < full:
            moves.append(chains.advance(model, full - len(training), rng))
        rates.append(float(np.mean(moves)))
        if len(training) == full:
            break
        if options.step is None and leg < _TRIALS:
            step = min(_LONGEST_STEP, step * (rates[-1] + _ACCEPTANCE) / (2 * _ACCEPTANCE))
    return {"chains": count, "width": width, "step": step, "acceptance": float(np.mean(rates))}


def _starts(training: TrainingSet, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Well spread points beside the limit state, favouring where it is likely and little known."""
    u, fails = training.u, training.g <= 0
    gaps, neighbours = map(np.asarray, KDTree(u).query(u, _NEIGHBOURS + 1))
    beside = (fails[neighbours] != fails[:, None]).any(axis=1)
    by_merit = np.lexsort((np.abs(training.g), ~beside))
    among = by_merit[: max(count, int(beside.sum()))]
    squares = (u[among] ** 2).sum(axis=1)
    weights = gaps[among, -1] ** 2 * np.exp((squares.min() - squares) / 2)
    return among[representatives(u[among], weights, count, rng)]


def _width(g: Floats) -> float:
    """A fraction of how far from zero g is at the chains' starts."""
    sizes = np.abs(g[np.isfinite(g) & (g != 0)])
    return _WIDTH_SHARE * float(np.median(sizes)) if len(sizes) else 1.0


def _fitted(trainer: Trainer, training: TrainingSet, options: Options) -> Surrogate:
    if options.surrogate == "knn":
        return NearestNeighbours().fit(training.u, training.g)
    return trainer.fit(training)


def _box_doubts(total: Tally, box: float, dimension: int) -> tuple[str, ...]:
    """No chain leaves the box, so for all that is known everything outside it may fail."""
    outside = -math.expm1(dimension * math.log1p(-2 * float(ndtr(-box))))
    if not total.failures or outside <= _TOLERATED_OUTSIDE * total.failures / total.samples:
        return ()
    return (f"The unexplored space outside the box has a probability of {outside:.2g}. Raise box.",)
