"""Importance sampling about the design points, or from a density fitted by cross-entropy.

The density is fixed before the first sample that counts, so the estimate is a plain mean.
"""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np
from scipy.special import ndtr

from hpcrel._arrays import Floats
from hpcrel.methods import base
from hpcrel.methods.base import NO_FAILURE, Estimate, sampled_estimate
from hpcrel.methods.classical import monte_carlo
from hpcrel.numerics.averages import mean
from hpcrel.numerics.cross_entropy import density_from_model
from hpcrel.numerics.failure_modes import find_failure_modes
from hpcrel.numerics.shifted_normals import ShiftedNormals, effective_count
from hpcrel.numerics.weighted_samples import WeightedSamples, of_samples
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

_MOST_DESIGN_POINTS = 16
_FEWEST_SAMPLES = 500
_FEWEST_EFFECTIVE = 50


class Options(base.SamplingOptions):
    density: Literal["design-points", "cross-entropy"] = "design-points"


def estimates(evaluator: Evaluator, options: Options, random: Randomness) -> Iterator[Estimate]:
    if options.density == "cross-entropy":
        evaluator.stage = "fitting the density"
        count = options.whole_batches(max(1000, 30 * evaluator.dimension))
        if fit := density_from_model(evaluator, random, count):
            yield from sample(evaluator, options, random, fit, "cross-entropy")
            return
    evaluator.stage = "finding design points"
    # Rough points will do, and a wide step sees through a solver's noise.
    modes = find_failure_modes(
        evaluator, random.under("design points"), most=_MOST_DESIGN_POINTS, step=0.01, tolerance=0.1
    )
    if modes.origin_fails:
        # The design points are then those of survival, and say nothing of where failure lies.
        plain = monte_carlo.Options(batch=options.batch)
        yield from monte_carlo.estimates(evaluator, plain, random.under("plain"))
    elif not modes.places:
        yield Estimate(doubts=(NO_FAILURE,))
    else:
        centres = np.array(modes.places)
        # The root evens out the shares, since first-order probabilities are only a guess.
        shares = np.sqrt(ndtr(-np.minimum(np.linalg.norm(centres, axis=1), 30)))
        density = ShiftedNormals.about(centres, shares)
        yield from sample(evaluator, options, random, density, "design-points")


def sample(
    evaluator: Evaluator, options: Options, random: Randomness, density: ShiftedNormals, kind: str
) -> Iterator[Estimate]:
    evaluator.stage = "importance sampling"
    source = density.with_defensive_mixture()
    terms, rounds = np.empty(0), list[tuple[Floats, Floats, Floats]]()
    for number in itertools.count():
        size = options.whole_batches(len(terms) / 8 or _FEWEST_SAMPLES)
        u = source.draw(random.generator("samples", number), size)
        g, weights = evaluator.points(u), source.weights(u)
        terms, rounds = np.append(terms, weights * (g <= 0)), [*rounds, (u, g, weights)]
        effective = effective_count(terms)
        details = {
            "density": kind,
            "centres": density.centres,
            "shares": density.shares,
            "samples": len(terms),
            "effective_failures": effective,
        }
        yield sampled_estimate(
            mean(terms),
            doubts=_doubts(effective),
            details=details,
            samples=partial(_weighted_samples, rounds),
        )


def _weighted_samples(rounds: list[tuple[Floats, Floats, Floats]]) -> WeightedSamples:
    u, g, weights = (np.concatenate(column) for column in zip(*rounds, strict=True))
    return of_samples(u, g, weights)


def _doubts(effective: float) -> tuple[str, ...]:
    if not effective:
        return (NO_FAILURE,)
    if effective < _FEWEST_EFFECTIVE:
        return (
            f"The importance weights are degenerate: the estimate rests on about {effective:.0f} "
            "samples. Try the other density, or the method 'subset'.",
        )
    return ()
