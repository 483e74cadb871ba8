"""Sampling the model itself, for when a surrogate does not pay."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.methods.base import Estimate
from hpcrel.methods.classical import importance_sampling, subset
from hpcrel.numerics.design_point import has_direction, unit
from hpcrel.numerics.shifted_normals import ShiftedNormals, fit_shifted_normals
from hpcrel.numerics.weighted_samples import Stratum
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

# So many independent families of failures hold a mode of 8% of pf with a chance of 96%.
_FAMILIES = 40
_MOST_MODES = 6
_FITS = 2
_FEWEST_FAILURES = 10
_SHARE_OF_START = 0.25
_MOST_SAMPLES = 50_000
_DIFFERENCE_STEP = 0.05


@dataclass(frozen=True)
class Fallback:
    evaluator: Evaluator
    batch: int
    random: Randomness
    usual_cov: float

    def from_density(self, reason: str, start: ShiftedNormals) -> Iterator[Estimate]:
        """Importance sampling, refitted by cross-entropy. Returns if that would be slow too."""
        self.evaluator.stage = "fitting an importance density"
        count, density = max(1000, 20 * self.evaluator.dimension), start
        for number in range(_FITS):
            source = density.with_defensive_mixture()
            u = self.evaluator.decide(
                f"density {number}",
                partial(source.draw, self.random.generator("fit", number), count),
            )
            weights = source.weights(u) * (self.evaluator.points(u) <= 0)
            if np.count_nonzero(weights) < _FEWEST_FAILURES:
                return
            # Weights that a few points dominate would collapse the fit.
            evened = np.minimum(weights, np.sort(weights)[-_FEWEST_FAILURES])
            fitted = fit_shifted_normals(u[weights > 0], evened[weights > 0])
            density = fitted.mixed_with(start, _SHARE_OF_START)
        for estimate in self._importance_sampling(reason, density):
            yield estimate
            done = estimate.details["samples"]
            needed = done * ((estimate.cov or math.inf) / self.usual_cov) ** 2
            if done > _MOST_SAMPLES / 10 and needed > done + _MOST_SAMPLES:
                return

    def from_scratch(self, reason: str) -> Iterator[Estimate]:
        """Subset simulation until it knows every mode, then importance sampling if cheaper."""
        evaluator, has_tried = self.evaluator, False
        before, options = evaluator.ledger.calls, subset.Options(batch=self.batch)
        for estimate in subset.estimates(evaluator, options, self.random.under("subset")):
            yield _explained(estimate, f"{reason}, so this is subset simulation.")
            if has_tried or estimate.details.get("effective_families", 0) < _FAMILIES:
                continue
            assert estimate.samples and estimate.cov is not None
            has_tried = True
            left = (evaluator.ledger.calls - before) * ((estimate.cov / self.usual_cov) ** 2 - 1)
            (failures,) = estimate.samples().failures
            if density := _density(evaluator, failures, left / 2, self.usual_cov):
                yield from self._importance_sampling(reason, density)

    def _importance_sampling(self, reason: str, density: ShiftedNormals) -> Iterator[Estimate]:
        options = importance_sampling.Options(batch=self.batch)
        random = self.random.under("samples", self.evaluator.ledger.calls)
        for estimate in importance_sampling.sample(
            self.evaluator, options, random, density, "auto"
        ):
            yield _explained(estimate, f"{reason}, so this is importance sampling.")


def _explained(estimate: Estimate, why: str) -> Estimate:
    return replace(estimate, warnings=(why, *estimate.warnings))


def _density(
    evaluator: Evaluator, failures: Stratum, calls: float, cov: float
) -> ShiftedNormals | None:
    """One that reaches `cov` within `calls`. Its weights at the failures tell its variance."""
    evaluator.stage = "finding the modes' directions"
    u, pf = failures.u, float(failures.weights.sum())
    directions, worst = np.empty((0, evaluator.dimension)), 0
    most_modes = min(_MOST_MODES, calls / (8 * evaluator.dimension))
    while len(directions) < most_modes:
        direction = _descent(evaluator, u[worst])
        # Once more on its axis, where the point's own scatter no longer bends the gradient.
        if direction is not None:
            direction = _descent(evaluator, direction * (direction @ u[worst]))
        if direction is None:
            return None
        directions = np.vstack([directions, direction])
        projections = u @ directions.T
        mode = projections.argmax(axis=1)
        counts = np.bincount(mode, minlength=len(directions))
        distances = np.bincount(mode, projections.max(axis=1), len(directions)) / counts.clip(1)
        density = ShiftedNormals.about(distances[:, None] * directions, np.sqrt(counts + 1.0))
        weights = density.with_defensive_mixture().weights(u)
        if np.average(weights, weights=failures.weights) / pf <= calls * cov**2:
            return density
        worst = int(weights.argmax())
    return None


def _descent(evaluator: Evaluator, u: Floats) -> Floats | None:
    g = evaluator.points(u + _DIFFERENCE_STEP * np.eye(len(u) + 1, len(u), -1))
    if not math.isfinite(g.sum()) or not has_direction(slopes := g[0] - g[1:]):
        return None
    return unit(slopes)
