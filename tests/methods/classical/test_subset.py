import numpy as np
import pytest
from scipy.special import ndtr

import hpcrel
from hpcrel.job.catalogue import problems
from tests.support import standard

PROBLEMS = problems()


def solve(name, **options):
    problem = PROBLEMS[name]
    return hpcrel.run(problem["inputs"], problem["model"]["formula"], "subset", **options)


@pytest.mark.parametrize("name", ["four_branch", "two_dof_15"])
def test_the_mean_is_exact_and_the_cov_is_the_scatter(name):
    seeds = 40
    results = [solve(name, seed=seed, target_cov=0.01, max_calls=12_000) for seed in range(seeds)]
    ratios = np.array([result.pf for result in results]) / PROBLEMS[name]["exact_pf"]
    cov = np.sqrt(np.mean([result.cov**2 for result in results]))
    assert ratios.mean() == pytest.approx(1, abs=4 * cov / np.sqrt(seeds))
    assert ratios.std(ddof=1) == pytest.approx(cov, rel=4 / np.sqrt(2 * seeds))


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        ("where(a > 2, -1, 1)", ndtr(-2)),
        ("min(1, 3 - a)", ndtr(-3)),
        ("where(a > 3, -1, where(a > 2, 1, where(a > 1, 2, 3)))", ndtr(-3)),
        ("7 - a", ndtr(-7)),
    ],
)
def test_plateaus_and_far_tails(formula, exact):
    result = hpcrel.run(standard("a", "b"), formula, "subset", target_cov=0.1)
    assert result.status == "converged"
    assert result.pf == pytest.approx(exact, rel=4 * result.cov, abs=0)


def test_a_mode_that_the_chains_cannot_reach_is_incomplete():
    formula = "where(a < -5, -1, 5 - a)"
    result = hpcrel.run(standard("a", "b"), formula, "subset", target_cov=0.2, max_calls=100_000)
    assert result.status == "incomplete"
    assert any("no chain has reached" in warning for warning in result.warnings)


def test_a_budget_for_the_pilot_alone_gives_no_error_bar():
    result = solve("four_branch", max_calls=3500)
    assert (result.status, result.cov) == ("incomplete", None)
    assert result.pf > 0
