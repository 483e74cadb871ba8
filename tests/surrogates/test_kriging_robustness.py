"""Kriging on awkward data."""

import numpy as np
import pytest

from hpcrel.surrogates.gp.correlations import CORRELATIONS
from hpcrel.surrogates.kriging import Kriging
from tests.surrogates.functions import normal, rms

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def smooth(x):
    return np.sin(x[:, 0]) + 0.5 * np.cos(x[:, 1])


X, NEW = normal(50, 2), 0.7 * normal(500, 2, seed=1)


@pytest.mark.parametrize("kernel", CORRELATIONS)
@pytest.mark.parametrize("gap", [0, 1e-13, 1e-9, 1e-6])
@pytest.mark.parametrize("conflict", [0, 0.05])
def test_repeated_points(kernel, gap, conflict):
    x = np.vstack([X, X[:10] + gap])
    y = smooth(x) + conflict * (np.arange(60) >= 50)
    model = Kriging(kernel=kernel).fit(x, y)
    assert rms(model.predict(NEW) - smooth(NEW)) < 0.015 + conflict / 2
    assert model.predict(X[:10]) == pytest.approx((y[:10] + y[50:]) / 2, abs=1e-3 + conflict / 2)
    mean, std = model.leave_one_out()
    assert mean[50:] == pytest.approx(y[:10], abs=1e-3 + conflict)
    assert np.isfinite(std).all() and (std > 0).all()


def test_copies_change_neither_mean_nor_uncertainty():
    once = Kriging(kernel="matern52").fit(X, smooth(X))
    thrice = Kriging(kernel="matern52").fit(np.tile(X, (3, 1)), np.tile(smooth(X), 3))
    np.testing.assert_allclose(thrice.predict(NEW, True), once.predict(NEW, True), atol=1e-5)


@pytest.mark.parametrize(
    ("scale", "offset"), [(1e-12, 0), (1e12, 0), (1e-200, 0), (1e200, 0), (1, 1e9)]
)
def test_units_of_y(scale, offset):
    plain = Kriging(kernel="matern32").fit(X, smooth(X))
    model = Kriging(kernel="matern32").fit(X, scale * smooth(X) + offset)
    mean, std = model.predict(NEW, return_std=True)
    found = ((mean - offset) / scale, std / scale)
    np.testing.assert_allclose(found, plain.predict(NEW, return_std=True), atol=1e-4)
    assert model.log_likelihood + 50 * np.log(scale) == pytest.approx(plain.log_likelihood, abs=0.1)


def test_units_of_x():
    scale, offset = np.array([1e-9, 1e11]), np.array([1e-4, -1e15])
    plain = Kriging("quadratic", "matern32").fit(X, smooth(X))
    model = Kriging("quadratic", "matern32").fit(X * scale + offset, smooth(X))
    found = model.predict(NEW * scale + offset, return_std=True)
    np.testing.assert_allclose(found, plain.predict(NEW, return_std=True), atol=1e-4)


@pytest.mark.parametrize("value", [0.0, 0.1, -3e12])
def test_constant_y(value):
    model = Kriging("quadratic").fit(X, np.full(50, value))
    for mean, std in (model.predict(NEW, return_std=True), model.leave_one_out()):
        assert (mean == value).all()
        assert (std > 0).all() and std.max() < 1e-10 * max(abs(value), 1)
    assert np.isfinite(model.log_likelihood)


@pytest.mark.parametrize("dimension", [2, 10, 100])
def test_a_parabola_is_reproduced_from_two_spare_points(dimension):
    def parabola(x):
        return 3 - x[:, 0] + 0.1 * (x[:, 1:] ** 2).sum(axis=1)

    x, new = normal(2 * dimension + 3, dimension), 2 * normal(200, dimension, seed=1)
    model = Kriging("quadratic").fit(x, parabola(x))
    mean, std = model.predict(new, return_std=True)
    assert (np.abs(mean - parabola(new)) < 4 * std).all()
    assert rms(mean - parabola(new)) < 1e-3 * rms(parabola(new))


def test_a_fit_that_stops_being_exact():
    start = Kriging().fit(X, X[:, 0]).parameters
    model = Kriging().fit(X, X[:, 0] + 1e-2 * smooth(X), start=start)
    assert rms(model.predict(NEW) - NEW[:, 0] - 1e-2 * smooth(NEW)) < 1e-4


@pytest.mark.parametrize("y", [[2.0], [0.0], [2.0, 2.0], [1.0, 3.0]])
def test_one_or_two_points(y):
    model = Kriging("quadratic").fit(X[: len(y)], y)
    assert model.predict(X[: len(y)]) == pytest.approx(y, abs=3 * model.predict(X[:1], True)[1][0])
    mean, std = model.predict([[50.0, 50.0]], return_std=True)
    assert 0.5 < std[0] < np.inf and abs(mean[0] - np.mean(y)) < std[0]
    mean, std = model.leave_one_out()
    assert (np.abs(mean - y) < 3 * std).all() and (std > 0.1).all()


@pytest.mark.parametrize("count", [3, 5, 8])
def test_fewer_points_than_terms_are_interpolated(count):
    model = Kriging("full-quadratic").fit(X[:count], smooth(X[:count]))
    assert model.predict(X[:count]) == pytest.approx(smooth(X[:count]), abs=1e-3)
    mean, std = model.predict(NEW, return_std=True)
    assert np.mean(np.abs(mean - smooth(NEW)) < 3 * std) > 0.5


