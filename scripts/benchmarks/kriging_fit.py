"""A cold fit against pylibkriging. Each fits a Gaussian kernel's lengths and a linear trend."""

import pylibkriging

from benchmarks._designs import design, hold_out_error
from benchmarks.common import Row, best_times
from hpcrel.surrogates.kriging import Kriging

# Variables, points and rounds of timing.
CASES = ((10, 500, 5), (50, 300, 5), (100, 600, 1), (10, 2000, 1))


def fit_row(dimension, count, rounds):
    u, g = design(dimension, count)
    ours, theirs = Kriging("linear", "gaussian"), pylibkriging.Kriging("gauss")
    times = best_times(lambda: ours.fit(u, g), lambda: theirs.fit(g, u, "linear"), rounds=rounds)
    our_error = hold_out_error(ours.predict, dimension)
    their_error = hold_out_error(lambda new: theirs.predict(new, False)[0], dimension)
    return Row(
        f"Kriging fit, {dimension} variables, {count:,} points",
        "pylibkriging",
        *times,
        1.5,
        accurate=our_error <= 1.05 * their_error,
        note=f"hold-out error {our_error:.3g} against {their_error:.3g}",
    )


def rows():
    Kriging().fit(*design(2, 20))  # loads the compiled kernels
    yield from (fit_row(*case) for case in CASES)
