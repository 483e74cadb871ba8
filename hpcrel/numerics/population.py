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
from hpcrel.numerics.shifted_normals import ShiftedNormals, effective_count
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

Region = Callable[[Floats], tuple[Floats, Floats]]

BLOCK = 4096
MAX_BLOCKS = 1024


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


def draw_population(
    region: Region, density: ShiftedNormals, rng: np.random.Generator
) -> tuple[Population, Floats]:
    """One block of points, and their margins."""
    u = density.draw(rng, BLOCK)
    margins, chances = region(u)
    return Population(u, density.weights(u), chances), margins


def _masses(region: Region, density: ShiftedNormals, random: Randomness, block: int) -> Floats:
    return draw_population(region, density, random.generator("probability", block))[0].masses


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
        parts = [
            vars(draw_population(self._region, self.density, rng)[0]).values()
            for _ in range(blocks)
        ]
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
