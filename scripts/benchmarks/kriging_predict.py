"""Mean and variance at 100,000 points, against the faster of scikit-learn and pylibkriging.

All three get the same length scales. The peers get a constant trend, which is their least work,
and the block size that suits them best. The note gives the ratio to one call on all the points.
"""

from functools import partial

import numpy as np
import pylibkriging
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from benchmarks._designs import design
from benchmarks.common import Row, best_times
from hpcrel.surrogates.gp.tuning import AXES
from hpcrel.surrogates.kriging import Kriging

CASES = ((10, 500), (50, 300))
POINTS, TRIAL_POINTS = 100_000, 10_000
BLOCK_ROWS = (250, 1000, 10_000)
SQUARE = np.ones((1500, 1500))


def in_blocks(predict, rows, points):
    return [predict(points[first : first + rows]) for first in range(0, len(points), rows)]


def fastest_peer(u, g, model, points):
    lengths, nugget = model.length_scales, model.nugget
    scikit = GaussianProcessRegressor(RBF(lengths), alpha=nugget, optimizer=None, normalize_y=True)
    given = {"theta": lengths[None, :]}
    libkriging = pylibkriging.Kriging(g, u, "gauss", "constant", False, "none", "LL", given)
    peers = {
        "scikit-learn": partial(scikit.fit(u, g).predict, return_std=True),
        "pylibkriging": libkriging.predict,
    }
    rivals = [
        (name, partial(in_blocks, predict, rows))
        for name, predict in peers.items()
        for rows in BLOCK_ROWS
    ]
    times = best_times(*(partial(predict, points) for _, predict in rivals), rounds=2)
    name, predict = rivals[np.argmin(times)]
    return name, predict, peers[name]


def prediction_row(dimension, count):
    (u, g), (points, truth) = design(dimension, count), design(dimension, POINTS, seed=2)
    model = Kriging().fit(u, g)
    name, predict, at_once = fastest_peer(u, g, model, points[:TRIAL_POINTS])
    ours, theirs, product = best_times(
        lambda: model.predict(points, True), lambda: predict(points), lambda: SQUARE @ SQUARE
    )
    (in_one_call,) = best_times(lambda: at_once(points), rounds=2)
    # Distances, the trend's covariances, and the triangular product.
    operations = POINTS * count * (2 * (dimension + AXES + 2) + 2 * (dimension + 1) + count)
    machine_rate = 2 * len(SQUARE) ** 3 / product
    sample = points[:TRIAL_POINTS]
    means = model.predict(sample), np.concatenate([np.ravel(part[0]) for part in predict(sample)])
    our_error, their_error = np.linalg.norm(means - truth[:TRIAL_POINTS], axis=1)
    return Row(
        f"Mean and variance at {POINTS:,} points, {dimension} variables, {count} in the design",
        name,
        ours,
        theirs,
        2.5,
        accurate=bool(our_error <= 1.05 * their_error),
        note=f"{operations / ours / machine_rate:.0%} of the matrix-multiply rate, "
        f"{machine_rate / 1e9:.0f} Gflop/s; {in_one_call / ours:.2f} against one call",
    )


def rows():
    yield from (prediction_row(*case) for case in CASES)
