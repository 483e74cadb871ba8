"""What every registered method owes its users, and the inputs that trip other tools up."""

import math

import h5py
import numpy as np
import pytest
from scipy.special import ndtr

import hpcrel
from hpcrel.methods.registry import METHODS
from tests.support import NORMAL, numbers, standard

CURVED = "2.5 - a + 0.1*b**2"

pytestmark = pytest.mark.parametrize("method", METHODS)
# A second, idle variable takes the line methods off their one-variable path.
in_one_and_two_variables = pytest.mark.parametrize("names", [("u",), ("u", "idle")])


def assert_right(result, exact):
    assert result.status == "converged", result.warnings
    assert result.pf == pytest.approx(exact, rel=4 * result.cov)
    assert result.ci95[0] <= result.pf <= result.ci95[1]


def nan_past(u, **_):
    return math.nan if u > 2.5 else 2 - u


def stored(folder):
    with h5py.File(folder / "run.h5") as file:
        return file["doe/x"][:], file["doe/g"][:]


def test_every_call_is_counted_and_stored(method, tmp_path):
    seen = []

    def g(a, b):
        seen.append((a, b))
        return 1.5 - a + 0.1 * b * b

    result = hpcrel.run(standard("a", "b"), g, method, out=tmp_path)
    x, values = stored(tmp_path)
    assert result.calls == len(seen) == len(set(seen)) == len(x)
    assert sorted(seen) == sorted(map(tuple, x.tolist()))
    assert values == pytest.approx(1.5 - x[:, 0] + 0.1 * x[:, 1] ** 2)


def test_a_finished_run_is_replayed_without_a_call(method, tmp_path):
    first, again = (hpcrel.run(standard("a", "b"), CURVED, method, out=tmp_path) for _ in "12")
    assert numbers(again) == numbers(first)
    assert (first.calls_reused, again.calls_reused) == (0, first.calls)


def test_a_larger_budget_continues_with_the_same_first_samples(method, tmp_path):
    def run(folder, **budget):
        return hpcrel.run(standard("a", "b"), CURVED, method, out=tmp_path / folder, **budget)

    whole = run("whole")
    points = set(map(tuple, stored(tmp_path / "whole")[0].tolist()))
    spent = 0
    for budget in (1, whole.calls // 3, 2 * whole.calls // 3):
        short = run("steps", max_calls=budget)
        assert (short.status, short.calls_reused) == ("incomplete", spent)
        assert spent <= short.calls <= budget
        assert "max_calls" in short.warnings[0]
        assert points >= set(map(tuple, stored(tmp_path / "steps")[0].tolist()))
        spent = short.calls
    finished = run("steps")
    assert finished.calls_reused == spent > 0
    assert numbers(finished) == numbers(whole)


def test_a_tighter_target_continues_the_run(method, tmp_path):
    inputs = standard("a", "b")
    loose = hpcrel.run(inputs, CURVED, method, target_cov=0.1, out=tmp_path)
    tight = hpcrel.run(inputs, CURVED, method, target_cov=0.025, out=tmp_path)
    assert tight.calls_reused == loose.calls
    assert tight.cov <= 0.025
    assert numbers(tight) == numbers(hpcrel.run(inputs, CURVED, method, target_cov=0.025))


@in_one_and_two_variables
def test_nan_stops_the_run_and_shows_the_point(method, names):
    with pytest.raises(hpcrel.RunError, match=r"failed at u = .*returned nan") as error:
        hpcrel.run(standard(*names), nan_past, method)
    assert float(str(error.value).split("u = ")[1].split(":")[0].split(",")[0]) > 2.5


@in_one_and_two_variables
def test_nan_counted_as_failure_is_never_safe(method, names):
    result = hpcrel.run(standard(*names), nan_past, method, on_error="failure")
    assert_right(result, ndtr(-2))
    assert result.calls_failed > 0
    assert any("count as failures" in warning for warning in result.warnings)


@in_one_and_two_variables
def test_a_model_that_cannot_fail_gives_no_number(method, names):
    result = hpcrel.run(standard(*names), "1 + u**2", method)
    assert (result.status, result.pf, result.cov, result.beta) == ("incomplete", None, None, None)
    assert any("No failure found" in warning for warning in result.warnings)


@in_one_and_two_variables
def test_a_model_that_always_fails_gives_one(method, names):
    result = hpcrel.run(standard(*names), "u - 5000", method)
    assert (result.status, result.pf, result.beta) == ("converged", 1, None)


@in_one_and_two_variables
def test_a_failing_mean_point_gives_a_negative_beta(method, names):
    result = hpcrel.run(standard(*names), "-1 - u", method)
    assert_right(result, ndtr(1))
    assert result.beta < 0


def test_a_power_of_a_negative_number_names_the_point(method):
    inputs = {"x": NORMAL | {"mean": 2}, "y": NORMAL}
    for model in ("x**1.5 - 0.2 + 0.01*y", lambda x, y: x**1.5 - 0.2 + 0.01 * y):
        with pytest.raises(hpcrel.RunError, match="failed at x = -"):
            hpcrel.run(inputs, model, method)


@pytest.mark.parametrize("policy", ["stop", "retry", "failure"])
def test_the_first_call_fails_like_any_other(method, policy):
    calls = []

    def g(a, b):
        calls.append(a)
        if len(calls) == 1:
            raise OSError("no licence")
        return 1.5 - a + 0.1 * b

    def run(**options):
        return hpcrel.run(standard("a", "b"), g, method, **options)

    if policy == "stop":
        with pytest.raises(hpcrel.RunError, match=r"failed at a = .*OSError: no licence"):
            run()
        assert len(calls) == 1
    elif policy == "retry":
        retried = run(retries=1)
        assert (retried.calls_failed, retried.calls) == (1, len(calls) - 1)
        assert retried.pf == run().pf
    else:
        result = run(on_error="failure")
        assert result.calls_failed == 1
        assert result.status == "incomplete" or result.ci95[1] > 0.9 * ndtr(-1.5 / 1.005)


def test_a_narrow_intersection_is_right_or_incomplete(method):
    result = hpcrel.run(standard("a", "b"), "max(2 - a, a - 2.05, 1 - b)", method)
    if result.status != "incomplete":
        assert_right(result, (ndtr(-2) - ndtr(-2.05)) * ndtr(-1))


def test_an_option_of_no_use_is_an_error(method):
    with pytest.raises(hpcrel.InvalidInput, match=r"method\.max_call: .*Did you mean 'max_calls'"):
        hpcrel.run(standard("u"), "3 - u", method, max_call=5)
    foreign = {"min_lines": 50} if method == "monte-carlo" else {"keep_points": 5}
    with pytest.raises(hpcrel.InvalidInput, match="unknown key"):
        hpcrel.run(standard("u"), "3 - u", method, **foreign)


def test_the_scale_of_g_does_not_matter(method):
    results = [hpcrel.run(standard("a", "b"), f"{s}*({CURVED})", method) for s in (1e-12, 1e12)]
    t = np.linspace(-8, 8, 4001)
    exact = np.average(ndtr(-2.5 - 0.1 * t**2), weights=np.exp(-(t**2) / 2))
    for result in results:
        assert_right(result, exact)
