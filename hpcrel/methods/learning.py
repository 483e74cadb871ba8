"""A design that grows where a surrogate's failure region is, and where it has not yet looked."""

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.inputs import Inputs
from hpcrel.learning.clustering import representatives
from hpcrel.learning.exploring import explorers, wide_design
from hpcrel.learning.training import MAX_POINTS, TrainingOptions, TrainingSet
from hpcrel.methods import base
from hpcrel.numerics.line_search import reliability_index
from hpcrel.numerics.population import Region, RegionSampler, fit_density
from hpcrel.numerics.shifted_normals import ShiftedNormals
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

_FEWEST_ROUNDS = 3
_ROUNDS_WITHOUT_FAILURE = 8
_FEWEST_EXPLORERS = 2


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
            self._evaluate(wide_design(random.generator("first design"), size, evaluator.dimension))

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
        self._beta = reliability_index(sampler.probability().value)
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
            known = np.vstack([self.training.u, u])
            return np.vstack([u, explorers(rng, size - len(u), known, self._beta, self.rounds)])

        self._evaluate(self._evaluator.decide(f"design round {self.rounds}", choose))
        self.rounds += 1

    def _evaluate(self, u: Floats) -> None:
        self.training.add(u, self._evaluator.points(u))
