"""The rules that choose a learner's next points. Any of them can fill a round."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy.special import ndtr

from hpcrel._arrays import Bools, Floats
from hpcrel.learning.clustering import representatives
from hpcrel.learning.exploring import furthest
from hpcrel.learning.probes import far_points
from hpcrel.surrogates.gp.geometry import Basis
from hpcrel.surrogates.gp.process import GaussianProcess

SURE = 2.0
"""The value of U from which a sign counts as known (Echard et al. 2011)."""
_CANDIDATES = 600  # plenty for each cluster, and few enough to cluster quickly
_FIRST_DISTANCE = 3.0


class Acquisition(Protocol):
    def __call__(self, rng: np.random.Generator, count: int, known: Floats, /) -> Floats:
        """At most `count` new points, given the `known` ones."""


@dataclass(frozen=True)
class ClusterCentres:
    """The candidates nearest the centres of weighted K-means clusters (Dubourg et al. 2013)."""

    candidates: Floats
    weights: Floats
    basis: Basis = field(default_factory=Basis)

    def __call__(self, rng: np.random.Generator, count: int, known: Floats) -> Floats:
        if not self.weights.any():
            return self.candidates[:0]
        return self.candidates[
            representatives(self.basis.project(self.candidates), self.weights, count, rng)
        ]


@dataclass(frozen=True)
class SampledClusterCentres:
    """The same on a weighted sample of the candidates, with the light ones weighing more."""

    candidates: Floats
    weights: Floats
    basis: Basis = field(default_factory=Basis)

    def __call__(self, rng: np.random.Generator, count: int, known: Floats) -> Floats:
        keys = np.log(self.weights + 1e-300) + rng.gumbel(size=len(self.weights))
        kept = np.argsort(-keys)[: max(_CANDIDATES, 4 * count)]
        relative = np.minimum(self.weights[kept] / np.exp(keys[kept[-1]]), 1e6)
        weights = np.maximum(relative, np.sqrt(relative)) + 1e-300
        return ClusterCentres(self.candidates[kept], weights, self.basis)(rng, count, known)


@dataclass(frozen=True)
class LeastSure:
    """The U function (Echard et al. 2011). No points if every candidate's sign is sure."""

    process: GaussianProcess
    candidates: Floats

    def __call__(self, rng: np.random.Generator, count: int, known: Floats) -> Floats:
        sureness = u_function(self.process, known, self.candidates)[1]
        order = np.argsort(sureness, kind="stable")[: np.isfinite(sureness).sum()]
        unsure = order[sureness[order] < SURE]
        if not len(unsure):
            return self.candidates[:0]
        if count == 1 or len(unsure) <= count:
            return self.candidates[order[:count]]
        return ClusterCentres(self.candidates[unsure], ndtr(-sureness[unsure]))(rng, count, known)


@dataclass(frozen=True)
class Furthest:
    """The candidates furthest from the known points, whatever the surrogate says of them."""

    candidates: Floats

    def __call__(self, rng: np.random.Generator, count: int, known: Floats) -> Floats:
        return furthest(self.candidates, known, count)


@dataclass(frozen=True)
class Outwards:
    """While no failure is in sight: half a round of far points, further out with each round."""

    rounds: int

    def __call__(self, rng: np.random.Generator, count: int, known: Floats) -> Floats:
        return far_points(rng, (count + 1) // 2, known.shape[1], _FIRST_DISTANCE + self.rounds)


def u_function(process: GaussianProcess, known: Floats, u: Floats) -> tuple[Bools, Floats]:
    """Which points should fail, and U = abs(mean) / std, which is infinite at a known point."""
    mean, std = process.predict_with_std(u)
    sureness = np.abs(mean) / np.maximum(std, 1e-100 * np.abs(mean) + np.finfo(float).tiny)
    return mean <= 0, np.where(is_among(u, known), np.inf, sureness)


def is_among(u: Floats, known: Floats) -> Bools:
    """One coordinate tells random samples apart."""
    return np.isin(u[:, 0], known[:, 0])
