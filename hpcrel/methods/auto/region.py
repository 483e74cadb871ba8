"""The surrogate's failure region: its probability, and where to test it with the model."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from hpcrel._arrays import Floats
from hpcrel.methods.auto.belief import CAUTION, SURPRISE, Belief
from hpcrel.numerics.population import BLOCK, RegionSampler, fit_density
from hpcrel.numerics.shifted_normals import ShiftedNormals
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

_SHARE_OF_MODES = 0.25
_THINNEST_BAND = 0.03
# Allows for a few failure modes that are not found yet.
_UNTESTED_FACTOR = 10.0
# Tests go where the sign is in doubt, where it might be, anywhere in the region, and anywhere.
_SHARES = (0.35, 0.4, 0.15, 0.1)


@dataclass(frozen=True)
class Sample:
    """Weighted points, with what the surrogate says of each."""

    u: Floats
    weights: Floats
    mean: Floats
    std: Floats

    @property
    def chances(self) -> Floats:
        return ndtr(-self.mean / self.std)

    def band(self, caution: float) -> Floats:
        """The standard deviation, raised until a few percent of the region are in doubt."""
        order = np.argsort(np.abs(self.mean))
        reached = np.searchsorted(
            np.cumsum(self.weights[order]), _THINNEST_BAND * self.weights @ self.chances
        )
        thinnest = float(self.mean[order[min(max(int(reached), 16), len(order) - 1)]])
        return np.hypot(caution * self.std, thinnest)

    @cached_property
    def test_chances(self) -> Floats:
        """Proportional to the standard deviation of a point's error, with defensive shares."""
        doubts = (np.sqrt(ndtr(-np.abs(self.mean) / self.band(c))) for c in (1.0, CAUTION))
        inside = ndtr(-self.mean / (CAUTION * self.std))
        parts = (*(self.weights * part for part in (*doubts, inside)), np.ones(len(self.u)))
        chances = sum(s * p / (p.sum() or 1.0) for s, p in zip(_SHARES, parts, strict=True))
        return chances / np.sum(chances)  # type: ignore[no-any-return]

    def variance(self, mean: Floats, std: Floats, widening: float = 1.0) -> float:
        """Of one test's estimate of pf, if the errors are `widening` times the surrogate's claim.

        `mean` and `std` are the sample's own, or those for another threshold.
        """
        truth, claim = ndtr(-mean / (widening * std)), ndtr(-mean / std)
        squares = truth * (1 - claim) ** 2 + (1 - truth) * claim**2
        return float(np.sum((self.weights / len(self.u)) ** 2 * squares / self.test_chances))


class FailureRegion:
    def __init__(
        self, evaluator: Evaluator, belief: Belief, density: ShiftedNormals, random: Randomness
    ) -> None:
        self._evaluator, self.belief, self.density, self.random = evaluator, belief, density, random
        self.sample = self.draw(BLOCK, "first")
        self.pf = float(np.mean(self.sample.weights * self.sample.chances))

    @classmethod
    def find(
        cls,
        evaluator: Evaluator,
        belief: Belief,
        random: Randomness,
        previous: ShiftedNormals | None,
    ) -> "FailureRegion | None":
        """None if the surrogate sees no failure to speak of."""
        evaluator.stage = "sampling the surrogate"
        rng = random.generator()
        modes = belief.modes(rng)
        start = previous.mixed_with(modes, 0.5) if previous and modes else previous or modes
        density = fit_density(belief.possible_failure, evaluator.dimension, rng, start)
        if density is None:
            return None
        if modes and density.centres.any():
            density = density.mixed_with(modes, _SHARE_OF_MODES)
        region = cls(evaluator, belief, density, random)
        return region if region.pf > 0 else None

    def draw(self, count: int, *purpose: str | int) -> Sample:
        u = self.density.draw(self.random.generator(*purpose), count)
        return Sample(u, self.density.weights(u), *self.belief.predict(u))

    def bounds(self) -> tuple[float, float]:
        """Wide ones, for a surrogate that the model has not tested."""
        sample = self.sample
        low, high = (
            float(np.mean(sample.weights * (sample.mean + side * SURPRISE * sample.std <= 0)))
            for side in (1, -1)
        )
        return min(low, self.pf) / _UNTESTED_FACTOR, min(1.0, max(high, self.pf) * _UNTESTED_FACTOR)

    def integrator(self) -> RegionSampler:
        return RegionSampler(self._evaluator, self.belief.failure, self.density, self.random)

    def tests_needed(self, cov: float) -> float:
        variance = self.sample.variance(self.sample.mean, self.sample.std)
        return math.inf if self.pf < 1e-100 else variance / (cov * self.pf) ** 2