def test_collinear_points_leave_the_rest_of_space_uncertain():
    x = np.linspace(-2, 2, 15)[:, None] * [1, 2]
    model = Kriging("quadratic").fit(x, smooth(x))
    points = np.array([[0.1, 0.2], [2.0, -4.0]])
    mean, std = model.predict(points, return_std=True)
    assert mean[0] == pytest.approx(smooth(points)[0], abs=1e-3)
    assert std[0] < 1e-3 and std[1] > 0.1


def test_points_on_a_circle_leave_its_centre_uncertain():
    x = X / np.linalg.norm(X, axis=1, keepdims=True)
    std = Kriging("quadratic").fit(x, smooth(x)).predict([x[0], [0, 0]], return_std=True)[1]
    assert std[1] > 100 * std[0]


def test_a_constant_column_keeps_the_trend_and_stays_uncertain():
    model = Kriging().fit(np.column_stack([X, np.full(50, 0.1)]), X @ [1, 2])
    mean, std = model.predict([[1, 1, 0.1], [1, 1, 1.1]], return_std=True)
    assert mean == pytest.approx([3, 3])
    assert std[0] < 1e-5 and std[1] > 1


def test_every_point_the_same():
    model = Kriging().fit(np.ones((4, 2)), [1.0, 2.0, 3.0, 4.0])
    mean, std = model.predict([[1, 1]], return_std=True)
    assert mean == pytest.approx(2.5, abs=1e-4)
    assert np.std([1, 2, 3, 4]) <= std[0] <= np.sqrt(5 / 3 * 1.25)  # up to the unbiased prediction


def test_the_only_row_in_which_an_input_varies_is_the_hardest_to_leave_out():
    x = np.column_stack([X[:, 0], np.arange(50) == 7])
    assert Kriging().fit(x, smooth(x)).leave_one_out()[1].argmax() == 7


@pytest.mark.parametrize("kernel", CORRELATIONS)
@pytest.mark.parametrize("noise", [0.01, 0.1])
def test_noise_is_measured_and_smoothed(kernel, noise):
    x = normal(200, 2)
    y = smooth(x) + noise * normal(200, 1, seed=2)[:, 0]
    mean, std = Kriging(kernel=kernel).fit(x, y).predict(NEW, return_std=True)
    assert rms(mean - smooth(NEW)) < 0.7 * noise
    assert np.median(std) == pytest.approx(noise, rel=0.3)


@pytest.mark.parametrize("kernel", CORRELATIONS)
@pytest.mark.parametrize(
    "rough", [lambda x: np.abs(x).max(axis=1), lambda x: x[:, 1] + (x[:, 0] > 0.3)]
)
def test_kinks_and_jumps(kernel, rough):
    straddling = [[0.3 - 1e-9, 0], [0.3 + 1e-9, 0]]
    x = np.vstack([normal(100, 2), straddling])
    mean, std = Kriging(kernel=kernel).fit(x, rough(x)).predict(NEW, return_std=True)
    assert rms(mean - rough(NEW)) < 0.2
    assert np.mean(np.abs(mean - rough(NEW)) < 3 * std) > 0.9


@pytest.mark.parametrize("kernel", CORRELATIONS)
def test_points_clustered_along_parallel_lines(kernel):
    def g(x):
        return 3 - x[:, 0] + np.sin(x[:, 1]) + 0.1 * x[:, 0] * x[:, 2] + 0.02 * x[:, 0] ** 3

    x = np.repeat(normal(40, 5), 4, axis=0)
    x[:, 0] = np.tile([2.0, 3.0, 3.1, 3.1001], 40) + np.repeat(0.3 * normal(40, 1, seed=2), 4)
    new = normal(500, 5, seed=1) * [0.3, 1, 1, 1, 1] + [3, 0, 0, 0, 0]
    mean, std = Kriging("quadratic", kernel).fit(x, g(x)).predict(new, return_std=True)
    assert rms(mean - g(new)) < 0.1
    assert np.mean(np.abs(mean - g(new)) < 3 * std) > 0.85


def test_no_points_to_predict():
    mean, std = Kriging().fit(X, smooth(X)).predict(np.empty((0, 2)), return_std=True)
    assert mean.shape == std.shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Kriging().fit([[0], [np.nan]], [1, 2]), "x must be finite, but row 1"),
        (lambda: Kriging().fit([[0], [1]], [np.inf, 2]), "y must be finite, but row 0"),
        (lambda: Kriging().fit([0, 1], [1, 2]), "points, variables"),
        (lambda: Kriging().fit(np.empty((0, 2)), []), "non-empty"),
        (lambda: Kriging().fit(X, [1, 2]), r"shape \(50,\)"),
        (lambda: Kriging().fit(X, X[:, 0], start=[0, 0]), "finite `parameters`"),
        (lambda: Kriging(trend="quadric").fit(X, X[:, 0]), "Did you mean 'quadratic'"),
        (lambda: Kriging(kernel="gauss").fit(X, X[:, 0]), "Did you mean 'gaussian'"),
        (lambda: Kriging().predict(X), "Call fit first"),
        (lambda: Kriging().fit(X, X[:, 0]).predict([[1, 2, 3]]), r"shape \(points, 2\)"),
        (lambda: Kriging().fit(X, X[:, 0]).predict([[1, np.nan]]), "x must be finite"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
