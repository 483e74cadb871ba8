"""Refitting after each batch as the methods do, against the same fit from nothing.

The refits run through one whole cycle, so their mean includes the one that chooses the kernel anew.
The cold fit is timed at the mean size. Neither gets the physical inputs, in which this g is linear.
"""

import itertools
from functools import partial

import numpy as np

from benchmarks._designs import design, hold_out_error
from benchmarks.common import Row, best_times
from hpcrel.surrogates.gp.fitting import tune
from hpcrel.surrogates.gp.model import Data, Form
from hpcrel.surrogates.gp.process import GaussianProcess
from hpcrel.surrogates.gp.tuning import GROWTH

# Variables, points and rounds of timing.
CASES = ((10, 500, 2), (50, 300, 3), (100, 600, 1))
BATCH = 8


class Learner:
    def __init__(self, u, g):
        self.u, self.g, self.settings = u, g, None

    def fit(self, count, previous=None):
        data = Data(self.u[:count], self.g[:count])
        self.settings = tune(data, Form(), previous)
        self.model = GaussianProcess(data, Form(), self.settings)

    def timed(self, count, rounds):
        return best_times(partial(self.fit, count, self.settings), rounds=rounds)[0]

    def error(self):
        model = self.model
        return hold_out_error(lambda u: model.warp.inverse(model.predict(u)), self.u.shape[1])


def refit_row(dimension, count, rounds):
    u, g = design(dimension, 2 * count)
    warm, cold = Learner(u, g), Learner(u, g)
    first = count - BATCH * round(count * (GROWTH - 1) / (GROWTH + 1) / BATCH)
    warm.fit(first)
    times = []
    for size in itertools.count(first + BATCH, BATCH):
        times.append(warm.timed(size, rounds))
        if size == count:
            cold_time, errors = cold.timed(size, rounds), (warm.error(), cold.error())
        if size >= GROWTH * first:
            break
    return Row(
        f"Refit after {BATCH} more points, {dimension} variables, about {count} points",
        "our cold fit",
        np.mean(times),
        cold_time,
        5,
        accurate=errors[0] <= 1.05 * errors[1],
        note=f"mean of {len(times)}, median {1e3 * np.median(times):.0f} ms; "
        f"hold-out error {errors[0]:.3g} against {errors[1]:.3g}",
    )


def rows():
    yield from (refit_row(*case) for case in CASES)
