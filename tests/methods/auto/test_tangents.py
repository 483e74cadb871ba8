import numpy as np
import pytest

from hpcrel.inputs import Inputs
from hpcrel.methods.auto.tangents import tangent_from


class Model:
    """Stands in for an evaluator."""

    def __init__(self, of_u):
        self.inputs = Inputs({"x": {"distribution": "gumbel", "mean": 1, "cov": 0.2, "size": 3}})
        self.points = lambda u: of_u(u, self.inputs.to_physical(u))


def tangent_of(model):
    u = np.array([4.0, 2.0, 1.0])
    return tangent_from(model, u, float(model.points(u[None])[0]))


@pytest.mark.parametrize(
    "g", [lambda u, x: 5 - x.sum(axis=1), lambda u, x: 6 - u.sum(axis=1)], ids=["inputs", "u"]
)
def test_one_gradient_gives_the_whole_of_a_linear_check(g):
    model, u = Model(g), 2 * np.random.default_rng(0).standard_normal((20, 3))
    values = tangent_of(model).values(u, model.inputs.to_physical(u))
    assert values == pytest.approx(model.points(u), abs=1e-8)


def test_a_plane_that_the_model_does_not_bear_out_is_refused():
    assert tangent_of(Model(lambda u, x: np.maximum(3 - u[:, 0], 1 - 3 * u[:, 1]))) is None
