import numpy as np
import pytest
from scipy import stats

from hpcrel.surrogates.emulators import Glam
from hpcrel.surrogates.emulators.glam import LambdaFamily

FAMILY = LambdaFamily()


def rows(count, lower, upper):
    return np.tile([0.0, 0.0, np.arctanh(2 * lower) / 2, np.arctanh(2 * upper) / 2], (count, 1))


def test_zero_shapes_give_the_logistic_law():
    t = np.array([-200.0, -30, -1, 0, 2, 40])
    parameters = rows(len(t), 0, 0)
    assert FAMILY.evaluate(parameters, t, True)[0] == pytest.approx(
        stats.logistic.cdf(t), rel=1e-9, abs=0
    )
    assert FAMILY.evaluate(parameters, t, False)[0] == pytest.approx(stats.logistic.logpdf(t))


@pytest.mark.parametrize("shape", [-0.3, 0.14, 0.4])
def test_equal_shapes_give_tukeys_law(shape):
    levels = np.array([1e-4, 0.2, 0.5, 0.99])
    t = stats.tukeylambda.ppf(levels, shape)
    assert FAMILY.quantile(rows(4, shape, shape), levels) == pytest.approx(t)
    densities = np.exp(FAMILY.evaluate(rows(4, shape, shape), t, False)[0])
    assert densities == pytest.approx(stats.tukeylambda.pdf(t, shape))


@pytest.mark.parametrize("shapes", [(-0.4, 0.45), (0.3, -0.2), (1e-9, 0.1)])
def test_the_cdf_inverts_the_quantile_far_into_the_tail(shapes):
    levels = np.array([1e-20, 1e-9, 0.01, 0.5, 0.999])
    parameters = rows(len(levels), *shapes)
    found = FAMILY.evaluate(parameters, FAMILY.quantile(parameters, levels), True)[0]
    assert found == pytest.approx(levels, rel=1e-6, abs=0)


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_rows_value_does_not_depend_on_the_others(cumulative):
    rng = np.random.default_rng(0)
    parameters, t = 0.3 * rng.normal(size=(300, 4)), 3 * rng.normal(size=300)
    order = rng.permutation(300)[:170]
    whole, part = (FAMILY.evaluate(parameters[k], t[k], cumulative) for k in (slice(None), order))
    assert np.array_equal(whole[0][order], part[0])
    assert np.array_equal(whole[1][order], part[1])


def test_outside_the_support():
    t = np.array([-4.1, 4.1])
    values, gradients = FAMILY.evaluate(rows(2, 0.25, 0.25), t, True)
    assert values.tolist() == [0, 1]
    assert not gradients.any()
    assert np.isneginf(FAMILY.evaluate(rows(2, 0.25, 0.25), t, False)[0]).all()


def test_a_threshold_outside_the_support_is_reported():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(500, 1))
    found = Glam().fit(x, 5 + x[:, 0] + rng.uniform(size=500)).failure_probability(x)
    assert (found.pf, found.cov, found.ci95) == (0, np.inf, (0, 1))
    assert any("outside the emulator's support" in warning for warning in found.warnings)
