"""Importance sampling on a surrogate: the probability of a region however small, and its points.

A region is a function of u that gives a margin, which falls towards the region, and the chance
that each point belongs to it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.numerics.averages import Average, mean
from hpcrel.numerics.cross_entropy import FITS_TO_FAILURES, Elite, cross_entropy
from hpcrel.numerics.line_search import SMALLEST_PROBABILITY
from hpcrel.numerics.shifted_normals import ShiftedNormals, effective_count
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

Region = Callable[[Floats], tuple[Floats, Floats]]

BLOCK = 4096
MAX_BLOCKS = 1024
_ELITE_SHARES, _MOST_LEVELS = (0.1, 0.25, 0.5, 0.75, 0.85, 1.0), 16
_FEWEST_EFFECTIVE = 30
_POINTS_TO_FIT = 800
_SPREADS = (1.0, 2.0, 3.0, 4.5)
# Above this, plain Monte Carlo is as good, and exact for a region that is everything.
_COMMON = 0.2


@dataclass(frozen=True)
class Population:
    """The mean of `weights * chances` estimates the region's probability."""

    u: Floats
    weights: Floats
    chances: Floats

    @property
    def masses(self) -> Floats:
        return self.weights * self.chances

    def resample(self, rng: np.random.Generator, count: int) -> Floats:
        """Points that follow the inputs' density within the region."""
        return self.u[rng.choice(len(self.u), count, p=self.masses / self.masses.sum())]


def _draw(
    region: Region, density: ShiftedNormals, rng: np.random.Generator
) -> tuple[Population, Floats]:
    """One block of points, and their margins."""
    u = density.draw(rng, BLOCK)
    margins, chances = region(u)
    return Population(u, density.weights(u), chances), margins


def fit_density(
    region: Region, dimension: int, rng: np.random.Generator, previous: ShiftedNormals | None
) -> ShiftedNormals | None:
    """By cross-entropy, with points that count by their chance. None if the region is not found.

    Half of the first points come from wide densities, so that a part of the region that has newly
    appeared is not passed over.
    """
    lowest, fits_to_region, is_common = math.inf, 0, False

    def draw_elite(source: ShiftedNormals, level: int) -> Elite | None:
        nonlocal lowest, fits_to_region, is_common
        population, margins = _draw(region, source, rng)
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
        is_last = fits_to_region == FITS_TO_FAILURES or level + 1 == _MOST_LEVELS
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
    levels = np.quantile(margins, _ELITE_SHARES)
    enough = (lv for lv in levels if effective_count(weights[margins <= lv]) >= _FEWEST_EFFECTIVE)
    return float(next(enough, levels[0]))


def _thinned(u: Floats, weights: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Few points keep the fit quick; drawn by the root of the weight, they keep minor parts too."""
    roots = np.sqrt(weights / weights.max())
    chances = np.minimum(1.0, roots * _POINTS_TO_FIT / roots.sum())
    kept = rng.random(len(u)) < chances
    return u[kept], weights[kept] / chances[kept]


def _masses(region: Region, density: ShiftedNormals, random: Randomness, block: int) -> Floats:
    return _draw(region, density, random.generator("probability", block))[0].masses


class RegionSampler:
    def __init__(
        self, evaluator: Evaluator, region: Region, density: ShiftedNormals, random: Randomness
    ) -> None:
        self._evaluator, self._region, self._random = evaluator, region, random
        self.density = density
        self.population = self.fresh_population("first")
        self._masses = [self.population.masses]

    def generator(self, *purpose: str | int) -> np.random.Generator:
        return self._random.generator(*purpose)

    def fresh_population(self, *purpose: str | int, blocks: int = 1) -> Population:
        rng = self._random.generator(*purpose)
        parts = [vars(_draw(self._region, self.density, rng)[0]).values() for _ in range(blocks)]
        return Population(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def resample(self, count: int, *purpose: str | int) -> Floats:
        """From a fresh population that is large enough for the points to be nearly independent."""
        blocks = math.ceil(4 * count / max(1.0, effective_count(self.population.masses)))
        population = self.fresh_population("population", *purpose, blocks=min(blocks, 16))
        if not population.masses.any():
            population = self.population
        return population.resample(self._random.generator("picks", *purpose), count)

    def probability(self, target_cov: float = math.inf) -> Average:
        """On as many points as the target asks for, spread over the workers."""
        while True:
            estimate, done = mean(np.concatenate(self._masses)), len(self._masses)
            if estimate.cov <= target_cov or done >= MAX_BLOCKS:
                return estimate
            self._evaluator.stage = "sampling the surrogate"
            growth = min(4.0, 1.1 * (estimate.cov / target_cov) ** 2)
            blocks = range(done, min(MAX_BLOCKS, math.ceil(done * growth)))
            work = partial(_masses, self._region, self.density, self._random)
            self._masses += self._evaluator.map(work, blocks)
