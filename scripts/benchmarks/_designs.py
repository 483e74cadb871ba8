"""The Rackwitz function in standard normal space, for the Kriging benchmarks."""

import numpy as np

SIGMA = np.sqrt(np.log(1 + 0.2**2))


def design(dimension, count, seed=1):
    u = np.random.default_rng(seed).standard_normal((count, dimension))
    return u, dimension + 0.6 * np.sqrt(dimension) - np.exp(SIGMA * u - SIGMA**2 / 2).sum(axis=1)


def hold_out_error(predict, dimension):
    u, g = design(dimension, 2000, seed=2)
    return float(np.sqrt(np.mean((np.ravel(predict(u)) - g) ** 2)))
