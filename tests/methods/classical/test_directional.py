import pytest
from scipy.special import ndtr
from scipy.stats import chi2

import hpcrel
from hpcrel.job.catalogue import problems
from hpcrel.numerics.rays import normal_at, radius_at
from tests.support import NORMAL, standard


@pytest.mark.parametrize("name", ["four_branch", "au_beck_5", "oscillator"])
def test_the_exact_value(name):
    problem = problems()[name]
    result = hpcrel.run(problem["inputs"], problem["model"]["formula"], "directional")
    assert result.status == "converged"
    assert result.pf == pytest.approx(problem["exact_pf"], rel=4 * result.cov)


@pytest.mark.parametrize("size", [1, 2, 10, 100])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_sphere_needs_few_rays(size, sign):
    square = chi2.isf(1e-6, size) if sign > 0 else chi2.ppf(1e-3, size)
    inputs = {"v": NORMAL | {"size": size}}
    result = hpcrel.run(inputs, f"{sign}*({square} - sum(v**2))", "directional")
    assert result.pf == pytest.approx(1e-6 if sign > 0 else 1e-3, rel=0.01)
    assert result.details["rays"] < 200


def test_a_thin_slab_is_found_from_the_slopes():
    result = hpcrel.run(standard("a", "b"), "abs(a - 2) - 0.02", "directional", target_cov=0.08)
    assert result.status == "converged"
    assert result.pf == pytest.approx(ndtr(-1.98) - ndtr(-2.02), rel=4 * result.cov)


def test_a_thin_slab_with_no_slopes_is_incomplete():
    formula = "where(abs(a - 2) < 0.2, -1, 1)"
    result = hpcrel.run(standard("a", "b"), formula, "directional", max_calls=20_000)
    assert result.status == "incomplete"
    assert any("step over" in warning for warning in result.warnings)


@pytest.mark.parametrize("dimension", [1, 2, 1000])
@pytest.mark.parametrize("t", [-10, -0.3, 0, 2.5, 10])
def test_a_radius_has_the_probability_of_its_normal_value(dimension, t):
    radius = radius_at(t, dimension)
    assert chi2.sf(radius**2, dimension) == pytest.approx(ndtr(-t), rel=1e-6, abs=0)
    assert normal_at(radius, dimension) == t
