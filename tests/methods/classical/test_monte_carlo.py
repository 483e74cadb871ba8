import h5py
import numpy as np
import pytest
from scipy import stats

import hpcrel
from hpcrel.methods.binomial import binomial_estimate
from tests.support import numbers, standard


@pytest.mark.parametrize("failures", [0, 1, 37, 1000])
def test_the_interval_is_the_exact_binomial_one(failures):
    exact = stats.binomtest(failures, 1000).proportion_ci()
    assert binomial_estimate(1000, failures).ci95 == pytest.approx(tuple(exact))


def test_the_reported_cov_is_the_scatter_over_seeds():
    results = [
        hpcrel.run(standard("u"), "1.5 - u", "monte-carlo", seed=seed, batch=512)
        for seed in range(100)
    ]
    ratios = np.array([result.pf for result in results]) / stats.norm.sf(1.5)
    cov = np.mean([result.cov for result in results])
    assert ratios.mean() == pytest.approx(1, abs=4 * cov / 10)
    assert ratios.std(ddof=1) == pytest.approx(cov, rel=4 / np.sqrt(2 * 99))


def test_bulk_samples_are_stored_as_totals_that_resume(tmp_path):
    def run(**options):
        return hpcrel.run(standard("a", "b"), "3 - a", "monte-carlo", **options)

    short = run(out=tmp_path, keep_points=1000, max_calls=50_001)
    result = run(out=tmp_path, keep_points=1000)
    assert (short.calls, result.calls_reused) == (50_001, 50_001)
    assert numbers(result) == numbers(run(keep_points=1000))
    assert result.pf == run(keep_points=10**6).pf
    assert result.details["calls_stored_as_totals"] == result.calls - 1000
    with h5py.File(tmp_path / "run.h5") as file:
        totals, g = file["doe/totals"][:], file["doe/g"][:]
    assert len(g) == 1000
    assert (totals["stop"] - totals["start"]).sum() == result.calls - 1000
    assert totals["failures"].sum() + (g <= 0).sum() == result.details["failures"]


def test_a_failed_call_among_the_totals_is_not_lost():
    model = "where(a > 3, log(-1), 5 - a)"
    with pytest.raises(hpcrel.RunError, match=r"failed at a = 3\."):
        hpcrel.run(standard("a"), model, "monte-carlo", keep_points=0)
    result = hpcrel.run(standard("a"), model, "monte-carlo", keep_points=0, on_error="failure")
    assert result.calls_failed == result.details["failures"]
    assert result.pf == pytest.approx(stats.norm.sf(3), rel=4 * result.cov)
