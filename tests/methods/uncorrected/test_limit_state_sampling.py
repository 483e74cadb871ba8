import tomllib

import numpy as np
import pytest
from scipy.special import ndtr
from sklearn.svm import SVC

import hpcrel
from hpcrel.methods.uncorrected.pseudo_density import Chains
from tests.support import ROOT, standard

PLANE = "2 - 0.6*a - 0.8*b"


def run(model=PLANE, names="ab", **options):
    return hpcrel.run(standard(*names), model, "limit-state-sampling", **options)


def test_the_two_layer_pile_from_a_thousand_calls():
    job = tomllib.loads((ROOT / "jobs/two-layer-pile.toml").read_text())
    pile, options = hpcrel.Pile(**job["model"]["pile"]), job["method"]
    method = options.pop("name")
    results = [
        hpcrel.run(job["inputs"], pile, method, seed=seed, target_cov=0.1, **options)
        for seed in range(1, 11)
    ]
    assert {result.calls for result in results} == {1000}
    assert np.median([result.pf for result in results]) == pytest.approx(3.609e-4, rel=0.15)
    assert all("leaves out the surrogate's error" in result.warnings[-1] for result in results)


@pytest.mark.parametrize(
    ("shape", "mean_distance"),
    [
        ("exponential", 1),
        ("gaussian", np.sqrt(2 / np.pi)),
        ("cauchy", np.log(101) / 2 / np.arctan(10)),
        ("triangular", 1 / 3),
        ("uniform", 1 / 2),
    ],
)
def test_chains_sample_the_pseudo_density_inside_the_box(shape, mean_distance):
    rng = np.random.default_rng(1)
    u = rng.uniform(-2, 2, (3000, 2))
    chains = Chains(u, u[:, 0].copy(), shape, width=0.2, step=0.5, box=2)
    for _ in range(200):
        chains.advance(lambda u: u[:, 0], len(u), rng)
    assert np.abs(chains.u).max() <= 2
    assert np.abs(chains.g).mean() == pytest.approx(0.2 * mean_distance, rel=0.07)


@pytest.mark.parametrize(
    "options",
    [
        {"surrogate": "kriging", "train_size": 200},
        {"surrogate": "sklearn.linear_model.LinearRegression", "train_size": 333},
        {"surrogate": SVC(kernel="linear", C=100), "train_size": 400},
        {"shape": "gaussian", "width": 0.1, "step": 0.3, "train_size": 1500},
    ],
)
def test_other_surrogates_and_settings(options):
    result = run(**options)
    assert (result.status, result.calls) == ("converged", options["train_size"])
    assert result.pf == pytest.approx(ndtr(-2), rel=3 * result.cov)
    assert all(result.details[key] == options[key] for key in {"width", "step"} & set(options))


def test_a_pass_or_fail_model():
    result = run("where(a > 2, 0, 1)")
    assert result.status == "converged"
    assert result.pf == pytest.approx(ndtr(-2), rel=3 * result.cov)


def test_too_many_variables_for_knn_end_incomplete():
    result = run("2 - (a + b + c + d + e + f + g + h)/sqrt(8)", "abcdefgh")
    assert result.status == "incomplete"
    assert "wrong near the limit state" in result.warnings[0]


def test_a_box_that_may_hide_failures_ends_incomplete():
    result = run("min(2 - a, 100*(2.4 + a))", "a", box=2.3)
    assert result.status == "incomplete"
    assert "outside the box" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"kernel": "gaussian"}, "kernel"),
        ({"shape": "round"}, "shape"),
        ({"step": 20}, "step"),
        ({"batch": 500}, "batch"),
        ({"surrogate": "kriging", "train_size": 5000}, "train_size"),
    ],
)
def test_options_that_cannot_work_are_errors(options, key):
    with pytest.raises(hpcrel.InvalidInput, match=f"method.{key}"):
        run(**options)
