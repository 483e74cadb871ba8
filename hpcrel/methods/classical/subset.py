"""Subset simulation (Au and Beck 2001), with an error bar that allows for every correlation.

A pilot pass chooses the levels, and later passes keep to them, as in the generalised splitting of
Botev and Kroese (2012). Each first-level sample and its descendants then give an unbiased estimate
that is independent of all the others, however correlated the chains and the levels are.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from hpcrel._arrays import Floats
from hpcrel._spec import Count, Number, Whole
from hpcrel.methods import base
from hpcrel.methods.base import NO_FAILURE, Estimate, sampled_estimate
from hpcrel.numerics.averages import Average, mean
from hpcrel.numerics.line_search import reliability_index
from hpcrel.numerics.shifted_normals import ShiftedNormals, effective_count
from hpcrel.numerics.splitting import Leaves, Samples, choose_levels, descend
from hpcrel.numerics.weighted_samples import Stratum, WeightedSamples, sampled_curve
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

_FEWEST_FAMILIES = 50
_PASSES_WITHOUT_FAILURE = 100
_PROBES = 1000
_FIRST_FAILURES = 32
_UNVISITED_SHARE = 0.02
_PILOT_ONLY = "Only the pilot pass is done, and it has no error bar."
_UNVISITED = (
    "Wide probes found failure in a direction that no chain has reached, so pf is too low. "
    "Try the method 'importance-sampling'."
)


class Options(base.SamplingOptions):
    max_calls: Count = 1_000_000
    samples_per_level: Annotated[Whole, Field(ge=100, le=1_000_000)] = 1000
    level_probability: Annotated[Number, Field(ge=0.01, le=0.5)] = 0.1


def estimates(evaluator: Evaluator, options: Options, random: Randomness) -> Iterator[Estimate]:
    evaluator.stage = "choosing levels"
    # At least one batch of chains in every round.
    count = max(options.samples_per_level, math.ceil(options.batch / options.level_probability))
    levels, pilot = choose_levels(
        evaluator, random.under("pilot"), count, options.level_probability
    )
    yield Estimate(pf=pilot or None, doubts=(_PILOT_ONLY if pilot else NO_FAILURE,))
    if pilot is None:
        return
    unvisited = _Unvisited(evaluator, random, pilot if levels else 0.0)

    evaluator.stage = "subset simulation"
    descendants = math.prod(float(level.chain_length) for level in levels)
    failures, passes = np.empty(0), list[tuple[int, Samples, Leaves]]()
    for number in itertools.count():
        size = max(count, len(failures) // 8)
        failed, leaves = descend(evaluator, random.under("pass", number), size, levels)
        passes = [*passes, (len(failures), failed, leaves)]
        failures = np.append(failures, np.bincount(failed.root, minlength=size))
        unvisited.strike_off(failed.u)

        families = effective_count(failures)
        details = {
            "thresholds": [*(level.threshold for level in levels), 0.0],
            "samples": len(failures),
            "effective_families": families,
        }
        if not families:
            yield Estimate(doubts=(NO_FAILURE,), details=details)
            if len(failures) * (len(levels) + 1) >= _PASSES_WITHOUT_FAILURE * count:
                return
            continue
        # Samples that all fail do not show that the next one would.
        pf = mean(failures / descendants).times(Average(1.0, 1 / len(failures)))
        doubts: tuple[str, ...] = ()
        if families < _FEWEST_FAMILIES:
            doubts += (
                f"The failures descend from about {families:.0f} samples, too few to judge the "
                "error.",
            )
        if unvisited.probability > _UNVISITED_SHARE * pf.value:
            doubts += (_UNVISITED,)
        samples = partial(_weighted_samples, passes, len(failures), descendants)
        yield sampled_estimate(pf, doubts=doubts, details=details, samples=samples)


def _weighted_samples(
    passes: list[tuple[int, Samples, Leaves]], count: int, descendants: float
) -> WeightedSamples:
    """Each pass comes with the number of its first root."""
    u = np.vstack([failed.u for _, failed, _ in passes])
    families = np.concatenate([first + failed.root for first, failed, _ in passes])
    columns = ((leaves.g, leaves.weights, first + leaves.root) for first, _, leaves in passes)
    g, weights, roots = map(np.concatenate, zip(*columns, strict=True))
    failures = Stratum(u, np.full(len(u), 1 / (count * descendants)), families, count)
    return WeightedSamples([failures], sampled_curve(g, weights, roots, count, math.inf))


class _Unvisited:
    """Failing points of a wide sample, in directions where the chains have found no failure.

    Chains follow g downhill, so they can miss a mode in which g stays high until it drops.
    """

    def __init__(self, evaluator: Evaluator, random: Randomness, pf: float) -> None:
        self._u, self._weights = np.empty((0, evaluator.dimension)), np.empty(0)
        if pf:
            wide = ShiftedNormals.wide(evaluator.dimension, reliability_index(pf))
            u = wide.draw(random.generator("probes"), _PROBES)
            self._u = u[evaluator.points(u) <= 0]
            self._weights = wide.weights(self._u) / _PROBES

    @property
    def probability(self) -> float:
        return float(self._weights.sum())

    def strike_off(self, failures: Floats) -> None:
        # With many variables, even two points of one mode are nearly at right angles.
        least_cosine = min(0.7, 1.5 / math.sqrt(failures.shape[1]))
        # The first few failures strike off nearly every probe, which leaves little to compare.
        for some in np.split(failures, [_FIRST_FAILURES]):
            lengths = np.outer(np.linalg.norm(self._u, axis=1), np.linalg.norm(some, axis=1))
            apart = (self._u @ some.T < least_cosine * lengths).all(axis=1)
            self._u, self._weights = self._u[apart], self._weights[apart]
