"""What earlier calls do for the surrogate methods. All the problems are synthetic."""

import h5py
import numpy as np
import pytest
from scipy.special import ndtr

import hpcrel
from tests.support import NORMAL, numbers, standard

INPUTS = standard("a", "b", "c")
TWO_MODES, EXACT = "min(3.5 - a, 20*(3.2 - b))", 1 - ndtr(3.5) * ndtr(3.2)
DEMAND = {"demand": "a + 0.3*b"}


def new_calls(result):
    return result.calls - result.calls_reused


@pytest.fixture(scope="module")
def coarse(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coarse")
    hpcrel.run(INPUTS, "3.5 - a", seed=4, out=folder)
    return folder


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    hpcrel.run(INPUTS, DEMAND, g="3 - demand", out=folder)
    return folder


@pytest.mark.parametrize("seed", range(12, 17))
def test_another_models_safe_points_rule_out_no_mode(coarse, seed):
    result = hpcrel.run(INPUTS, TWO_MODES, seed=seed, design=coarse / "run.h5")
    assert result.status == "converged"
    assert result.pf == pytest.approx(EXACT, rel=4 * result.cov)


def test_hints_are_not_stored_as_this_models_values(coarse, tmp_path):
    result = hpcrel.run(INPUTS, "3 - a - 0.1*b", reuse=coarse, out=tmp_path)
    with h5py.File(tmp_path / "run.h5") as file:
        x, g = file["doe/x"][:], file["doe/g"][:]
    assert g == pytest.approx(3 - x[:, 0] - 0.1 * x[:, 1])
    assert len(g) == new_calls(result) < result.calls


def test_a_table_of_the_same_model_makes_the_job_no_dearer(tmp_path):
    x = np.random.default_rng(0).standard_normal((200, 3))
    table = np.column_stack([x, 3 - x[:, 0] + 0.1 * x[:, 1] ** 2])
    np.savetxt(tmp_path / "old.csv", table, delimiter=",", header="a,b,c,g", comments="")

    def cost(**options):
        runs = (hpcrel.run(INPUTS, "3 - a + 0.1*b**2", seed=s, **options) for s in range(3))
        return np.median([new_calls(result) for result in runs])

    # The probes are drawn at random, and their number scatters by a few.
    assert cost(reuse=tmp_path / "old.csv") <= cost() + 3


def test_hints_of_a_like_model_save_calls_where_the_shape_is_hard_to_learn(tmp_path):
    wavy = "{} - a + 0.5*sin(2.5*b)*cos(1.5*c)"
    hpcrel.run(INPUTS, wavy.format(2.9), out=tmp_path, target_cov=0.02)
    cold, warm = (hpcrel.run(INPUTS, wavy.format(3), seed=2, reuse=r) for r in ([], tmp_path))
    assert new_calls(warm) < new_calls(cold)
    assert warm.pf == pytest.approx(cold.pf, rel=4 * np.hypot(warm.cov, cold.cov))


@pytest.mark.parametrize(("std", "limit"), [(1.1, 3), (1, 3.3)])
def test_a_changed_question_costs_little_more_than_its_tests(first, std, limit, tmp_path):
    job = {
        "inputs": INPUTS | {"a": NORMAL | {"std": std}},
        "model": DEMAND,
        "g": f"{limit} - demand",
    }
    result = hpcrel.run(**job, reuse=first, max_calls=40, out=tmp_path)
    assert result.status == "converged"
    assert result.pf == pytest.approx(ndtr(-limit / np.hypot(std, 0.3)), rel=4 * result.cov)
    assert result.calls_reused == hpcrel.load(first).calls
    assert numbers(hpcrel.run(**job, reuse=first, max_calls=40, out=tmp_path)) == numbers(result)


def test_evidence_gives_one_result_on_every_back_end(first, client):
    job = {"inputs": INPUTS, "model": DEMAND, "g": "3.2 - demand", "reuse": first}
    assert hpcrel.run(**job, client=client) == hpcrel.run(**job)


@pytest.mark.parametrize("method", ["mls", "meta-is", "unbiased-metamodel", "ak-mcs"])
def test_the_other_learners_take_evidence_too(first, method):
    job = {"inputs": INPUTS, "model": DEMAND, "g": "2.8 - demand", "method": method}
    cold, warm = hpcrel.run(**job), hpcrel.run(**job, reuse=first)
    assert warm.pf == pytest.approx(ndtr(-2.8 / np.hypot(1, 0.3)), rel=4 * max(warm.cov, 0.005))
    assert new_calls(warm) < cold.calls


def test_the_modes_of_the_earlier_run_are_kept(tmp_path):
    model = {"margin": "min(3.5 - a, 1000*(3.6 - b), 0.001*(3.7 + c))"}
    cold = hpcrel.run(INPUTS, model, g="margin", out=tmp_path)
    wider = INPUTS | {"a": NORMAL | {"std": 1.05}}
    warm = hpcrel.run(wider, model, g="margin", reuse=tmp_path)
    exact = 1 - ndtr(3.5 / 1.05) * ndtr(3.6) * ndtr(3.7)
    assert warm.pf == pytest.approx(exact, rel=4 * warm.cov)
    assert new_calls(warm) <= cold.calls
