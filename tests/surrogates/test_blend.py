import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcrel.surrogates.blend.posterior import Posterior
from hpcrel.surrogates.blend.process import Data, Process, Settings, tune
from hpcrel.surrogates.blend.scale import Scale
from hpcrel.surrogates.blend.terms import PRIORS, Features, Geometry


def fitted(function, count, dimension):
    u = 2 * np.random.default_rng(0).standard_normal((count, dimension))
    data = Data(u, function(u), np.exp, 20.0)
    return Process(data, Settings.unpacked(tune(data, tune(data, None)).packed()))


@given(st.floats(-8, 8), st.floats(-4, 4), st.floats(-9, 9))
def test_the_scale_rises_keeps_the_sign_and_has_an_inverse(tilt, log_knee, power):
    known = 10**power * np.array([-3.0, -1, 0.5, 2, 7])
    scale, g = Scale.of(known, tilt, log_knee), 10**power * np.arange(-10.0, 11)
    assert (np.diff(scale(g)) > 0).all()
    assert (np.sign(scale(g)) == np.sign(g)).all()
    assert scale.inverse(scale(g)) == pytest.approx(g, rel=1e-6, abs=1e-6 * 10**power)


@pytest.mark.parametrize("kernel", ["gaussian", "matern52"])
def test_the_gradient_of_the_posterior_matches_differences(kernel):
    rng = np.random.default_rng(1)
    u = 2 * rng.standard_normal((30, 4))
    g = 2 - u[:, 0] + np.sin(u[:, 1]) * u[:, 2]
    posterior = Posterior(u, g, Features(u, np.exp), Geometry.of(rng.normal(size=(9, 4))), 4.0)
    at = np.clip(PRIORS.mean, -4, 4) + 0.3 * rng.standard_normal(len(PRIORS.mean))
    differences = [
        (posterior.at(at + step, kernel).cost - posterior.at(at - step, kernel).cost) / 2e-5
        for step in 1e-5 * np.eye(len(at))
    ]
    gradient, _ = posterior._derivatives(posterior.at(at, kernel), kernel)
    assert gradient == pytest.approx(differences, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(
    ("function", "count", "dimension"),
    [
        (lambda u: 1e9 * (3 - u.sum(axis=1)), 50, 30),
        (lambda u: 1 - np.exp(2 * (u[:, 0] - 2)), 40, 5),
        (lambda u: 2 - u[:, 0] * u[:, 1] - u[:, 2], 60, 6),
    ],
    ids=["linear", "exponential", "product"],
)
def test_few_points_give_the_sign_of_a_simple_function(function, count, dimension):
    u = 2 * np.random.default_rng(2).standard_normal((2000, dimension))
    mean, std = fitted(function, count, dimension).predict(u)
    assert np.mean(np.sign(mean) == np.sign(function(u))) > 0.98
    assert (std > 0).all()


def test_a_constant_response_is_fitted():
    assert fitted(lambda u: np.full(len(u), -4.0), 16, 2).mean(np.zeros((1, 2)))[0] < 0
