"""The process against textbook formulae and differences, and the quality of its fits."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from hpcrel.surrogates.gp.correlations import CORRELATIONS
from hpcrel.surrogates.gp.features import Features
from hpcrel.surrogates.gp.fitting import prior_settings, tune
from hpcrel.surrogates.gp.geometry import Geometry
from hpcrel.surrogates.gp.model import TRENDS, Data, Form, Settings
from hpcrel.surrogates.gp.posterior import Posterior
from hpcrel.surrogates.gp.process import GaussianProcess
from hpcrel.surrogates.gp.responses import PooledResponses, WarpedResponse
from tests.surrogates.functions import normal, rms, wavy

PROFILES = {
    "gaussian": lambda r: np.exp(-(r**2) / 2),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
}
WITH_INPUTS = Form(to_physical=np.exp)


def fitted(u, y, form=WITH_INPUTS):
    data = Data(u, y, 20.0)
    return GaussianProcess(data, form, Settings.unpacked(tune(data, form).packed()))


def arbitrary(data, form):
    """Settings in which every term and every axis counts."""
    settings, dimension = prior_settings(data, form), data.u.shape[1]
    noise = 0.3 * normal(1, len(settings.parameters), seed=5)[0]
    parameters = np.clip(settings.parameters, -3, 3) + noise
    return replace(settings, parameters=parameters, geometry=Geometry.of(normal(9, dimension, 6)))


def covariance(a, b, form, settings):
    """The kernel as the manual states it, for a form without physical inputs."""
    variance, even, relevant, *rest = np.exp(settings.parameters)
    rates, weights, (d, geometry) = rest[:5], rest[5:], (a.shape[1], settings.geometry)
    metric = np.diag(even / d + relevant * geometry.relevance)
    metric += geometry.axes @ np.diag(rates) @ geometry.axes.T
    distances = cdist(a, b, "mahalanobis", VI=metric)
    squares_a, squares_b = (a**2 - 1) / 2**0.5, (b**2 - 1) / 2**0.5
    terms = [1.0, a @ b.T / d, a * geometry.relevance @ b.T]
    terms += [squares_a @ squares_b.T / d, squares_a * geometry.relevance @ squares_b.T]
    terms += [np.outer(squares_a.sum(axis=1), squares_b.sum(axis=1)) / d, (a @ b.T / d) ** 2]
    count = (1, 3, 6, 7, 7)[TRENDS.index(form.trend)]
    trend = sum(w * term for w, term in zip(weights[:count], terms[:count], strict=True))
    return variance * PROFILES[form.correlation](distances) + trend, weights[count]


@pytest.mark.parametrize("name", CORRELATIONS)
def test_correlations_are_right_to_rounding(name):
    distances = np.append(np.linspace(0, 12, 5001), [1e3, 1e100])
    found = distances**2
    CORRELATIONS[name].to_correlation(found)
    assert found == pytest.approx(PROFILES[name](distances), rel=3e-14, abs=1e-38)


@pytest.mark.parametrize("correlation", CORRELATIONS)
@pytest.mark.parametrize("trend", TRENDS[:-1])
def test_it_matches_the_textbook_equations(trend, correlation):
    u, new = normal(30, 3) + 1, 2 * normal(2500, 3, seed=1)
    y = np.column_stack([7 * wavy(u) + 3, 1e6 * u[:, 1] ** 3])
    data, form = Data(u, y), Form(trend, correlation)
    settings = arbitrary(data, form)
    process = GaussianProcess(data, form, settings)

    matrix, noise = covariance(u, u, form, settings)
    matrix += noise * np.eye(len(u))
    cross, centred = covariance(u, new, form, settings)[0], y - y.mean(axis=0)
    weights = np.linalg.solve(matrix, cross)
    amplitudes = np.mean(centred * np.linalg.solve(matrix, centred), axis=0)
    prior = np.array([covariance(p, p, form, settings)[0][0, 0] for p in new[:20, None]])
    variances = np.outer(prior + noise - np.sum(weights * cross, axis=0)[:20], amplitudes)

    mean, factor = process.predict_with_factor(new, calibrated=False)
    for found in (mean, process.predict(new)):
        assert (found - y.mean(axis=0) - weights.T @ centred) / y.std(axis=0) == pytest.approx(
            0, abs=1e-6
        )
    assert np.outer(factor[:20], process.amplitudes) ** 2 == pytest.approx(variances, rel=1e-6)
    density = multivariate_normal(cov=amplitudes[0] * matrix).logpdf(centred[:, 0])
    assert process.log_likelihoods[0] == pytest.approx(density)

    mean, std = process.leave_one_out()
    for i, others in enumerate(~np.eye(len(u), dtype=bool)):
        weights = np.linalg.solve(matrix[others][:, others], matrix[others, i])
        assert mean[i] == pytest.approx(y.mean(axis=0) + weights @ centred[others], rel=1e-5)
        left = matrix[i, i] - weights @ matrix[others, i]
        assert std[i] ** 2 == pytest.approx(left * amplitudes, rel=1e-6)


@pytest.mark.parametrize("correlation", CORRELATIONS)
@pytest.mark.parametrize("responses", [None, 3, 50])
def test_the_gradient_of_the_posterior_matches_differences(correlation, responses):
    u = 2 * normal(30, 4)
    g = 2 - u[:, 0] + np.sin(u[:, 1]) * u[:, 2]
    y = g if responses is None else np.sin(u @ normal(4, responses, seed=1))
    data, form = Data(u, y, 4.0), replace(WITH_INPUTS, correlation=correlation)
    settings = arbitrary(data, form)
    posterior = Posterior(
        form.kernel(u, correlation, settings.geometry),
        data.noise_profiles(form.basis),
        WarpedResponse(y) if responses is None else PooledResponses(y),
    )
    at = settings.parameters
    differences = [
        (posterior.at(at + step).cost - posterior.at(at - step).cost) / 2e-5
        for step in 1e-5 * np.eye(len(at))
    ]
    gradient, _ = posterior.derivatives(posterior.at(at))
    assert gradient == pytest.approx(differences, rel=1e-3, abs=1e-4)


def test_a_kernel_s_derivatives_times_vectors_match_differences():
    u, vectors = normal(20, 4), normal(20, 3, seed=1)
    kernel = WITH_INPUTS.kernel(u, "matern52", Geometry.of(normal(9, 4, seed=2)))
    logs = 0.3 * normal(1, len(kernel.priors), seed=3)[0] - 1
    _, moves = kernel.weighted(np.exp(logs)).derivatives(np.eye(20), vectors)
    for move, step in zip(moves, 1e-5 * np.eye(len(logs)), strict=True):
        up, down = (kernel.weighted(np.exp(logs + s)).matrix() for s in (step, -step))
        assert move == pytest.approx((up - down) @ vectors / 2e-5, abs=1e-6)


@pytest.mark.parametrize(
    "to_physical",
    [np.exp, lambda u: np.exp(0.3 * u @ normal(4, 7)), lambda u: u * np.exp(u[:, ::-1] / 2)],
    ids=["independent", "correlated", "conditional"],
)
@pytest.mark.parametrize("trend", TRENDS)
def test_the_gradient_of_the_mean_matches_differences(trend, to_physical):
    u, new = normal(30, 4), normal(6, 4, seed=1)
    data, form = Data(u, np.column_stack([wavy(u), 50 * u[:, 3] ** 2])), Form(trend, "matern52")
    form = replace(form, to_physical=to_physical)
    process, response = GaussianProcess(data, form, arbitrary(data, form)), np.arange(6) % 2
    steps = 1e-5 * np.eye(4)
    differences = np.array([process.predict(new + h) - process.predict(new - h) for h in steps])
    expected = differences[:, np.arange(6), response].T / 2e-5
    assert process.gradient(new, np.eye(2)[response]) == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_gradients_in_many_variables_take_few_rows_of_the_inputs():
    rows = []
    u = normal(40, 300)
    process = fitted(u, 3 - u[:, 0], Form(to_physical=lambda u: rows.append(len(u)) or np.exp(u)))
    rows.clear()
    process.gradient(u)
    assert sum(rows) < 40 * 300 / 10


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
    u, new = 2 * normal(count, dimension), 2 * normal(2000, dimension, seed=2)
    mean, std = fitted(u, function(u)).predict_with_std(new)
    assert np.mean(np.sign(mean) == np.sign(function(new))) > 0.98
    assert (std > 0).all()


def test_a_constant_limit_state_is_fitted():
    assert fitted(normal(16, 2), np.full(16, -4.0)).predict(np.zeros((1, 2)))[0] < 0


def test_many_responses_share_a_kernel_and_keep_their_own_units():
    def responses(u):
        smooth = np.sin(0.4 * u @ normal(3, 1000, seed=3)) * np.geomspace(1e-9, 1e9, 1000)
        return np.column_stack([np.full(len(u), 7.0), np.zeros(len(u)), smooth])

    u, new = normal(80, 3), 0.8 * normal(300, 3, seed=1)
    mean, std = fitted(u, responses(u)).predict_with_std(new)
    assert (mean[:, :2] == [7, 0]).all()
    assert (std > 0).all() and std[:, :2].max() < 1e-9
    errors = (mean - responses(new))[:, 2:]
    assert rms(errors / responses(new)[:, 2:].std(axis=0)) < 0.05
    assert 0.3 < rms(errors / std[:, 2:]) < 2


def test_copies_and_constants_leave_the_pooled_likelihood_as_it_is():
    u = normal(25, 3)
    y = np.column_stack([wavy(u), u[:, 0] ** 3])
    data, form = Data(u, y), Form("linear", "gaussian")
    settings = arbitrary(data, form)
    kernel = form.kernel(u, "gaussian", settings.geometry)
    costs = [
        Posterior(kernel, data.noise_profiles(form.basis), PooledResponses(table))
        .at(settings.parameters)
        .cost
        for table in (y, np.column_stack([np.tile(-3 * y, 40), np.ones(25)]))
    ]
    assert costs[0] == pytest.approx(costs[1])


def test_the_weights_of_added_features_are_fitted():
    def waves(u):
        return np.sin(9 * u[:, :2])

    u, new = normal(30, 4), normal(200, 4, seed=1)
    process = fitted(u, waves(u)[:, :1], Form(features=(Features(waves, np.eye(2)),)))
    assert process.predict(new) == pytest.approx(waves(new)[:, :1], abs=1e-3)
    used, idle = process.kernel.terms[-1].weights
    assert used > 1e3 * idle


def test_many_like_responses_are_predicted_as_each_would_be_alone():
    u, new = normal(60, 3), normal(20, 3, seed=1)
    y, form = np.sin(u[:, :1] + np.linspace(0, 1, 200) * u[:, 1:2]), Form("linear", "matern52")
    settings = tune(Data(u, y), form)
    few = GaussianProcess(Data(u, y[:, ::50]), form, settings).predict(new)
    assert GaussianProcess(Data(u, y), form, settings).predict(new)[:, ::50] == pytest.approx(
        few, abs=2e-4
    )


def test_the_responses_that_matter_choose_the_shared_kernel():
    u, new = normal(50, 4), normal(200, 4, seed=1)
    y, form = np.column_stack([np.sin(u[:, 0]), normal(50, 6, seed=2)]), Form("linear")

    def error(shares):
        data = Data(u, y, shares=shares)
        mean = GaussianProcess(data, form, tune(data, form)).predict(new)
        return np.std(mean[:, 0] - np.sin(new[:, 0]))

    assert error(np.eye(7)[0]) < error(None) / 10
