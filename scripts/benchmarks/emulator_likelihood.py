"""The emulators' log-likelihood and its gradient, against plain vectorised NumPy and SciPy.

Both sides get the same polynomials, already evaluated, and the coefficients of a fit to 5,000
synthetic wind loads. Both have analytic gradients. The plain GLaM inverts the quantile function by
Newton's method, and the plain SPCE takes the 100 Gauss nodes of Pires et al. (2024, eq. 30).
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import expit, factorial

from benchmarks.common import Row, best_times
from hpcrel import Glam, Spce
from hpcrel.data.dataset import DataSet
from hpcrel.data.wind import THRESHOLD, generate_wind
from hpcrel.surrogates.emulators.model import Regressors

ROWS, ROUNDS = 5000, 40
LEAST_SIGMA = 0.02
GAUSS_RULE = np.polynomial.hermite_e.hermegauss(100)
# Gauss's rule is too coarse to check ours against, so the check uses the same code on a fine grid.
GRID = np.linspace(-9, 9, 901)
REQUIRED_AGREEMENT = 1e-5  # in each row's log density, and relative to the gradient's length


def plain_glam(parameters, t):
    scale = np.exp(parameters[:, 1])
    z = (t - parameters[:, 0]) * scale
    lower, upper = np.tanh(2 * parameters[:, 2:4].T) / 2
    logit = z.copy()
    for _ in range(100):
        u, v = expit(logit), expit(-logit)
        left, right = u**lower, v**upper
        step = ((left - 1) / lower - (right - 1) / upper - z) / (left * v + right * u)
        if np.abs(step).max() < 1e-10:
            break
        logit -= np.clip(step, -2, 2)
    log_u, log_v = np.log(u), np.log(v)
    slope = left / u + right / v
    by_z = ((1 - lower) * left / u**2 - (1 - upper) * right / v**2) / slope**2
    by_lower = -log_u * left / u / slope - by_z * (log_u * left - (left - 1) / lower) / lower
    by_upper = -log_v * right / v / slope + by_z * (log_v * right - (right - 1) / upper) / upper
    by_shapes = by_lower * (1 - 4 * lower**2), by_upper * (1 - 4 * upper**2)
    return np.log(scale / slope), np.column_stack([-scale * by_z, 1 + z * by_z, *by_shapes])


def plain_spce(log_weights, hermite, parameters, t):
    spread, shapes = parameters[:, 1:2], parameters[:, 2:5]
    sigma = LEAST_SIGMA + np.exp(parameters[:, 5:6])
    chaos = np.hstack([parameters[:, :2], spread * shapes]) @ hermite.T
    residuals = (t[:, None] - chaos) / sigma
    exponents = log_weights - residuals**2 / 2
    peak = exponents.max(axis=1, keepdims=True)
    terms = np.exp(exponents - peak)
    total = terms.sum(axis=1, keepdims=True)
    pulls = terms * residuals
    gradients = pulls @ hermite / (total * sigma)
    gradients[:, 1] += np.sum(gradients[:, 2:] * shapes, axis=1)
    gradients[:, 2:] *= spread
    by_sigma = np.sum(pulls * residuals, axis=1, keepdims=True) / total - 1
    densities = peak + np.log(total / (sigma * np.sqrt(2 * np.pi)))
    return densities[:, 0], np.hstack([gradients, by_sigma * (1 - LEAST_SIGMA / sigma)])


def spce_on(nodes, weights):
    hermite = np.polynomial.hermite_e.hermevander(nodes, 4) / np.sqrt(factorial(np.arange(5)))
    return partial(plain_spce, np.log(weights / weights.sum()), hermite)


def ours(law, design, coefficients, y):
    densities, scores = law.evaluate(design.parameters(coefficients), y)
    return densities, design.total(scores)


def plain(family, law, design, coefficients, y):
    stretch = law.gain / law.scale
    densities, scores = family(design.parameters(coefficients), (y - law.centre) * stretch)
    return densities + np.log(stretch), design.total(scores)


def wind_runs():
    with tempfile.TemporaryDirectory() as folder:
        data = DataSet(generate_wind(Path(folder) / "wind.h5", ROWS), ["wind_speed"], "moment")
        x, moment = data.take(np.arange(ROWS))
    return x, THRESHOLD - moment


def rows():
    x, y = wind_runs()
    for name, kind, timed, exact in (
        ("GLaM", Glam, plain_glam, plain_glam),
        ("SPCE", Spce, spce_on(*GAUSS_RULE), spce_on(GRID, np.exp(-(GRID**2) / 2))),
    ):
        model = kind(warp=False).fit(x, y)._model
        design = Regressors(model.basis, x, model.effects[: model.selected], model.law.size)
        # Off the optimum, where the gradient is not zero.
        arguments = model.law, design, 0.98 * model.coefficients[: model.selected], y
        rivals = partial(ours, *arguments), partial(plain, timed, *arguments)
        densities, gradient = ours(*arguments)
        their_densities, their_gradient = plain(exact, *arguments)
        difference = max(
            np.abs(densities - their_densities).max(),
            np.linalg.norm(gradient - their_gradient) / np.linalg.norm(gradient),
        )
        yield Row(
            f"{name} likelihood and gradient, {ROWS:,} runs",
            "vectorised NumPy and SciPy",
            *best_times(*rivals, rounds=ROUNDS),
            5,
            accurate=bool(difference <= REQUIRED_AGREEMENT),
            note=f"they agree to {difference:.0e}" + " on a finer rule" * (exact is not timed),
        )
