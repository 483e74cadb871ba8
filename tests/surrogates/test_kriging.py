"""Kriging against textbook formulae, and the quality of its fits."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from hpcrel.surrogates.kernels import KERNELS, Sites
from hpcrel.surrogates.kriging import Kriging
from hpcrel.surrogates.likelihood import Likelihood, _log_prior
from hpcrel.surrogates.trends import TRENDS
from tests.surrogates.functions import lognormal_sum, normal, wavy

PROFILES = {
    "gaussian": lambda r: np.exp(-(r**2) / 2),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
}
FIXED = np.log([0.9, 1.7, 2.5, 1e-4])


def rms(values):
    return np.sqrt(np.mean(values**2))


def basis(x, trend):
    cross = [x[:, i] * x[:, j] for i in range(x.shape[1]) for j in range(i)]
    groups = [[np.ones(len(x))], list(x.T), list(x.T**2), cross]
    return np.column_stack([term for g in groups[: TRENDS.index(trend) + 1] for term in g])


def textbook(x, y, new, trend, kernel):
    """Mean, variance over the process variance, process variance and restricted likelihood."""
    lengths, nugget = np.exp(FIXED[:-1]), np.exp(FIXED[-1])
    matrix = PROFILES[kernel](cdist(x / lengths, x / lengths)) + nugget * np.eye(len(x))
    f = basis(x, trend)
    system = np.block([[matrix, f], [f.T, np.zeros((f.shape[1],) * 2)]])
    right = np.vstack([PROFILES[kernel](cdist(x / lengths, new / lengths)), basis(new, trend).T])
    weights = np.linalg.solve(system, right)

    contrasts = np.linalg.svd(f)[0][:, f.shape[1] :]
    covariance, seen = contrasts.T @ matrix @ contrasts, contrasts.T @ y
    variance = seen @ np.linalg.solve(covariance, seen) / len(seen)
    log_likelihood = -(np.linalg.slogdet(2 * np.pi * variance * covariance)[1] + len(seen)) / 2
    share = 1 + nugget - (weights * right).sum(axis=0)
    return y @ weights[: len(x)], share, variance, log_likelihood


@pytest.mark.parametrize("kernel", KERNELS)
def test_correlations_are_right_to_rounding(kernel):
    distances = np.append(np.linspace(0, 12, 5001), [1e3, 1e100])
    found = Sites(np.zeros((1, 1)), np.ones(1), kernel).correlations(distances[:, None])
    assert found[:, 0] == pytest.approx(PROFILES[kernel](distances), rel=3e-14, abs=1e-38)


@pytest.mark.parametrize("kernel", KERNELS)
def test_gradients_match_finite_differences(kernel):
    x = normal(40, 3)
    target = Likelihood(x, wavy(x), np.linalg.qr(basis(x, "linear"))[0], kernel)
    for function in (target.value_and_gradient, lambda p: _log_prior(p, 0.5)):
        steps = 1e-5 * np.eye(4)
        slopes = [(function(FIXED + h)[0] - function(FIXED - h)[0]) / 2e-5 for h in steps]
        assert function(FIXED)[1] == pytest.approx(slopes, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("trend", TRENDS)
def test_matches_the_textbook_equations(trend, kernel):
    x, new = normal(40, 3) + 1, 2 * normal(3000, 3, seed=1)
    y = 7 * wavy(x) + 3
    model = Kriging(trend, kernel).fit(x, y, start=FIXED, optimise=False)
    mean, share, variance, log_likelihood = textbook(x, y, new, trend, kernel)
    assert model.trend_used == trend
    assert model.predict(new) == pytest.approx(mean, abs=1e-8)
    assert model.predict(new, return_std=True)[1] == pytest.approx(np.sqrt(variance * share))
    assert model.log_likelihood == pytest.approx(log_likelihood)


@pytest.mark.parametrize("trend", TRENDS)
def test_leave_one_out_matches_brute_force(trend):
    x = normal(25, 3)
    y = wavy(x)
    model = Kriging(trend, "matern52").fit(x, y, start=FIXED, optimise=False)
    mean, std = model.leave_one_out()
    variance = textbook(x, y, x, trend, "matern52")[2]
    for i in range(len(x)):
        others = np.arange(len(x)) != i
        expected, share, _, _ = textbook(x[others], y[others], x[[i]], trend, "matern52")
        assert mean[i] == pytest.approx(expected[0], abs=1e-8)
        assert std[i] == pytest.approx(np.sqrt(variance * share[0]))


@pytest.mark.parametrize("kernel", KERNELS)
def test_interpolates_and_knows_its_error(kernel):
    x, new = normal(120, 3), normal(2000, 3, seed=1)
    model = Kriging(kernel=kernel).fit(x, wavy(x))
    mean, std = model.predict(x, return_std=True)
    assert mean == pytest.approx(wavy(x), abs=1e-3)
    assert std.max() < 2e-3
    mean, std = model.predict(new, return_std=True)
    assert rms(mean - wavy(new)) < 0.1
    assert 0.3 < rms((mean - wavy(new)) / std) < 2


def test_finds_the_few_inputs_that_matter():
    x, new = normal(120, 20), normal(1000, 20, seed=1)
    model = Kriging().fit(x, wavy(x))
    assert model.parameters[3:-1].min() > model.parameters[:3].max() + 1
    assert rms(model.predict(new) - wavy(new)) < 0.08


def test_invents_no_anisotropy_from_few_points():
    x, new = normal(120, 50), normal(1000, 50, seed=1)
    model = Kriging("quadratic", "matern52").fit(x, lognormal_sum(x))
    mean, std = model.predict(new, return_std=True)
    assert (model.parameters[:-1] - np.log(x.std(axis=0))).std() < 0.1
    assert 0.6 < rms((mean - lognormal_sum(new)) / std) < 1.6


@pytest.mark.parametrize("count", [60, 250])
@pytest.mark.parametrize("start", [[-9, -9, -9, 2], [9, 9, 9, 2], [6, -3, 0, -25], [800] * 4])
def test_a_poor_start_does_no_harm(count, start):
    x = normal(count, 3)
    cold = Kriging(kernel="matern52").fit(x, wavy(x))
    warm = Kriging(kernel="matern52").fit(x, wavy(x), start=start)
    assert warm.log_likelihood > cold.log_likelihood - 1


def test_a_warm_start_follows_growing_data():
    x = normal(260, 3)
    model, start = Kriging(kernel="matern52"), None
    for count in (8, 30, 220, 260):
        start = model.fit(x[:count], wavy(x[:count]), start=start).parameters
    assert model.log_likelihood > Kriging(kernel="matern52").fit(x, wavy(x)).log_likelihood - 1


def test_refitting_rebuilding_and_pickling_give_the_same_bits():
    x, new = normal(150, 3), normal(50, 3, seed=1)
    model = Kriging().fit(x, wavy(x))
    expected = model.predict(new, return_std=True)
    rebuilt = Kriging().fit(x, wavy(x), start=model.parameters.tolist(), optimise=False)
    sent = pickle.dumps(model)
    assert len(sent) < 8 * len(x) ** 2 / 4
    for twin in (Kriging().fit(x, wavy(x)), rebuilt, pickle.loads(sent)):
        assert np.array_equal(twin.predict(new, return_std=True), expected)
        assert np.array_equal(twin.parameters, model.parameters)
        assert twin.log_likelihood == model.log_likelihood


@pytest.mark.parametrize("return_std", [False, True])
def test_prediction_memory_is_bounded(return_std):
    x, new = normal(100, 20), normal(150_000, 20, seed=1)
    model = Kriging("quadratic").fit(x, wavy(x), optimise=False)
    tracemalloc.start()
    try:
        model.predict(new, return_std=return_std)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak - 8 * len(new) * (1 + return_std) < 3e6
