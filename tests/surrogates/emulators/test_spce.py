import numpy as np
import pytest
from scipy import stats

from hpcrel.surrogates.emulators import Spce
from hpcrel.surrogates.emulators.spce import LatentFamily

FAMILY = LatentFamily()


def rows(count, coefficients, sigma):
    return np.tile([*coefficients, np.log(sigma - 0.02)], (count, 1))


@pytest.mark.parametrize("slope", [0.0, 1.0, -1.0, 100.0])
@pytest.mark.parametrize("sigma", [0.021, 0.05, 0.2, 3.0])
def test_a_linear_chaos_is_normal_however_small_sigma_is(slope, sigma):
    exact = stats.norm(0, np.hypot(slope, sigma))
    t = exact.std() * np.array([-8, -6, -4, -2, 0, 3])
    parameters = rows(len(t), [0, slope, 0, 0, 0], sigma)
    assert FAMILY.evaluate(parameters, t, True)[0] == pytest.approx(exact.cdf(t), rel=1e-5, abs=0)
    assert FAMILY.evaluate(parameters, t, False)[0] == pytest.approx(exact.logpdf(t), abs=1e-5)


@pytest.mark.parametrize("sigma", [0.05, 0.5])
def test_a_folded_chaos_agrees_with_a_fine_grid(sigma):
    t = np.array([-1.2, -0.9, -0.5, 0, 1, 5.0])
    parameters = rows(len(t), [0, 1, 0.6, -0.3, 0.05], sigma)
    z, step = np.linspace(-10, 10, 200_001, retstep=True)
    chaos = FAMILY.response(parameters[:1], np.column_stack([z, 0 * z]))
    noise, weights = stats.norm(chaos, sigma), stats.norm.pdf(z) * step
    below, density = noise.cdf(t[:, None]) @ weights, noise.pdf(t[:, None]) @ weights
    assert FAMILY.evaluate(parameters, t, True)[0] == pytest.approx(below, rel=1e-5, abs=0)
    assert FAMILY.evaluate(parameters, t, False)[0] == pytest.approx(np.log(density), abs=1e-5)


def test_the_spread_stretches_the_law_and_keeps_its_shape():
    t = np.linspace(-3, 3, 7)
    narrow, wide = (rows(7, [0, size, 0.3, -0.1, 0.05], 0.2 * size) for size in (1, 4))
    expected = FAMILY.evaluate(narrow, t, True)[0]
    assert FAMILY.evaluate(wide, 4 * t, True)[0] == pytest.approx(expected, rel=1e-5)


def test_quantiles_invert_the_cdf():
    levels = np.array([1e-12, 1e-4, 0.3, 0.5, 0.9, 0.9999])
    parameters = rows(len(levels), [2, 1, 0.6, -0.3, 0.05], 0.05)
    found = FAMILY.evaluate(parameters, FAMILY.quantile(parameters, levels), True)[0]
    assert found == pytest.approx(levels, rel=1e-5, abs=0)


def test_two_modes_show_as_a_dip():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 1))
    y = x[:, 0] + rng.choice([-2, 2], size=1000) + 0.7 * rng.normal(size=1000)
    left, middle, right = Spce().fit(x, y).density([[0.0]], [-2, 0, 2])
    assert middle < 0.9 * min(left, right)
