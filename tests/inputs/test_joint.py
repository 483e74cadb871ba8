import json
import subprocess
import sys

import cloudpickle
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from hpcrel.inputs import Inputs, Variable

pytestmark = pytest.mark.filterwarnings("error")

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
SOIL = {"field": "lognormal", "length": 9, "mean": 5, "cov": 0.4, "correlation_length": 3}
MIXED = Inputs(
    {
        "short": SOIL | {"size": 9, "expansion": "kl", "terms": 4},
        "H": {"distribution": "gumbel", "mean": 2500, "cov": 0.1},
        "c": 3,
        "v": Variable(distribution="lognormal", mean=1, std=0.2, size=3),
        "w": {"distribution": "weibull", "shape": 2, "scale": 1},
        "su": SOIL | {"size": 37},
        "g": stats.gamma(3),
        "b": stats.beta(2, 3),
        "f": stats.fisk(4),
        "p": stats.invweibull(2),
        "cut": NORMAL | {"truncate_below": 0},
        "résistance": {"distribution": "gumbel", "loc": 1, "scale": 2},
    },
    [["H", "v[2]", 0.5], ["w", "H", -0.3], ["cut", "g", 0.4]],
)


def test_layout():
    inputs = Inputs(
        {
            "f": SOIL | {"size": 3, "expansion": "kl", "terms": 2},
            "c": [4, 5],
            "H": NORMAL,
            "v": NORMAL | {"size": 1},
            "k": {"distribution": "constant", "value": 7},
        }
    )
    assert inputs.dimension == 4
    assert inputs.names == ("f[0]", "f[1]", "f[2]", "H", "v[0]")
    assert inputs.normal_slices == {"f": slice(0, 2), "H": slice(2, 3), "v": slice(3, 4)}
    assert inputs.shapes == {"f": (3,), "c": (2,), "H": (), "v": (1,), "k": ()}
    values = inputs.split(np.arange(10).reshape(2, 5))
    assert {name: value.tolist() for name, value in values.items()} == {
        "f": [[0, 1, 2], [5, 6, 7]],
        "c": [[4, 5], [4, 5]],
        "H": [3, 8],
        "v": [[4], [9]],
        "k": [7, 7],
    }
    with pytest.raises(ValueError, match=r"\(n, 4\)"):
        inputs.to_physical(np.zeros((2, 5)))


def test_an_empty_batch():
    assert MIXED.to_normal(MIXED.to_physical(np.empty((0, MIXED.dimension)))).size == 0


@given(seed=st.integers(0, 2**32), n=st.integers(1, 70), spread=st.sampled_from([1, 3]))
def test_a_row_has_the_same_bits_in_any_batch(seed, n, spread):
    rng = np.random.default_rng(seed)
    u = spread * rng.standard_normal((n, MIXED.dimension))
    x, row = MIXED.to_physical(u), rng.integers(n)
    assert MIXED.to_physical(u[row]).tobytes() == x[row].tobytes()
    assert MIXED.to_physical(u[row:]).tobytes() == x[row:].tobytes()
    assert MIXED.to_physical(np.asfortranarray(u)[::-1]).tobytes() == x[::-1].tobytes()


@given(seed=st.integers(0, 2**32))
def test_round_trip(seed):
    u = 1.5 * np.random.default_rng(seed).standard_normal((4, MIXED.dimension))
    np.testing.assert_allclose(MIXED.to_normal(MIXED.to_physical(u)), u, atol=1e-7)


def test_a_pickled_copy_gives_the_same_bits():
    u = 3 * np.random.default_rng(0).standard_normal((20, MIXED.dimension))
    x = MIXED.to_physical(u)
    copy = cloudpickle.loads(cloudpickle.dumps(MIXED))
    assert copy.to_physical(u).tobytes() == x.tobytes()
    assert copy.describe() == MIXED.describe()


