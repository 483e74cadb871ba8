import h5py
import numpy as np
import pytest
from scipy.special import ndtr

import hpcrel
from tests.support import NORMAL, ROOT, standard


def parabola(size):
    return {"x1": NORMAL, "y": NORMAL | {"size": size}}


# Depina et al. (2016), eqs. 30 and 33, and the four-branch system; exact values by quadrature.
PROBLEMS = {
    "parabola_2": (parabola(1), "sum(y**2) - x1 + 3", 4.80111e-4),
    "parabola_10": (parabola(9), "sum(y**2) - x1", 7.67938e-4),
    "parabola_100": (parabola(99), "0.1*sum(y**2) - x1 - 4.5", 3.76944e-4),
    "parallel_system": (
        standard("x1", "x2"),
        "max(2 - x2 + exp(-0.1*x1**2) + (0.2*x1)**4, 4.5 - x1*x2)",
        2.42128e-4,
    ),
    "four_branch": (
        standard("x1", "x2"),
        "min(3 + 0.1*(x1 - x2)**2 - abs(x1 + x2)/sqrt(2), 7/sqrt(2) - abs(x1 - x2))",
        2.2228e-3,
    ),
}


@pytest.mark.parametrize(
    ("method", "name"),
    [("mls", name) for name in PROBLEMS]
    + [("line-sampling", name) for name in ("parabola_2", "parallel_system", "four_branch")],
)
def test_the_mean_over_seeds_is_the_exact_value(method, name):
    inputs, formula, exact = PROBLEMS[name]
    seeds = range(1 if name == "parabola_100" else 4)
    results = [hpcrel.run(inputs, formula, method, seed=seed) for seed in seeds]
    assert {result.status for result in results} == {"converged"}
    standard_error = np.linalg.norm([result.cov for result in results]) / len(results)
    assert np.mean([r.pf for r in results]) == pytest.approx(exact, rel=3.5 * standard_error)


def test_the_monopile(tmp_path):
    result = hpcrel.run_job(ROOT / "jobs" / "monopile.toml", out=tmp_path)
    assert result.status == "converged"
    assert result.cov <= 0.05
    assert result.ci95[0] <= 1.761e-10 <= result.ci95[1]
    assert result.calls <= 1200


@pytest.mark.parametrize("method", ["mls", "line-sampling"])
@pytest.mark.parametrize(
    ("direction", "origin"),
    [
        ("gradient", "gradient"),
        ("design-point", "design point"),
        ([3, 4], "given"),
        ([-1, -1], "given"),
        ({"b": 1}, "given"),
    ],
)
def test_any_direction_gives_the_same_probability(method, direction, origin):
    result = hpcrel.run(standard("a", "b"), "3 - 0.6*a - 0.8*b", method, direction=direction)
    assert result.details["direction_from"] == origin
    assert result.pf == pytest.approx(ndtr(-3), rel=4 * result.cov)


@pytest.mark.parametrize(
    ("direction", "message"),
    [
        ("gradiant", "Did you mean 'gradient'"),
        ([1], "needs 2"),
        ([0, 0], "zero"),
        ({"z": 1}, "'z'"),
    ],
)
def test_a_bad_direction_is_refused(direction, message):
    with pytest.raises(hpcrel.InvalidInput, match=f"method.direction: .*{message}"):
        hpcrel.run(standard("a", "b"), "3 - a - b", "mls", direction=direction)


@pytest.mark.parametrize("method", ["mls", "line-sampling"])
def test_a_model_that_only_says_pass_or_fail(method):
    result = hpcrel.run(standard("a", "b"), "where(0.6*a + 0.8*b > 3, -1, 1)", method)
    assert result.pf == pytest.approx(ndtr(-3), rel=4 * result.cov)


class TestEarlierDesign:
    inputs = standard("a", "b")

    def write(self, path, names, g):
        x = np.random.default_rng(0).normal(0, 2, (60, 2))
        with h5py.File(path, "w") as file:
            file["doe/x"], file["doe/g"] = x, g(**dict(zip(names, x.T, strict=True)))
            file["doe/x"].attrs["names"] = names
        return path

    def test_it_saves_calls_and_is_counted(self, tmp_path):
        formula = "3 - a + 0.1*b**2"
        first = hpcrel.run(self.inputs, formula, "mls", out=tmp_path)
        shifted = self.inputs | {"a": NORMAL | {"mean": 0.5}}
        fresh = hpcrel.run(shifted, formula, "mls")
        seeded = hpcrel.run(shifted, formula, "mls", design=tmp_path / "run.h5")
        assert seeded.calls_reused == first.calls
        assert seeded.calls - seeded.calls_reused < fresh.calls
        assert seeded.pf == pytest.approx(fresh.pf, rel=4 * np.hypot(fresh.cov, seeded.cov))

    def test_columns_are_matched_by_name(self, tmp_path):
        design = self.write(tmp_path / "d.h5", ["b", "a"], lambda a, b: 3 - a)
        result = hpcrel.run(self.inputs, "3 - a", "mls", design=design)
        assert result.details["kappa"] == pytest.approx(1, abs=1e-3)

    def test_a_design_of_another_model_is_corrected(self, tmp_path):
        design = self.write(tmp_path / "d.h5", ["a", "b"], lambda a, b: 2.7 - a + 0.1 * b)
        result = hpcrel.run(self.inputs, "3 - a", "mls", design=design)
        assert result.pf == pytest.approx(ndtr(-3), rel=4 * result.cov)

    def test_a_design_without_a_variable_of_the_model_is_refused(self, tmp_path):
        design = self.write(tmp_path / "d.h5", ["a", "c"], lambda a, c: 3 - a)
        with pytest.raises(hpcrel.InvalidInput, match=r"method\.design: .*do not match: b"):
            hpcrel.run(self.inputs, "3 - a - b", "mls", design=design)
