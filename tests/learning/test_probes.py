import numpy as np
import pytest

from hpcrel.learning.exploring import FURTHEST, directions
from hpcrel.learning.probes import choose_probes, furthest_mode

PF = 1e-4


def probes(safe, expected_g=lambda u: np.ones(len(u))):
    rng = np.random.default_rng(0)
    return choose_probes(rng, safe, PF, expected_g, allowed_share=0.03, most=48)


@pytest.mark.parametrize("dimension", [1, 2, 5, 20])
def test_they_enter_nearly_every_half_space_that_matters(dimension):
    first = probes(np.zeros((1, dimension)))
    normals = directions(np.random.default_rng(1), 2000, dimension)
    assert first.open_share == 1
    assert np.mean((first.u @ normals.T).max(axis=0) >= furthest_mode(PF)) > 0.9
    assert np.abs(first.u).max() <= FURTHEST
    assert probes(first.u).open_share < 0.25


def test_none_goes_where_failure_is_expected():
    found = probes(np.zeros((1, 3)), lambda u: 3 - u[:, 0])
    assert len(found.u) > 0
    assert found.u[:, 0].max() < 3


def test_a_point_that_is_safe_for_want_of_load_rules_little_out():
    def expected_g(u):
        return 4 - u[:, 0]

    loaded = probes(np.zeros((1, 20)), expected_g).u
    loaded[:, 0] = 0
    unloaded = loaded - 5 * np.eye(20)[0]
    assert probes(loaded, expected_g).open_share < 0.25
    assert probes(unloaded, expected_g).open_share > 0.75
