import pytest
from scipy.special import ndtr

import hpcrel
from hpcrel.methods.uncorrected import ak_mcs
from tests.support import standard

FOUR_BRANCH = (
    "min(3 + 0.1*(a - b)**2 - abs(a + b)/sqrt(2), 7/sqrt(2) - abs(a - b))"  # Pf = 2.2228e-3
)


def run(model, **options):
    return hpcrel.run(standard("a", "b"), model, "ak-mcs", **options)


def assert_right(result, exact):
    assert result.status == "converged", result.warnings
    assert result.pf == pytest.approx(exact, rel=3 * result.cov)


def test_four_branches_take_few_calls_in_whole_batches():
    result = run(FOUR_BRANCH)
    assert_right(result, 2.2228e-3)
    assert result.calls <= 200
    assert result.calls % 8 == 0
    assert result.details["min_u"] >= 2
    assert "leaves out the surrogate's error" in result.warnings[0]


def test_a_first_design_that_sees_only_a_plateau_does_not_stop_the_run():
    assert_right(run("min(1, 10*(2.9 - a))", target_cov=0.15), ndtr(-2.9))


def test_a_second_region_hidden_behind_a_plane_is_found():
    assert_right(run("min(2.5 - a, 20*(2.6 + a))", target_cov=0.1), ndtr(-2.5) + ndtr(-2.6))


def test_one_point_a_round_is_the_method_of_the_paper():
    assert_right(run("2 - a + 0.01*sin(b)", batch=1), ndtr(-2))


def test_a_failure_region_where_g_is_flat_at_zero():
    assert_right(run("max(0, 1.5 - a)"), ndtr(-1.5))


def test_the_run_ends_incomplete_at_the_cap_on_the_population(monkeypatch):
    monkeypatch.setattr(ak_mcs, "MAX_POPULATION", 50_000)
    result = run("3 - a")
    assert (result.status, result.details["samples"]) == ("incomplete", 50_000)
    assert "cap" in result.warnings[0]


def test_the_run_ends_incomplete_at_the_cap_on_the_design(monkeypatch):
    monkeypatch.setattr(ak_mcs, "MAX_LEARNED", 16)
    result = run("1 + sin(9*a) - b")
    assert result.status == "incomplete"
    assert "unsure" in result.warnings[0]


def test_only_kriging_will_do():
    with pytest.raises(hpcrel.InvalidInput, match=r"method\.surrogate"):
        run("3 - a", surrogate="sklearn.svm.SVR")
