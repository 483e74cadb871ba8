import math

import numpy as np
import pytest
from sklearn.linear_model import lars_path_gram

from hpcrel.surrogates.emulators.chaos import Basis, lars, sparse_fit, truncated, with_parents


@pytest.mark.parametrize("law", ["normal", "rayleigh", "lognormal", "uniform"])
def test_the_basis_is_orthonormal_on_any_sample(law):
    x = 1e6 + 50 * getattr(np.random.default_rng(0), law)(size=(2000, 1))
    columns = Basis.of(x, 8).columns(x, [(k,) for k in range(9)])
    assert columns.T @ columns / len(x) == pytest.approx(np.eye(9), abs=1e-7)


def test_a_uniform_grid_gives_legendre_polynomials():
    x = np.linspace(-1, 1, 20001)[:, None]
    cubic = Basis.of(x, 3).columns(x, [(3,)])[:, 0]
    assert cubic == pytest.approx(math.sqrt(7) * (2.5 * x**3 - 1.5 * x)[:, 0], abs=2e-3)


def test_polynomials_follow_their_tangents_outside_the_sample():
    basis = Basis.of(np.linspace(0, 1, 200)[:, None], 10)
    inside, edge, far = basis.columns(np.array([[1 - 1e-8], [1], [101]]), [(10,)])[:, 0]
    assert far == pytest.approx(edge + 100 * (edge - inside) / 1e-8, rel=1e-4)


def test_few_distinct_values_limit_the_degree():
    x = np.column_stack([np.ones(90), np.arange(90) % 3, np.arange(90)])
    assert Basis.of(x, 5).degrees.tolist() == [0, 2, 5]


def test_truncation_by_q_norm():
    assert len(set(truncated(4, 3))) == math.comb(7, 3)
    axes = {(k, 0) for k in range(5)} | {(0, k) for k in range(5)}
    assert set(truncated(2, 4, 0.5)) == axes | {(1, 1)}


def test_parents():
    assert with_parents([(2, 1)]) == [(0, 0), (0, 1), (1, 0), (1, 1), (2, 0), (2, 1)]


def test_lars_agrees_with_scikit_learn_and_with_least_squares():
    rng = np.random.default_rng(1)
    columns = rng.normal(size=(200, 10)) + 0.3 * rng.normal(size=(200, 1))
    columns /= np.linalg.norm(columns, axis=0)
    y = columns @ rng.normal(size=10) + 0.01 * rng.normal(size=200)
    gram, correlations = columns.T @ columns, y @ columns
    order, gains = zip(*lars(gram, correlations), strict=True)
    assert list(order) == list(lars_path_gram(correlations, gram, n_samples=200)[1])
    left = np.linalg.lstsq(columns[:, order[:4]], y)[1][0]
    assert sum(gains[:4]) == pytest.approx(y @ y - left)


def test_lars_passes_over_a_repeated_column():
    assert len(list(lars(np.ones((2, 2)), np.ones(2)))) == 1


def test_a_sparse_polynomial_is_recovered():
    rng = np.random.default_rng(2)
    x = rng.uniform(-1, 1, size=(600, 5))
    exact = x[:, 0] ** 4 + x[:, 1] * x[:, 2]
    fit = sparse_fit(Basis.of(x, 10), x, exact + 0.01 * rng.normal(size=600))
    assert {(4, 0, 0, 0, 0), (0, 1, 1, 0, 0)} <= set(fit.terms)
    assert len(fit.terms) < 15
    assert np.std(fit.fitted - exact) < 0.003


def test_the_degree_rises_for_a_peaked_curve():
    rng = np.random.default_rng(3)
    x = rng.uniform(-1, 1, size=(2000, 1))
    exact = np.exp(-8 * x[:, 0] ** 2)
    fit = sparse_fit(Basis.of(x, 12), x, exact + 0.02 * rng.normal(size=2000))
    assert np.std(fit.fitted - exact) < 0.005
