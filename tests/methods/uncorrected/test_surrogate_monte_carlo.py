import numpy as np
import pytest
from scipy.special import ndtr
from sklearn.linear_model import LinearRegression

import hpcrel
from hpcrel.learning.clustering import representatives
from hpcrel.numerics.designs import latin_hypercube
from tests.support import numbers, standard

PLANE = "2 - 0.6*a - 0.8*b"


def run(model=PLANE, names="ab", **options):
    return hpcrel.run(standard(*names), model, "monte-carlo", **options)


class Shifted(LinearRegression):
    """Exact but for a known shift."""

    def __init__(self, shift=0.0):
        super().__init__()
        self.shift = shift

    def predict(self, u):
        return super().predict(u) + self.shift


@pytest.mark.parametrize("surrogate", ["kriging", "hdmr", "sklearn.linear_model.LinearRegression"])
def test_each_surrogate_gives_the_exact_value_and_says_what_it_leaves_out(surrogate):
    result = run(surrogate=surrogate, train_size=49)
    assert (result.status, result.calls) == ("converged", 49 + 80)
    assert result.pf == pytest.approx(ndtr(-2), rel=3 * result.cov)
    assert "leaves out the surrogate's error" in result.warnings[0]


def test_hdmr_takes_577_points_in_six_variables_or_the_finest_grid_that_fits():
    for given, size in [({}, 577), ({"train_size": 577}, 577), ({"train_size": 576}, 265)]:
        assert run(names="abcdef", surrogate="hdmr", **given).details["train_size"] == size


def test_a_tighter_target_costs_no_call(tmp_path):
    loose = run(surrogate="hdmr", out=tmp_path)
    tight = run(surrogate="hdmr", out=tmp_path, target_cov=0.01)
    assert tight.calls == tight.calls_reused == loose.calls
    assert numbers(tight) == numbers(run(surrogate="hdmr", target_cov=0.01))


def test_the_check_measures_the_errors_of_a_surrogate():
    too_safe, too_weak = (run(surrogate=Shifted(s), check_size=2000) for s in (0.15, -0.15))
    assert too_safe.details["missed_failures"] == pytest.approx(ndtr(-2) / ndtr(-2.15) - 1, abs=0.1)
    assert too_weak.details["false_failures"] == pytest.approx(1 - ndtr(-2) / ndtr(-1.85), abs=0.05)
    for result in (too_safe, too_weak):
        assert result.status == "incomplete"
        assert "wrong near the limit state" in result.warnings[0]


def test_an_interaction_that_hdmr_cannot_see_is_noticed():
    assert run("2.5 - a - a*b*c", "abc", surrogate="hdmr").status == "incomplete"


def test_a_surrogate_that_never_fails_though_the_model_did_gives_no_number():
    result = run(surrogate=Shifted(50))
    assert (result.status, result.pf, result.ci95) == ("incomplete", None, None)
    assert "The model failed at" in result.warnings[0]


@pytest.mark.parametrize("surrogate", ["kriging", "hdmr"])
def test_models_that_never_or_always_fail(surrogate):
    never, always = (run(g, "a", surrogate=surrogate) for g in ("1 + a**2", "a - 5000"))
    assert (never.status, never.pf) == ("incomplete", None)
    assert "No failure found" in never.warnings[0]
    assert (always.status, always.pf) == ("converged", 1)


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"train_size": 50}, "train_size"),
        ({"check_size": 50}, "check_size"),
        ({"kernel": "gaussian"}, "kernel"),
        ({"surrogate": "hdmr", "trend": "linear"}, "trend"),
        ({"surrogate": "hdmr", "design": "run.h5"}, "design"),
        ({"surrogate": "hdmr", "train_size": 8}, "train_size"),
        ({"surrogate": "kriging", "keep_points": 5}, "keep_points"),
        ({"surrogate": "kriging", "train_size": 5000}, "train_size"),
        ({"surrogate": "hmdr"}, "surrogate"),
    ],
)
def test_options_that_do_not_apply_are_errors(options, key):
    with pytest.raises(hpcrel.InvalidInput, match=f"method.{key}"):
        run(**options)


def test_a_latin_hypercube_has_one_point_in_each_slice():
    slices = np.floor(50 * ndtr(latin_hypercube(np.random.default_rng(1), 50, 3)))
    assert (np.arange(50) == np.sort(slices, axis=0).T).all()


def test_representatives_are_distinct_and_follow_the_weights():
    rng = np.random.default_rng(1)
    points = np.array([0.0, 1, 2, 10, 11, 12, 50, 50])[:, None]
    weights = np.array([1.0, 1, 1, 1, 1, 20, 0, 0])
    assert sorted(representatives(points, weights, 2, rng)) == [1, 5]
    assert sorted(representatives(points, weights, 9, rng)) == list(range(7))