def test_samples_have_the_pearson_correlation():
    n = 40_000
    x = MIXED.to_physical(np.random.default_rng(3).standard_normal((n, MIXED.dimension)))
    standard = dict(zip(MIXED.names, stats.zscore(x).T, strict=True))
    for a, b, rho in [("H", "v[2]", 0.5), ("H", "w", -0.3), ("cut", "g", 0.4), ("w", "v[2]", 0)]:
        a, b = standard[a], standard[b]
        influence = a * b - rho * (a**2 + b**2) / 2
        assert np.mean(a * b) == pytest.approx(rho, abs=4 * influence.std() / np.sqrt(n))


@pytest.mark.parametrize(
    ("frozen", "gaussian"),
    [
        (stats.norm(3, 2), -0.3),
        (stats.uniform(), 2 * np.sin(-0.3 * np.pi / 6)),
        (stats.lognorm(1), np.log1p(-0.3 * np.expm1(1))),
    ],
)
def test_the_gaussian_correlation_has_its_closed_form(frozen, gaussian):
    inputs = Inputs({"x": Variable(distribution=frozen, size=2)}, [("x[1]", "x[0]", -0.3)])
    z = special.ndtri(frozen.cdf(inputs.to_physical([1.0, 0.0])))
    assert z == pytest.approx([1, gaussian], abs=1e-10)


def described(spec, correlation=()):
    description = Inputs({"a": spec, "b": NORMAL}, correlation).describe()
    return json.dumps(description, sort_keys=True, allow_nan=False)


def test_the_description_is_what_was_given():
    load = {"cov": 0.1, "mean": 2500, "distribution": "Gumbel"}
    assert Inputs({"c": 2, "b": NORMAL, "a": load}, [["b", "a", 0.5]]).describe() == {
        "inputs.c": {"distribution": "constant", "value": 2},
        "inputs.b": NORMAL | {"position": 0},
        "inputs.a": {"distribution": "gumbel", "mean": 2500, "cov": 0.1, "position": 1},
        "correlation": [["a", "b", 0.5]],
    }


def test_the_description_ignores_spelling():
    assert described({"distribution": "Log_Normal", "log_mean": 2, "log_std": 1}) == described(
        Variable(log_std=1.0, log_mean=np.float64(2), distribution="lognormal")
    )
    assert described(stats.t(3, 0, 2)) == described(stats.t(df=3.0, scale=2))
    assert described(SOIL | {"size": 4}) == described(SOIL | {"size": 4, "length": 9.0})
    assert described(NORMAL, [["a", "b", 0]]) == described(NORMAL)


def power_law(exponent):
    class Power(stats.rv_continuous):
        def _cdf(self, x):
            return x**exponent

    return Power(a=0, b=1)


def test_the_description_changes_with_the_distribution():
    def specs():
        return [
            NORMAL,
            NORMAL | {"size": 2},
            NORMAL | {"truncate_above": 9},
            1,
            stats.t(3),
            stats.t(4),
            stats.truncnorm(0, np.inf),
            stats.rv_histogram(([1, 2], [0, 1, 3]), density=True),
            stats.rv_histogram(([1, 2], [0, 1, 3]), density=False),
            stats.rv_histogram(([1, 2 + 1e-12], [0, 1, 3]), density=False),
            power_law(2),
            power_law(2.001),
            SOIL | {"size": 4},
            SOIL | {"size": 4, "correlation": "gaussian"},
        ]

    texts = [described(spec) for spec in specs()]
    assert texts == [described(spec) for spec in specs()]
    assert len({*texts, described(NORMAL, [["a", "b", 0.1]])}) == len(texts) + 1


def test_independent_common_inputs_load_no_heavy_library():
    script = """
import sys
from hpcrel.inputs import Inputs
names = "normal lognormal gumbel weibull uniform exponential gamma beta rayleigh".split()
table = dict(mean=0.5, std=0.1, truncate_below=0.3)
inputs = Inputs({name: dict(table, distribution=name) for name in names})
inputs.to_normal(inputs.to_physical([[0.0] * 9]))
assert not {"numba", "scipy.stats"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
