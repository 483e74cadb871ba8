"""Synthetic points and responses for the Kriging tests."""

import numpy as np


def normal(count, dimension, seed=0):
    return np.random.default_rng(seed).normal(size=(count, dimension))


def wavy(x):
    return np.sin(1.5 * x[:, 0]) + 0.3 * x[:, 1] * np.cos(x[:, 2])


def lognormal_sum(x):
    return np.exp(0.2 * x).sum(axis=1)


def rms(values):
    return np.sqrt(np.mean(values**2))
