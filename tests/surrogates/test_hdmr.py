import numpy as np
import pytest

from hpcrel.surrogates.hdmr import CutHDMR, design_size

POINTS = np.random.default_rng(1).standard_normal((200, 4))


def fitted(g, dimension, points_per_axis=7):
    hdmr = CutHDMR(dimension, points_per_axis)
    return hdmr.fit(g(hdmr.design()))


@pytest.mark.parametrize(("dimension", "points", "size"), [(6, 7, 577), (1, 5, 5), (2, 3, 9)])
def test_the_design_has_that_many_distinct_points(dimension, points, size):
    design = CutHDMR(dimension, points).design()
    assert len(design) == len(np.unique(design, axis=0)) == design_size(dimension, points) == size


def test_cubics_in_pairs_of_variables_are_exact_even_beyond_the_grid():
    def g(u):
        a, b, c, d = u.T
        return 3 - a**3 + b * c**2 - 0.5 * a**2 * d**3 + d

    assert fitted(g, 4).predict(3 * POINTS) == pytest.approx(g(3 * POINTS))


def test_a_product_of_three_variables_is_not_seen():
    assert fitted(lambda u: 1 + u[:, :3].prod(axis=1), 4).predict(POINTS) == pytest.approx(1)


def test_one_variable_needs_no_planes():
    hdmr = fitted(lambda u: np.sin(u[:, 0]), 1, 21)
    assert hdmr.predict(POINTS[:, :1]) == pytest.approx(np.sin(POINTS[:, 0]), abs=1e-3)


def test_a_grid_without_a_centre_and_values_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="odd"):
        CutHDMR(2, 4)
    with pytest.raises(ValueError, match="one finite value"):
        CutHDMR(2, 3).fit(np.zeros(8))
