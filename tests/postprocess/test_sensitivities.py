"""Tolerances are four of a figure's own standard errors, which must also be small."""

import numpy as np
import pytest
from scipy import stats

import hpcrel
from tests.postprocess.exact_sensitivities import CASES, table
from tests.support import NORMAL, standard

SAMPLING = ["importance-sampling", "line-sampling", "directional", "subset", "monte-carlo"]
WITH_A_SURROGATE = ["auto", "mls", "meta-is", "unbiased-metamodel"]
WITHOUT_A_CURVE = ["directional", "unbiased-metamodel"]


def by_input(result):
    return {row["input"]: row for row in result.sensitivities}


@pytest.mark.parametrize(
    ("method", "name"),
    [(method, name) for method in WITH_A_SURROGATE + SAMPLING for name in ("linear", "lognormal")]
    + [("importance-sampling", name) for name in ("two-sided", "gamma-gumbel", "uniform-normal")],
)
def test_sensitivities_and_curve_match_the_closed_forms(method, name):
    case = CASES[name]
    result = hpcrel.run(case.inputs, case.formula, method, target_cov=0.1)
    misses = [miss for _, miss in case.misses(result)]
    assert len(misses) == len(case.inputs) * (3 if case.shares else 2)
    assert np.abs(misses).max() < 4
    largest = max(result.sensitivities, key=lambda row: row["share"])
    assert largest["dpf_dstd_error"] < abs(largest["dpf_dstd"]) / 2
    assert sum(row["share"] for row in result.sensitivities) == pytest.approx(1)

    assert (result.curve is None) == (method in WITHOUT_A_CURVE)
    for row in result.curve or ():
        miss = np.log(row["pf"] / case.pf(case.inputs, row["threshold"]))
        assert abs(miss) < np.log(row["high"] / row["low"])
        if not row["threshold"] and "calls_stored_as_totals" not in result.details:
            assert (row["pf"], row["low"], row["high"]) == (result.pf, *result.ci95)


def test_the_error_bars_hold_over_seeds():
    case = CASES["linear"]
    results = [
        hpcrel.run(case.inputs, case.formula, "importance-sampling", seed=seed, target_cov=0.1)
        for seed in range(30)
    ]
    misses = np.array([[miss for _, miss in case.misses(result)] for result in results])
    # Over 30 seeds, the root mean square of one figure's misses scatters by 0.13 about 1.
    assert 0.6 < np.sqrt(np.mean(misses**2)) < 1.3
    assert np.abs(misses.mean(axis=0)).max() < 4 / np.sqrt(len(results))


def test_form_gives_alpha_squared_and_no_error_bar():
    case = CASES["linear"]
    for name, row in by_input(hpcrel.run(case.inputs, case.formula, "form")).items():
        assert row["share"] == pytest.approx(case.shares[name], abs=1e-4)
        assert row["share_error"] is row["dpf_dmean"] is None


def test_a_field_is_one_group_and_has_no_derivatives():
    field = {"field": "normal", "length": 4, "size": 8, "mean": 0, "std": 1}
    inputs = {"a": NORMAL, "f": field | {"correlation_length": 2}}
    depths = np.arange(8) / 2
    variance = np.exp(-np.abs(depths[:, None] - depths) / 2).mean()
    rows = by_input(hpcrel.run(inputs, "4 - a - sum(f)/8", "importance-sampling"))
    assert list(rows) == ["a", "f"]
    assert abs(rows["f"]["share"] - variance / (1 + variance)) < 4 * rows["f"]["share_error"] < 0.1
    assert rows["f"]["dpf_dmean"] is None


def test_only_independent_inputs_have_derivatives():
    options = {"correlation": [("a", "b", 0.5)]}
    result = hpcrel.run(standard("a", "b", "c"), "6 - a - b - c", "importance-sampling", **options)
    rows = by_input(result)
    assert rows["a"]["dpf_dmean"] is rows["b"]["dpf_dstd"] is None
    exact = stats.norm.pdf(3) / 2
    assert abs(rows["c"]["dpf_dmean"] - exact) < 4 * rows["c"]["dpf_dmean_error"] < exact / 2


@pytest.mark.parametrize(
    ("given", "law"),
    [
        (
            table("normal", 3, 1, truncate_above=7),
            lambda m, s: stats.truncnorm(-99, (7 - m) / s, m, s),
        ),
        (table("logistic", 3, 0.6), lambda m, s: stats.logistic(m, s * np.sqrt(3) / np.pi)),
        (table("uniform", 4, 1.2), lambda m, s: stats.uniform(m - s * 3**0.5, s * 12**0.5)),
    ],
)
def test_one_variable_of_another_marginal_is_integrated_closely(given, law):
    (row,) = hpcrel.run({"x": given}, "5.8 - x", "line-sampling").sensitivities
    mean, std, step = given["mean"], given["std"], 1e-5
    for key, (h, k) in {"dpf_dmean": (step, 0), "dpf_dstd": (0, step)}.items():
        exact = (law(mean + h, std + k).sf(5.8) - law(mean - h, std - k).sf(5.8)) / (2 * step)
        assert row[key] == pytest.approx(exact, rel=0.01)


def test_an_exponential_varies_as_a_weibull_distribution():
    """So stretching it, which moves mean and standard deviation alike, is the sum of the two."""
    inputs = {"x": {"distribution": "exponential", "mean": 2}}
    (row,) = hpcrel.run(inputs, "14 - x", "line-sampling").sensitivities
    assert row["dpf_dmean"] + row["dpf_dstd"] == pytest.approx(np.exp(-7) * 14 / 4, rel=0.01)


@pytest.mark.parametrize("method", ["auto", "form", "line-sampling"])
def test_the_failure_point_is_in_physical_units(method):
    inputs = {"R": table("normal", 10, 1.2), "S": table("normal", 4, 1.6)}
    point = hpcrel.run(inputs, "R - S", method).failure_point
    assert point == pytest.approx({"R": 7.84, "S": 7.84}, abs=0.1)


def test_too_few_failures_give_no_sensitivities():
    result = hpcrel.run(standard("a", "b"), "2.4 - a", "monte-carlo", max_calls=300)
    assert result.pf
    assert result.sensitivities is result.curve is None
