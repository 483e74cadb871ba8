"""Plain Monte Carlo on a surrogate, in keyed blocks that are spread over the workers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrel._arrays import Bools, Floats
from hpcrel.methods.base import NO_FAILURE, Estimate
from hpcrel.methods.binomial import binomial_estimate
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness
from hpcrel.surrogates.protocol import Surrogate

MAX_SAMPLES = 100_000_000
MAX_SAMPLES_WITHOUT_FAILURE = 2_000_000
SAMPLING_ERROR_ONLY = (
    "The error bar covers the sampling of the surrogate only, and leaves out the surrogate's error."
)
_FIRST_SAMPLES = 1_000
_ROUGH_COUNT = 100
_VALUES_PER_BLOCK = 2**16
_BLOCKS_PER_ROUND = 512
_KEPT_PER_BLOCK = 2**11  # values, not points, so that memory is bounded in any dimension
_KEPT = 2_048

Judge = Callable[[Floats], tuple[Bools, Floats]]
"""Which points fail, and a rank for each: the lowest are kept, and infinite ones never."""


@dataclass(frozen=True)
class Tally:
    samples: int
    failures: int
    kept: Floats
    ranks: Floats


def tally(evaluator: Evaluator, judge: Judge, random: Randomness, rows: range) -> Tally:
    """Judge those rows of an endless table of samples, which is never held or sent whole."""
    evaluator.stage = "sampling the surrogate"
    size = max(1, _VALUES_PER_BLOCK // evaluator.dimension)
    starts = range(rows.start - rows.start % size, rows.stop, size)
    task = partial(_block_tally, judge, random.under("population"), evaluator.dimension)
    total: list[Tally] = []
    for first in range(0, len(starts), _BLOCKS_PER_ROUND):
        blocks = [
            range(max(start, rows.start), min(start + size, rows.stop))
            for start in starts[first : first + _BLOCKS_PER_ROUND]
        ]
        total = [_merged(total + evaluator.map(task, blocks))]
    return total[0]


def growing_tallies(
    evaluator: Evaluator, surrogate: Surrogate, random: Randomness
) -> Iterator[Tally]:
    """Running totals over ever more samples. The points kept are a fair sample of the failures."""
    judge = partial(_keep_failures, surrogate)
    total = tally(evaluator, judge, random, range(_FIRST_SAMPLES))
    yield total
    while total.samples < (cap := MAX_SAMPLES if total.failures else MAX_SAMPLES_WITHOUT_FAILURE):
        rows = range(total.samples, min(cap, total.samples + total.samples // 4))
        total = _merged([total, tally(evaluator, judge, random, rows)])
        yield total


def surrogate_estimate(
    total: Tally, surrogate: Surrogate, g: Floats, *doubts: str, **details: Any
) -> Estimate:
    """`g` holds the model's own values, against which the count must make sense."""
    estimate = binomial_estimate(total.samples, total.failures)
    model_failures = int((g <= 0).sum())
    if not total.failures:
        # Not even an upper bound follows for the model from a surrogate that never fails.
        estimate = Estimate(details=estimate.details)
        seen = f"The model failed at {model_failures:,} points." if model_failures else NO_FAILURE
        doubts += (
            f"{seen} The surrogate fails in none of {total.samples:,} samples: it is too coarse, "
            "or failure is too rare for this method. Try mls or meta-is.",
        )
    elif not model_failures:
        doubts += (f"{NO_FAILURE} Only the surrogate fails, never the model.",)
    return replace(
        estimate,
        doubts=doubts,
        surrogate=surrogate,
        warnings=(SAMPLING_ERROR_ONLY,),
        details=estimate.details | {"design_failures": model_failures} | details,
    )


def is_past_mending(estimate: Estimate, total: Tally) -> bool:
    """More samples mend no doubt about the surrogate, so a rough count is enough."""
    return bool(estimate.doubts) and total.failures >= _ROUGH_COUNT


def _keep_failures(surrogate: Surrogate, u: Floats) -> tuple[Bools, Floats]:
    fails = surrogate.predict(u) <= 0
    return fails, np.where(fails, 0.0, np.inf)


def _block_tally(judge: Judge, random: Randomness, dimension: int, rows: range) -> Tally:
    u = random.normal_rows(rows, dimension)
    fails, ranks = judge(u)
    kept = _lowest(ranks, max(1, _KEPT_PER_BLOCK // dimension))
    return Tally(len(u), int(fails.sum()), u[kept], ranks[kept])


def _merged(parts: list[Tally]) -> Tally:
    ranks = np.concatenate([part.ranks for part in parts])
    kept = _lowest(ranks, _KEPT)
    return Tally(
        sum(part.samples for part in parts),
        sum(part.failures for part in parts),
        np.vstack([part.kept for part in parts])[kept],
        ranks[kept],
    )


def _lowest(ranks: Floats, count: int) -> NDArray[np.intp]:
    """Indices in order of rank, and of position among equals."""
    bar = np.partition(ranks, count)[count] if len(ranks) > count else np.inf
    among = np.flatnonzero((ranks <= bar) & (ranks < np.inf))
    return among[np.argsort(ranks[among], kind="stable")[:count]]
