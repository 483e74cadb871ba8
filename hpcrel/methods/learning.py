"""A design that grows where a surrogate's failure region is, and where it has not yet looked."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from hpcrel._arrays import Floats
from hpcrel.inputs import Inputs
from hpcrel.methods import base
from hpcrel.methods.training import MAX_POINTS, TrainingOptions, TrainingSet
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness
from hpcrel.sampling.clustering import representatives
from hpcrel.sampling.designs import latin_hypercube
from hpcrel.sampling.line_search import reach
from hpcrel.sampling.population import Region, RegionSampler, fit_density
from hpcrel.sampling.shifted_normals import ShiftedNormals

_FEWEST_ROUNDS = 3
_ROUNDS_WITHOUT_FAILURE = 8
_FEWEST_EXPLORERS = 2
_CANDIDATES = 256
_FURTHEST = 9.0


class LearningOptions(base.SamplingOptions, TrainingOptions):
    def check(self, inputs: Inputs) -> None:
        self.earlier_design(inputs)


class Learner:
    def __init__(self, evaluator: Evaluator, options: LearningOptions, random: Randomness) -> None:
        self._evaluator, self._options, self._random = evaluator, options, random
        self._density: ShiftedNormals | None = None
        self._beta: float | None = None
        self.rounds = 0
        self.training = TrainingSet(evaluator, options)
        size = options.whole_batches(max(16, 2 * evaluator.dimension + 8))
        if len(self.training) < size:
            evaluator.stage = "first design"
            self._evaluate(self._first_design(size))

    @property
    def has_seen_failure(self) -> bool:
        return bool((self.training.g <= 0).any())

    @property
    def may_stop(self) -> bool:
        """No surrogate is believed until the model has failed, and some rounds have tested it."""
        return self.rounds >= _FEWEST_ROUNDS and self.has_seen_failure

    @property
    def may_go_on(self) -> bool:
        patience = _ROUNDS_WITHOUT_FAILURE * (1 if self._beta is None else 2)
        return (self.has_seen_failure or self.rounds < patience) and len(self.training) < MAX_POINTS

    def sampler_of(self, region: Region) -> RegionSampler | None:
        """None if the region has no probability to speak of."""
        self._evaluator.stage = "sampling the surrogate"
        random = self._random.under("region", self.rounds)
        dimension = self._evaluator.dimension
        self._density = fit_density(region, dimension, random.generator(), self._density)
        self._beta = None
        if self._density is None:
            return None
        sampler = RegionSampler(self._evaluator, region, self._density, random)
        if not sampler.population.masses.any():
            return None
        self._beta = reach(sampler.probability().value)
        return sampler

    def refine(self, candidates: Floats | None = None, weights: Floats | None = None) -> None:
        """One parallel round: K-means centres of the weighted candidates, and a few far points."""
        self._evaluator.stage = "refining the design"
        batches = max(1, len(self.training) // 4 // self._options.batch)
        size = self._options.whole_batches(max(8, batches * self._options.batch))
        rng = self._random.generator("refine", self.rounds)

        def choose() -> Floats:
            u = np.empty((0, self._evaluator.dimension))
            if candidates is not None and weights is not None and weights.any():
                count = size - max(_FEWEST_EXPLORERS, size // 10)
                u = candidates[representatives(candidates, weights, count, rng)]
            return self._with_explorers(u, size, rng)

        self._evaluate(self._evaluator.decide(f"design round {self.rounds}", choose))
        self.rounds += 1

    def _evaluate(self, u: Floats) -> None:
        self.training.add(u, self._evaluator.points(u))

    def _first_design(self, size: int) -> Floats:
        """A Latin hypercube, with half of its points pushed out to where rare failures lie."""
        rng = self._random.generator("first design")
        u = latin_hypercube(rng, size, self._evaluator.dimension)
        radii = np.linalg.norm(u[::2], axis=1)
        u[::2] *= (np.maximum(radii, rng.uniform(3, 5, len(radii))) / radii)[:, None]
        return u

    def _with_explorers(self, u: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Fill the round with points far from the design, a little further out than failure is.

        A surrogate is often sure, and wrong, about a failure region that no point has come near.
        """
        dimension = self._evaluator.dimension
        if self._beta is None:
            radius = (
                min(_FURTHEST, 4.0 + self.rounds) * rng.uniform(0.3, 1, (_CANDIDATES, 1)) ** 0.5
            )
        else:
            radius = min(_FURTHEST, self._beta) + rng.uniform(0.3, 1, (_CANDIDATES, 1))
        far = rng.standard_normal((max(_CANDIDATES, 2 * size), dimension))
        radius = np.resize(np.maximum(radius, math.sqrt(dimension - 1)), (len(far), 1))
        far *= radius / np.linalg.norm(far, axis=1, keepdims=True)
        gaps = cdist(far, np.vstack([self.training.u, u])).min(axis=1)
        while len(u) < size:
            u = np.vstack([u, far[gaps.argmax()]])
            gaps = np.minimum(gaps, np.linalg.norm(far - u[-1], axis=1))
        return u
