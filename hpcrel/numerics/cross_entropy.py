"""The cross-entropy method (Rubinstein 1997): draw, keep an elite, and fit the density to it.

The rules for the elite differ in what a point costs, and in what is known at the start.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.numerics.line_search import SMALLEST_PROBABILITY
from hpcrel.numerics.population import Region, draw_population
from hpcrel.numerics.shifted_normals import ShiftedNormals, effective_count, fit_shifted_normals
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

# The first fit to the failures only finds them, and the second sees them all.
_FITS_TO_FAILURES = 2

_MODEL_ELITE_SHARE, _MODEL_LEVELS = 0.2, 30
_FEWEST_FAILURES = 10
_SHARE_OF_GUESS = 0.25

_SURROGATE_ELITE_SHARES, _SURROGATE_LEVELS = (0.1, 0.25, 0.5, 0.75, 0.85, 1.0), 16
_FEWEST_EFFECTIVE = 30
_POINTS_TO_FIT = 800
_SPREADS = (1.0, 2.0, 3.0, 4.5)
# Above this, plain Monte Carlo is as good, and exact for a region that is everything.
_COMMON = 0.2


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
        return Elite(u[kept], weights[kept], thresholds.count(0.0) == _FITS_TO_FAILURES)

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
        return Elite(u[weights > 0], truncated[weights > 0], level + 1 == _FITS_TO_FAILURES)

    return cross_entropy(guess.with_defensive_mixture(), draw_elite, guess)


def density_from_surrogate(
    region: Region, dimension: int, rng: np.random.Generator, previous: ShiftedNormals | None
) -> ShiftedNormals | None:
    """Points are cheap, and count by their chance of failure. None if the region is not found.

    Half of the first points come from wide densities, so that a part of the region that has newly
    appeared is not passed over.
    """
    lowest, fits_to_region, is_common = math.inf, 0, False

    def draw_elite(source: ShiftedNormals, level: int) -> Elite | None:
        nonlocal lowest, fits_to_region, is_common
        population, margins = draw_population(region, source, rng)
        weights = population.masses
        if effective_count(weights) < _FEWEST_EFFECTIVE:
            threshold = max(0.0, _elite_margin(margins, population.weights))
            if threshold > 0 and threshold >= lowest and not weights.any():
                return None
            lowest = min(lowest, threshold)
            weights = np.maximum(weights, population.weights * (margins <= threshold))
        elif weights.mean() > _COMMON:
            is_common = True
            return None
        else:
            fits_to_region += 1
        is_last = fits_to_region == _FITS_TO_FAILURES or level + 1 == _SURROGATE_LEVELS
        if is_last and population.masses.mean() < SMALLEST_PROBABILITY:
            return None
        return Elite(*_thinned(population.u, weights, rng), is_last)

    wide = _centred(dimension, _SPREADS)
    density = cross_entropy(previous.mixed_with(wide, 0.5) if previous else wide, draw_elite)
    if is_common:
        return _centred(dimension, (1.0,))
    return density.with_defensive_mixture() if density else None


def _centred(dimension: int, spreads: tuple[float, ...]) -> ShiftedNormals:
    variances = np.square(spreads)
    shares = np.full(len(spreads), 1 / len(spreads))
    return ShiftedNormals(np.zeros((len(spreads), dimension)), shares, variances, variances)


def _elite_margin(margins: Floats, weights: Floats) -> float:
    """A margin that a tenth of the points reach, of those whose weights leave them a say."""
    levels = np.quantile(margins, _SURROGATE_ELITE_SHARES)
    enough = (lv for lv in levels if effective_count(weights[margins <= lv]) >= _FEWEST_EFFECTIVE)
    return float(next(enough, levels[0]))


def _thinned(u: Floats, weights: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Few points keep the fit quick; drawn by the root of the weight, they keep minor parts too."""
    roots = np.sqrt(weights / weights.max())
    chances = np.minimum(1.0, roots * _POINTS_TO_FIT / roots.sum())
    kept = rng.random(len(u)) < chances
    return u[kept], weights[kept] / chances[kept]
