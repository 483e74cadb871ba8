"""The quality of the fits of the class `Kriging`."""

import pickle
import tracemalloc

import numpy as np
import pytest

from hpcrel.surrogates.gp.correlations import CORRELATIONS
from hpcrel.surrogates.gp.model import Settings
from hpcrel.surrogates.kriging import Kriging
from tests.surrogates.functions import lognormal_sum, normal, rms, wavy


@pytest.mark.parametrize("kernel", CORRELATIONS)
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
    assert model.length_scales[3:].min() > np.e * model.length_scales[:3].max()
    assert rms(model.predict(new) - wavy(new)) < 0.08


def test_invents_no_anisotropy_from_few_points():
    x, new = normal(120, 50), normal(1000, 50, seed=1)
    model = Kriging("quadratic", "matern52").fit(x, lognormal_sum(x))
    mean, std = model.predict(new, return_std=True)
    assert np.log(model.length_scales / x.std(axis=0)).std() < 0.1
    assert 0.6 < rms((mean - lognormal_sum(new)) / std) < 1.6


@pytest.mark.parametrize("count", [60, 250])
@pytest.mark.parametrize("log_weight", [-20, 5, 800])
def test_a_poor_start_does_no_harm(count, log_weight):
    x = normal(count, 3)
    cold = Kriging(kernel="matern52").fit(x, wavy(x))
    settings = Settings.unpacked(cold.parameters.copy())
    settings.parameters[:] = log_weight
    warm = Kriging(kernel="matern52").fit(x, wavy(x), start=settings.packed())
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


def test_each_column_of_y_is_a_response():
    x, new = normal(60, 3), normal(7, 3, seed=1)
    model, one = Kriging().fit(x, np.outer(wavy(x), [1, -10])), Kriging().fit(x, wavy(x))
    mean, std = one.predict(new, return_std=True)
    expected = np.outer(mean, [1, -10]), np.outer(std, [1, 10])
    np.testing.assert_allclose(model.predict(new, return_std=True), expected, rtol=0.02, atol=1e-3)
    assert model.leave_one_out()[0].shape == (60, 2)
