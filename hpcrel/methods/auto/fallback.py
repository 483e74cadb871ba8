"""Sampling the model itself, for when a surrogate does not pay."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.methods.auto import tuning
from hpcrel.methods.base import Estimate
from hpcrel.methods.classical import importance_sampling, subset
from hpcrel.numerics.cross_entropy import density_from_guess
from hpcrel.numerics.design_point import has_direction, unit
from hpcrel.numerics.differences import forward_differences
from hpcrel.numerics.shifted_normals import ShiftedNormals
from hpcrel.numerics.weighted_samples import Stratum
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness


@dataclass(frozen=True)
class Fallback:
    evaluator: Evaluator
    batch: int
    random: Randomness

    def from_density(self, reason: str, start: ShiftedNormals) -> Iterator[Estimate]:
        """Importance sampling, refitted by cross-entropy. Returns if that would be slow too."""
        self.evaluator.stage = "fitting an importance density"
        evaluator = self.evaluator
        count = max(tuning.FIT_POINTS, tuning.FIT_POINTS_A_VARIABLE * evaluator.dimension)
        if (density := density_from_guess(evaluator, self.random, count, start)) is None:
            return
        before = evaluator.ledger.calls
        for estimate in self._importance_sampling(reason, density):
            yield estimate
            done = evaluator.ledger.calls - before
            needed = done * ((estimate.cov or math.inf) / tuning.PLANNED_COV) ** 2
            if done > tuning.SAMPLES_TO_JUDGE and needed > done + tuning.MOST_SAMPLES:
                return

    def from_scratch(self, reason: str) -> Iterator[Estimate]:
        """Subset simulation until it knows every mode, then importance sampling if cheaper."""
        evaluator, has_tried = self.evaluator, False
        before, options = evaluator.ledger.calls, subset.Options(batch=self.batch)
        random = self.random.under("subset")
        for estimate, families in subset.estimates_and_families(evaluator, options, random):
            yield _explained(estimate, f"{reason}, so this is subset simulation.")
            if has_tried or families < tuning.FAMILIES:
                continue
            assert estimate.samples and estimate.cov is not None
            has_tried = True
            left = (evaluator.ledger.calls - before) * (
                (estimate.cov / tuning.PLANNED_COV) ** 2 - 1
            )
            (failures,) = estimate.samples().failures
            if density := _density(evaluator, failures, left / 2):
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


def _density(evaluator: Evaluator, failures: Stratum, calls: float) -> ShiftedNormals | None:
    """One that reaches the planned CoV within `calls`, as its weights at the failures tell."""
    evaluator.stage = "finding the modes' directions"
    u, pf = failures.u, float(failures.weights.sum())
    directions, worst = np.empty((0, evaluator.dimension)), 0
    calls_a_mode = 2 * evaluator.dimension
    most_modes = min(tuning.MOST_MODES, calls / (tuning.CALLS_A_GRADIENT_CALL * calls_a_mode))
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
        if np.average(weights, weights=failures.weights) / pf <= calls * tuning.PLANNED_COV**2:
            return density
        worst = int(weights.argmax())
    return None


def _descent(evaluator: Evaluator, u: Floats) -> Floats | None:
    gradient = forward_differences(evaluator.points, u, tuning.DIFFERENCE_STEP).gradient
    return -unit(gradient) if has_direction(gradient) else None
