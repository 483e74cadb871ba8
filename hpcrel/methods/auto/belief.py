"""What the surrogate believes: the chance of failure at any point, and where failure is likely."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize
from scipy.special import log_ndtr, ndtr

from hpcrel._arrays import Floats
from hpcrel.learning.exploring import directions
from hpcrel.learning.training import finite
from hpcrel.numerics.shifted_normals import ShiftedNormals
from hpcrel.surrogates.blend.process import Process

CAUTION = 1.8
"""Points are sought as if the standard deviation were this much larger."""
SURPRISE = 4.0
"""In standard deviations."""
_STARTS = 24
_STEPS = 4
_SAME_CENTRE = 1.0
_FLANK = 1.0
_NEGLIGIBLE = math.log(1e-4)


@dataclass(frozen=True)
class Branch:
    process: Process
    slope: float
    """A typical one, which turns the process's values into distances."""
    seeds: Floats
    """Design points in or near its failure region."""

    @classmethod
    def of(cls, process: Process, u: Floats, g: Floats) -> "Branch":
        lowest = np.argsort(g, kind="stable")[: max(8, np.count_nonzero(g <= 0))]
        seeds = u[np.sort(lowest)[:: -(-len(lowest) // (2 * _STARTS))]]
        slope = float(np.median(np.linalg.norm(process.slopes(seeds[-8:])[1], axis=1)))
        return cls(process, max(slope, 0.01 * float(np.abs(process.scale(g)).max())) or 1.0, seeds)

    def design_points(self, rng: np.random.Generator) -> Floats:
        """Rough ones, by HL-RF steps from the seeds and from far points."""
        u = np.vstack([self.seeds, 4 * directions(rng, _STARTS // 2, self.seeds.shape[1])])
        best, nearest = u.copy(), np.full(len(u), math.inf)
        for step in range(_STEPS + 1):
            mean, gradients = self.process.slopes(u)
            lengths = np.maximum(np.linalg.norm(gradients, axis=1), 1e-6 * self.slope)
            radii = np.linalg.norm(u, axis=1)
            better = (mean <= 0.3 * lengths) & (radii < nearest)
            best[better], nearest[better] = u[better], radii[better]
            alpha = -gradients / lengths[:, None]
            beta = np.clip(np.sum(alpha * u, axis=1) + mean / lengths, 0, 10)
            u = u + (0.5 if step % 2 else 1.0) * (beta[:, None] * alpha - u)
        return np.compress(np.isfinite(nearest), best, axis=0)


@dataclass(frozen=True)
class Belief:
    """g is the least of its branches. Most problems have one."""

    branches: list[Branch]
    widening: float
    """By how much new points have been further from the mean than the process claimed."""

    def by_branch(self, u: Floats) -> tuple[Floats, Floats]:
        """Means and standard deviations as distances, with a row for each branch."""
        table = np.array([np.divide(b.process.predict(u), b.slope) for b in self.branches])
        return table[:, 0], self.widening * table[:, 1]

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """Those of the branch that is most likely to fail."""
        return _leading(*self.by_branch(u))

    def predictor(self, u: Floats) -> Callable[[float], tuple[Floats, Floats]]:
        """The same for g less any threshold."""
        means, stds = self.by_branch(u)

        def predict(threshold: float) -> tuple[Floats, Floats]:
            return _leading(means - self._on_each_scale(np.array([threshold])), stds)

        return predict

    def mean(self, u: Floats) -> Floats:
        return np.min([b.process.mean(u) / b.slope for b in self.branches], axis=0)  # type: ignore[no-any-return]

    def fails_near(self, u: Floats) -> bool:
        """Whether a short step from this point, down any branch, reaches failure."""
        gradients = np.vstack([branch.process.slopes(u[None])[1] for branch in self.branches])
        steps = gradients / (np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300)
        return bool(self.mean(np.vstack([u, u - _FLANK * steps])).min() <= 0)

    def failure(self, u: Floats) -> tuple[Floats, Floats]:
        """As a region to sample: a margin, and the chance of failure."""
        return self._region(u, 1.0)

    def possible_failure(self, u: Floats) -> tuple[Floats, Floats]:
        return self._region(u, CAUTION)

    def _region(self, u: Floats, caution: float) -> tuple[Floats, Floats]:
        means, stds = self.by_branch(u)
        mean, std = _leading(means, stds)
        return np.min(means - caution * stds, axis=0), ndtr(-mean / (caution * std))

    def errors(self, u: Floats, g: Floats) -> Floats:
        """In the process's own standard deviations, with a row for each branch."""
        means, stds = self.by_branch(u)
        return self.widening * (self._on_each_scale(g) - means) / stds

    def misfits(self, u: Floats, g: Floats) -> Floats:
        """One branch should have given each value, and none a lower one."""
        errors = self.errors(u, g)
        return np.maximum(np.abs(errors).min(axis=0), errors.max(axis=0))  # type: ignore[no-any-return]

    def _on_each_scale(self, g: Floats) -> Floats:
        return np.array([branch.process.scale(g) / branch.slope for branch in self.branches])

    def design_point(self, rng: np.random.Generator) -> Floats | None:
        """The surrogate's most likely failure point, if that can be pinned down."""
        points = np.vstack([branch.design_points(rng) for branch in self.branches])
        if not len(points):
            return None
        fails = NonlinearConstraint(lambda u: self.mean(u[None])[0], -math.inf, 0.0)
        start = points[np.linalg.norm(points, axis=1).argmin()]
        found = minimize(  # type: ignore[call-overload]
            lambda u: u @ u,
            start,
            jac=lambda u: 2 * u,
            method="SLSQP",
            constraints=fails,
            options={"maxiter": 20, "ftol": 1e-4, "eps": 1e-3},
        )
        return found.x if found.success else None

    def modes(self, rng: np.random.Generator) -> ShiftedNormals | None:
        """A component on each design point, so that no mode depends on a sampler's luck."""
        points = np.vstack([branch.design_points(rng) for branch in self.branches])
        centres = np.empty((0, points.shape[1]))
        for point in points[np.argsort(np.linalg.norm(points, axis=1), kind="stable")]:
            if (np.linalg.norm(centres - point, axis=1) > _SAME_CENTRE).all():
                centres = np.vstack([centres, point])
        if not len(centres):
            return None
        sizes = log_ndtr(-np.linalg.norm(centres, axis=1))
        kept = sizes > sizes[0] + _NEGLIGIBLE
        return ShiftedNormals.about(centres[kept], np.exp((sizes[kept] - sizes[0]) / 2))


def _leading(means: Floats, stds: Floats) -> tuple[Floats, Floats]:
    at = np.argmin(means / np.hypot(stds, 0.01), axis=0), np.arange(means.shape[1])
    return means[at], stds[at]


def signed(g: Floats) -> Floats:
    """Finite values, with a plateau at exactly zero lowered so that it plainly fails."""
    g = finite(g)
    if np.count_nonzero(g == 0) < 2 or not (g > 0).any():
        return g
    return np.where(g == 0, -np.quantile(g[g > 0], 0.1), g)


def widening(errors: Floats) -> float:
    """Wild errors are capped: they say that one place is wrong, and not that all are."""
    return max(1.0, math.sqrt(np.mean(np.minimum(errors**2, 25)))) if len(errors) else 1.0
