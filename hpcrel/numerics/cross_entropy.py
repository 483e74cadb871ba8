"""The cross-entropy method (Rubinstein 1997): draw, keep an elite, and fit the density to it.

The rules for the elite differ in what a point costs, and in what is known at the start. Those
on the model are here, and the one on a surrogate is `population.fit_density`.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.numerics.shifted_normals import ShiftedNormals, fit_shifted_normals
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

# The first fit to the failures only finds them, and the second sees them all.
FITS_TO_FAILURES = 2

_MODEL_ELITE_SHARE, _MODEL_LEVELS = 0.2, 30
_FEWEST_FAILURES = 10
_SHARE_OF_GUESS = 0.25


class Elite(NamedTuple):
    u: Floats
    weights: Floats
    is_last: bool


def cross_entropy(
    source: ShiftedNormals,
    draw_elite: Callable[[ShiftedNormals, int], Elite | None],
    guess: ShiftedNormals | None = None,
) -> ShiftedNormals | None:
    """None if the rule finds no elite. A `guess` keeps a share of every fit."""
    for level in itertools.count():
        if (elite := draw_elite(source, level)) is None:
            break
        density = fit_shifted_normals(elite.u, elite.weights)
        if guess is not None:
            density = density.mixed_with(guess, _SHARE_OF_GUESS)
        if elite.is_last:
            return density
        source = density.with_defensive_mixture()
    return None


def density_from_model(
    evaluator: Evaluator, random: Randomness, count: int
) -> ShiftedNormals | None:
    """From the origin, by ever lower quantiles of g (Geyer et al. 2019).

    None if there is no way down to failure, or no need of one.
    """
    thresholds = [math.inf]

    def draw_elite(source: ShiftedNormals, level: int) -> Elite | None:
        if level == _MODEL_LEVELS:
            return None
        u = source.draw(random.generator("levels", level), count)
        g, weights = evaluator.points(u), source.weights(u)
        if weights[g <= 0].sum() > weights.sum() / 2 and not level:
            return None
        quantile = max(0.0, float(np.sort(g)[int(_MODEL_ELITE_SHARE * count)]))
        thresholds.append(quantile if quantile < thresholds[-1] else 0.0)
        kept = g <= thresholds[-1]
        if not weights[kept].any():
            return None
        return Elite(u[kept], weights[kept], thresholds.count(0.0) == FITS_TO_FAILURES)

    origin = ShiftedNormals.about(np.zeros((1, evaluator.dimension)), np.ones(1))
    return cross_entropy(origin.with_defensive_mixture(), draw_elite)


def density_from_guess(
    evaluator: Evaluator, random: Randomness, count: int, guess: ShiftedNormals
) -> ShiftedNormals | None:
    """The elite is the failures alone, since a g that defeats a surrogate has no useful levels."""

    def draw_elite(source: ShiftedNormals, level: int) -> Elite | None:
        draw = partial(source.draw, random.generator("fit", level), count)
        u = evaluator.decide(f"density {level}", draw)  # the guess came from a surrogate
        weights = source.weights(u) * (evaluator.points(u) <= 0)
        if np.count_nonzero(weights) < _FEWEST_FAILURES:
            return None
        # Weights that a few points dominate would collapse the fit.
        truncated = np.minimum(weights, np.sort(weights)[-_FEWEST_FAILURES])
        return Elite(u[weights > 0], truncated[weights > 0], level + 1 == FITS_TO_FAILURES)

    return cross_entropy(guess.with_defensive_mixture(), draw_elite, guess)
