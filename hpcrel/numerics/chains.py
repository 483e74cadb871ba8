"""Markov chains, side by side, for densities of the form chance(u) x standard normal density."""

import math
from collections.abc import Callable

import numpy as np

from hpcrel._arrays import Floats

Chance = Callable[[Floats], Floats]

_MOST_SHRINKS = 50


def modified_metropolis(chance: Chance, u: Floats, rng: np.random.Generator, steps: int) -> Floats:
    """The states after `steps` steps of the sampler of Au and Beck (2001)."""
    current = chance(u)
    for _ in range(steps):
        moved = u + rng.uniform(-1, 1, u.shape)
        candidate = np.where(rng.random(u.shape) < np.exp((u**2 - moved**2) / 2), moved, u)
        proposed = chance(candidate)
        accepted = rng.random(len(u)) * current < proposed
        u, current = (
            np.where(accepted[:, None], candidate, u),
            np.where(accepted, proposed, current),
        )
    return u


def slice_sampling(chance: Chance, u: Floats, rng: np.random.Generator, steps: int) -> Floats:
    """The same by elliptical slice sampling (Murray et al. 2010), which has no step to tune."""
    u = u.copy()
    for _ in range(steps):
        height = rng.random(len(u)) * chance(u)
        partner = rng.standard_normal(u.shape)
        high = rng.uniform(0, 2 * math.pi, len(u))
        low, open_chains = high - 2 * math.pi, np.arange(len(u))
        for _ in range(_MOST_SHRINKS):
            angle = rng.uniform(low[open_chains], high[open_chains])
            on_ellipse = np.cos(angle)[:, None] * u[open_chains]
            candidate = on_ellipse + np.sin(angle)[:, None] * partner[open_chains]
            inside = chance(candidate) > height[open_chains]
            u[open_chains[inside]] = candidate[inside]
            low[open_chains[angle < 0]] = angle[angle < 0]
            high[open_chains[angle >= 0]] = angle[angle >= 0]
            if not len(open_chains := open_chains[~inside]):
                break
    return u


def correlated_step(u: Floats, rng: np.random.Generator, step: float) -> Floats:
    """A proposal that leaves the standard normal law unchanged, so only a region rejects it."""
    return math.sqrt(1 - step**2) * u + step * rng.standard_normal(u.shape)


def variance_of_mean(series: Floats) -> float:
    """For an array of steps by chains: eqs. 22 and 23 of Xue et al. (2017).

    The sum over lags ends where two in a row add up to less than zero (Geyer 1992).
    """
    length, centred = len(series), series - series.mean()

    def covariance(lag: int) -> float:
        """With its factor 1 - lag / length."""
        return float(np.sum(centred[lag:] * centred[: max(0, length - lag)])) / series.size

    total = covariance(0) + 2 * covariance(1)
    for lag in range(2, length, 2):
        if (pair := covariance(lag) + covariance(lag + 1)) < 0:
            break
        total += 2 * pair
    return max(total, covariance(0)) / series.size
