import numpy as np
import pytest

from hpcrel.inputs import Inputs, RandomField

pytestmark = pytest.mark.filterwarnings("error")

MONOPILE = {
    "field": "lognormal",
    "length": 30,
    "size": 40,
    "mean": 50,
    "mean_gradient": 3,
    "cov": 0.4,
    "correlation": "exponential",
    "correlation_length": 1,
    "expansion": "cholesky",
}
DEPTHS = 0.375 + 0.75 * np.arange(40)
DISTANCES = np.abs(DEPTHS[:, None] - DEPTHS)


def standard_field(**keys):
    table = {"field": "normal", "length": 30, "size": 40, "mean": 0, "std": 1, **keys}
    return Inputs({"f": RandomField(**table)})


def modes(inputs):
    return inputs.to_physical(np.eye(inputs.dimension))


def test_the_monopile_soil_has_its_moments_and_log_correlation():
    inputs, n = Inputs({"su": MONOPILE}), 40_000
    mean = 50 + 3 * DEPTHS
    su = inputs.to_physical(np.random.default_rng(1).standard_normal((n, 40)))
    assert np.abs(su.mean(axis=0) / mean - 1).max() < 4.5 * 0.4 / np.sqrt(n)
    assert np.abs(np.log(su).std(axis=0) / np.sqrt(np.log(1.16)) - 1).max() < 4.5 / np.sqrt(2 * n)
    assert np.abs(np.corrcoef(np.log(su).T) - np.exp(-DISTANCES)).max() < 5 / np.sqrt(n)


@pytest.mark.parametrize("length", [0.01, 2, 50, 1e30])
@pytest.mark.parametrize(("correlation", "power"), [("exponential", 1), ("Gaussian", 2)])
@pytest.mark.parametrize("expansion", [{}, {"expansion": "kl", "terms": 40}])
def test_a_full_expansion_is_exact_even_if_nearly_singular(length, correlation, power, expansion):
    inputs = standard_field(correlation=correlation, correlation_length=length, **expansion)
    factor = modes(inputs)
    assert factor.T @ factor == pytest.approx(np.exp(-((DISTANCES / length) ** power)), abs=1e-9)
    assert inputs.to_normal(factor) == pytest.approx(np.eye(40), abs=1e-6)


def test_a_truncated_expansion_keeps_every_points_variance():
    inputs = standard_field(correlation_length=10, expansion="Karhunen-Loève", variance_share=0.9)
    variances = np.linalg.eigvalsh(np.exp(-DISTANCES / 10))[::-1]
    terms = inputs.dimension
    assert variances[: terms - 1].sum() < 0.9 * 40 <= variances[:terms].sum()
    assert len(inputs.names) == 40
    assert (modes(inputs) ** 2).sum(axis=0) == pytest.approx(np.ones(40))
    assert (modes(inputs)[:, 0] > 0).all()


def test_a_truncated_expansion_is_inverted_by_least_squares():
    inputs = standard_field(correlation_length=10, expansion="kl", terms=5)
    x = np.random.default_rng(2).standard_normal(40)
    assert inputs.to_normal(x) == pytest.approx(np.linalg.lstsq(modes(inputs).T, x)[0])


def test_depths_and_lists():
    field = RandomField(
        field="normal", depths=np.array([0, 1, 4]), mean=[-1, 2, 3], cov=0.5, correlation_length=2
    )
    inputs = Inputs({"f": field})
    factor = modes(inputs) - [-1, 2, 3]
    assert inputs.to_physical(np.zeros(3)).tolist() == [-1, 2, 3]
    assert (factor.T @ factor)[0] == pytest.approx([0.25, 0.5 * np.exp(-0.5), 0.75 * np.exp(-2)])
