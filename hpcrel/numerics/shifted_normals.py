"""An importance density made of shifted normal distributions, and its fit to weighted points."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from hpcrel._arrays import Floats

_NARROWEST, _WIDEST = 0.6, 2.0
_MOST_COMPONENTS = 8
_EM_STEPS = 15
_DEFENSIVE_SHARE = 0.15


@dataclass(frozen=True)
class ShiftedNormals:
    """Each component has one variance along the line to its centre, and one across that line.

    So few parameters can be fitted in any dimension, where a full covariance matrix cannot.
    """

    centres: Floats
    shares: Floats
    along: Floats
    across: Floats

    @classmethod
    def about(cls, centres: Floats, shares: Floats) -> "ShiftedNormals":
        return cls(centres, shares / shares.sum(), *np.ones((2, len(centres))))

    @classmethod
    def wide(cls, dimension: int, beta: float) -> "ShiftedNormals":
        """About the origin, and as far out in every direction as failure lies in one."""
        variance = np.array([1 + max(beta, 2.0) ** 2 / dimension])
        return cls(np.zeros((1, dimension)), np.ones(1), variance, variance)

    def with_defensive_mixture(self) -> "ShiftedNormals":
        """With wide components, which bound the weights and find what the rest miss.

        This is the defensive mixture of Hesterberg (1995).
        """
        dimension = self.centres.shape[1]
        wide = self.wide(dimension, float(self.shares @ np.linalg.norm(self.centres, axis=1)))
        share = _DEFENSIVE_SHARE
        return ShiftedNormals(
            np.vstack([self.centres, self.centres, wide.centres]),
            np.concatenate([(1 - 2 * share) * self.shares, share * self.shares, [share]]),
            np.concatenate([self.along, self.along, wide.along]),
            np.concatenate(
                [self.across, np.maximum(self.across, 1) * (1 + 3 / dimension), wide.across]
            ),
        )

    def mixed_with(self, other: "ShiftedNormals", share: float) -> "ShiftedNormals":
        """The mixture in which `other` has this share."""
        return ShiftedNormals(
            np.vstack([self.centres, other.centres]),
            np.append((1 - share) * self.shares, share * other.shares),
            np.append(self.along, other.along),
            np.append(self.across, other.across),
        )

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        k = rng.choice(len(self.shares), count, p=self.shares)
        z = rng.standard_normal((count, self.centres.shape[1]))
        axes = _axes(self.centres)[k]
        lengthwise = axes * np.sum(z * axes, axis=1, keepdims=True)
        along, across = np.sqrt(self.along[k, None]), np.sqrt(self.across[k, None])
        return self.centres[k] + along * lengthwise + across * (z - lengthwise)  # type: ignore[no-any-return]

    def weights(self, u: Floats) -> Floats:
        """The standard normal density over this one."""
        return np.exp(-np.sum(u * u, axis=1) / 2 - logsumexp(self.log_terms(u), axis=1))  # type: ignore[no-any-return]

    def log_terms(self, u: Floats) -> Floats:
        """Points by components: the log of share times density, less the constant in 2 pi."""
        lengthwise, sideways = _squared_offsets(u, self.centres)
        log_volume = np.log(self.along) + (u.shape[1] - 1) * np.log(self.across)
        distance = lengthwise / self.along + sideways / self.across
        return np.log(self.shares) - (distance + log_volume) / 2  # type: ignore[no-any-return]


def effective_count(weights: Floats) -> float:
    """The number of equal weights that would give as precise a mean (Kish 1965)."""
    total = float(weights.sum())
    return 1 / float(np.sum((weights / total) ** 2)) if total else 0.0


def fit_shifted_normals(u: Floats, weights: Floats) -> ShiftedNormals:
    """Weighted maximum likelihood, with components added while the Bayesian criterion gains."""
    weights = weights / weights.sum()
    count = max(effective_count(weights), 3.0)
    price = (u.shape[1] + 2) * math.log(count) / (2 * count)

    def likelihood(mixture: ShiftedNormals) -> float:
        return float(weights @ logsumexp(mixture.log_terms(u), axis=1))

    best = _maximise(u, weights[:, None])
    while len(best.shares) < _MOST_COMPONENTS:
        trials = [_refine(u, weights, start) for start in _with_one_more(u, weights, best)]
        trial = max(trials, key=likelihood)
        if likelihood(trial) - likelihood(best) < price:
            break
        best = trial
    return best


def _with_one_more(u: Floats, weights: Floats, mixture: ShiftedNormals) -> list[Floats]:
    """Two guesses at the centres: add the worst-fitted point, or split the loosest component."""
    terms = mixture.log_terms(u)
    owner = terms.argmax(axis=1)
    offsets = (u - mixture.centres[owner]) * np.sqrt(weights[:, None])
    squares = np.sum(offsets**2, axis=1)
    loosest = np.bincount(owner, squares).argmax()
    own = offsets[owner == loosest]
    shift = np.linalg.eigh(own.T @ own)[1][:, -1]
    split = np.vstack([mixture.centres, mixture.centres[loosest] + shift])
    split[loosest] -= shift
    return [np.vstack([mixture.centres, u[squares.argmax()]]), split]


def _refine(u: Floats, weights: Floats, centres: Floats) -> ShiftedNormals:
    """Expectation-maximisation."""
    mixture = ShiftedNormals.about(centres, np.ones(len(centres)))
    for _ in range(_EM_STEPS):
        mixture = _maximise(u, weights[:, None] * softmax(mixture.log_terms(u), axis=1))
    return mixture


def _maximise(u: Floats, memberships: Floats) -> ShiftedNormals:
    """The variance along the axis stays 1: a fitted one shrinks until the weights blow up."""
    memberships = memberships[:, memberships.sum(axis=0) > 1e-12]
    shares = memberships.sum(axis=0)
    centres = memberships.T @ u / shares[:, None]
    sideways = np.sum(memberships * _squared_offsets(u, centres)[1], axis=0) / shares
    across = np.clip(sideways / max(1, u.shape[1] - 1), _NARROWEST, _WIDEST)
    return ShiftedNormals(centres, shares / shares.sum(), np.ones(len(shares)), across)


def _axes(centres: Floats) -> Floats:
    """Unit vectors to the centres. Any will do for a centre at the origin."""
    axes = np.where(centres.any(axis=1, keepdims=True), centres, 1.0)
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)  # type: ignore[no-any-return]


def _squared_offsets(u: Floats, centres: Floats) -> tuple[Floats, Floats]:
    """Of each point from each centre, along its axis and across it."""
    projections = u @ _axes(centres).T
    lengthwise = (projections - np.linalg.norm(centres, axis=1)) ** 2
    return lengthwise, np.sum(u * u, axis=1, keepdims=True) - projections**2
