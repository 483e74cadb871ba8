"""Repeats, and the catalogue of problems."""

import numpy as np
import pytest

import hpcrel
from tests.support import mpirun, numbers, run_command, run_json, standard


def test_the_summary_is_that_of_the_single_runs():
    def run(**options):
        return hpcrel.run(standard("u"), "1 - u", "monte-carlo", target_cov=0.1, **options)

    singles = [run(seed=seed) for seed in range(5, 15)]
    pf = np.array([single.pf for single in singles])
    result = run(seed=5, repeats=10, exact_pf=0.17)
    assert result.pf == pytest.approx(pf.mean())
    assert result.cov == pytest.approx(pf.std(ddof=1) / pf.mean() / np.sqrt(10))
    assert result.calls == sum(single.calls for single in singles)
    assert result.details["scatter"] == pytest.approx(pf.std(ddof=1) / pf.mean())
    assert result.details["reported_cov"] == pytest.approx(0.1, rel=0.1)
    assert result.details["coverage"] == np.mean([s.ci95[0] <= 0.17 <= s.ci95[1] for s in singles])


def test_repeats_run_in_parallel_and_more_of_them_continue(tmp_path):
    command = ["run", "rackwitz_2", "--method", "line-sampling", "--repeats"]
    few = run_json(*command, 3, cwd=tmp_path)
    more = run_json(*command, 6, cwd=tmp_path, prefix=mpirun(3))
    assert more["calls_reused"] == few["calls"]
    fresh = hpcrel.run_job("rackwitz_2", "line-sampling", repeats=6, out=tmp_path / "fresh")
    assert numbers(more) == numbers(fresh)
    folder = tmp_path / "rackwitz_2-line-sampling-repeats.run"
    assert hpcrel.load(folder / "seed-6").pf == more["details"]["runs"][5]["pf"]
    assert "exact pf     0.004923" in run_command("status", folder).stdout


def test_runs_that_do_not_converge_are_counted():
    result = hpcrel.run(standard("u"), "1 + u**2", "line-sampling", repeats=2)
    assert (result.status, result.pf, result.details["converged"]) == ("incomplete", None, 0)


def test_a_mean_that_leaves_out_runs_without_failures_has_no_error_bar():
    result = hpcrel.run(standard("u"), "3 - u", "monte-carlo", max_calls=400, repeats=20)
    found = [run["pf"] for run in result.details["runs"] if run["pf"]]
    assert 1 < len(found) < 20
    assert (result.cov, result.ci95) == (None, None)
    assert f"mean of the {len(found)} runs" in result.warnings[-1]


def test_the_catalogue_holds_the_reference_problems(reference):
    listed = run_json("problems")
    assert listed == hpcrel.problems()
    for problem in reference("problems.json"):
        ours = listed[problem["name"]]
        assert ours["exact_pf"] == problem["pf"]
        assert ours["model"]["formula"].split() == problem["limit_state"].split()
        assert [{"name": n, **table} for n, table in ours["inputs"].items()] == problem["variables"]


def test_a_job_file_can_name_a_problem(tmp_path):
    job = tmp_path / "job.toml"
    job.write_text('problem = "oscillator"\n[method]\nname = "monte-carlo"\n')
    result = hpcrel.run_job(job)
    assert result.pf == pytest.approx(0.0285956, rel=4 * result.cov)
    job.write_text('problem = "oscilator"')
    with pytest.raises(hpcrel.InvalidInput, match="Did you mean 'oscillator'"):
        hpcrel.run_job(job)
