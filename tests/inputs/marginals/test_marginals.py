import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from hpcrel.inputs import Inputs, Variable
from hpcrel.inputs.marginals.quadrature import mean_of

pytestmark = pytest.mark.filterwarnings("error")


def table(distribution, **parameters):
    return {"distribution": distribution, **parameters}


def physical(spec, u):
    return Inputs({"x": spec}).to_physical(np.reshape(u, (-1, 1)))[:, 0]


class Logistic(stats.rv_continuous):
    """Has no `_sf`, so scipy forms 1 - cdf."""

    def _pdf(self, x):
        return special.expit(x) * special.expit(-x)

    def _cdf(self, x):
        return special.expit(x)

    def _ppf(self, q):
        return special.logit(q)


EQUIVALENTS = [
    (table("Normal", mean=-10, cov=0.2), stats.norm(-10, 2)),
    (table("log-normal", log_mean=1, log_std=0.5), stats.lognorm(0.5, scale=math.e)),
    (table("lognormal", log_mean=0, log_std=2, loc=-3), stats.lognorm(2, -3)),
    (table("gumbel", loc=3, scale=2), stats.gumbel_r(3, 2)),
    (table("weibull", shape=0.7, scale=3), stats.weibull_min(0.7, scale=3)),
    (table("weibull", shape=12, scale=3, loc=1), stats.weibull_min(12, 1, 3)),
    (table("uniform", lower=-4, upper=0), stats.uniform(-4, 4)),
    (table("uniform", loc=1, scale=2), stats.uniform(1, 2)),
    (table("exponential", rate=4), stats.expon(scale=0.25)),
    (table("exponential", mean=3, loc=1), stats.expon(1, 2)),
    (table("rayleigh", scale=2), stats.rayleigh(scale=2)),
    (table("rayleigh", mean=math.sqrt(math.pi / 2)), stats.rayleigh()),
    (table("gamma", shape=0.5, rate=2), stats.gamma(0.5, scale=0.5)),
    (table("gamma", a=400, scale=2), stats.gamma(400, scale=2)),
    (table("beta", a=2, b=5, lower=-3, upper=0), stats.beta(2, 5, -3, 3)),
    (table("beta", a=0.5, b=3000), stats.beta(0.5, 3000)),
    (table("t", df=5, scale=2), stats.t(5, scale=2)),
    (table("Gumbel_L", loc=1), stats.gumbel_l(1)),
    (table("normal", mean=1, std=1, truncate_below=0), stats.truncnorm(-1, np.inf, 1)),
    (table("normal", mean=0, std=1, truncate_above=-45), stats.truncnorm(-np.inf, -45)),
    (table("norm", truncate_below=10, truncate_above=10.5), stats.truncnorm(10, 10.5)),
    (table("exponential", rate=1, truncate_below=900), stats.expon(900)),
    (table("exponential", rate=1, truncate_above=2), stats.truncexpon(2)),
    (table("uniform", lower=0, upper=4, truncate_below=-1, truncate_above=1), stats.uniform()),
    (table("pareto", b=3, truncate_below=1e6), stats.pareto(3, scale=1e6)),
]
HARD_TAILS = [
    table("gumbel", mean=1, std=2, truncate_below=0),
    table("gumbel", loc=0, scale=1, truncate_above=-5),
    table("lognormal", mean=1, cov=0.3, loc=-1, truncate_above=0),
    table("weibull", shape=2, scale=1, loc=-1, truncate_below=0),
    table("gamma", shape=3, scale=1, loc=-100, truncate_below=0),
    table("beta", a=2, b=3, lower=-1, upper=1, truncate_below=0),
    table("normal", mean=-40, std=1, truncate_below=0),
    table("normal", mean=1, std=1, truncate_below=0, truncate_above=1e-6),
    table("t", df=3, truncate_below=0),
    table("halfnorm"),
    table("fisk", c=3),
    table("weibull_max", c=2),
    table("triang", c=0.3),
    stats.f(5, 9),
    stats.pearson3(0.5),
    stats.rv_histogram(([1, 3, 2], [0, 1, 2, 4]), density=False),
    Logistic(),
]
ALL = [spec for spec, _ in EQUIVALENTS] + HARD_TAILS


@pytest.mark.parametrize(("spec", "frozen"), EQUIVALENTS)
def test_quantiles_are_scipys(spec, frozen):
    u = np.linspace(-4, 4, 17)
    expected = frozen.ppf(special.ndtr(u))
    assert physical(spec, u) == pytest.approx(expected, rel=1e-8, abs=1e-12)
    assert physical(frozen, u) == pytest.approx(expected, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "fixed", "frozen"),
    [
        ("lognormal", {}, stats.lognorm(0.5, scale=3)),
        ("lognormal", {"loc": -9}, stats.lognorm(0.5, -9, 3)),
        ("gumbel", {}, stats.gumbel_r(-30, 2)),
        ("weibull", {}, stats.weibull_min(0.4, scale=3)),
        ("weibull", {"loc": 1}, stats.weibull_min(40, 1, 3)),
        ("uniform", {}, stats.uniform(2, 5)),
        ("exponential", {}, stats.expon(2, 5)),
        ("rayleigh", {}, stats.rayleigh(2, 5)),
        ("gamma", {}, stats.gamma(3, scale=2)),
        ("beta", {"lower": 2, "upper": 7}, stats.beta(2, 0.7, 2, 5)),
        ("logistic", {}, stats.logistic(2, 5)),
        ("genextreme", {"c": 0.1}, stats.genextreme(0.1, 2, 5)),
    ],
)
def test_moments_give_the_same_distribution_as_parameters(name, fixed, frozen):
    u = np.linspace(-4, 4, 9)
    for spread in ({"std": frozen.std()}, {"cov": frozen.std() / abs(frozen.mean())}):
        spec = table(name, mean=frozen.mean(), **spread, **fixed)
        assert physical(spec, u) == pytest.approx(frozen.ppf(special.ndtr(u)), rel=1e-9)


def test_far_tails_have_their_exact_values():
    gumbel = physical(table("gumbel", loc=0, scale=1), [9, 37, 100])
    assert gumbel[0] == pytest.approx(43.63, abs=0.005)
    assert gumbel == pytest.approx(-special.log_ndtr([-9, -37, -100]), rel=1e-14)
    tail = special.ndtr(-10)
    assert physical(Logistic(), [10, 30]) == pytest.approx(-special.log_ndtr([-10, -30]), rel=1e-9)
    assert physical(table("halfnorm"), -10) / tail == pytest.approx(math.sqrt(math.pi / 2))
    cut = table("normal", mean=1, std=1, truncate_below=0)
    assert physical(cut, -10) / tail == pytest.approx(special.ndtr(1) / stats.norm.pdf(1))


@pytest.mark.parametrize("spec", ALL, ids=range(len(ALL)))
def test_round_trip_to_ten_wherever_doubles_tell_values_apart(spec):
    inputs = Inputs({"x": spec})
    u = np.linspace(-10, 10, 161)[:, None]
    x = inputs.to_physical(u)
    rounding = 8 * np.abs(np.spacing(x))
    least = np.nan_to_num(inputs.to_normal(x - rounding), nan=-np.inf)
    most = np.nan_to_num(inputs.to_normal(x + rounding), nan=np.inf)
    assert (least - 1e-7 <= u).all()
    assert (u <= most + 1e-7).all()
    assert inputs.to_normal(x[64:97]) == pytest.approx(u[64:97], abs=1e-7)


@pytest.mark.parametrize("spec", ALL, ids=range(len(ALL)))
def test_finite_and_monotonic_to_37(spec):
    x = physical(spec, np.linspace(-37, 37, 297))
    assert np.isfinite(x).all()
    assert (np.diff(x) >= 0).all()


@given(
    name=st.sampled_from(["normal", "lognormal", "gumbel", "weibull", "gamma"]),
    mean=st.floats(1e-6, 1e9),
    cov=st.floats(0.01, 1.5),
    u=st.floats(-10, 10),
    step=st.floats(1e-6, 1),
)
def test_any_moments_round_trip_and_keep_order(name, mean, cov, u, step):
    inputs = Inputs({"x": Variable(distribution=name, mean=mean, cov=cov)})
    x = inputs.to_physical([[u], [u + step]])
    assert x[0, 0] < x[1, 0]
    assert inputs.to_normal(x)[0, 0] == pytest.approx(u, abs=1e-8)
    assert mean_of(inputs.variables["x"].marginal()) == pytest.approx(mean, rel=1e-12)


def test_values_outside_the_support_are_not_finite():
    cut = table("normal", mean=0, std=1, truncate_below=0)
    names = ["lognormal", "weibull", "gamma", "beta", "uniform", "halfnorm"]
    inputs = Inputs({name: table(name, mean=0.5, std=0.1) for name in names} | {"cut": cut})
    assert not np.isfinite(inputs.to_normal(np.full((1, 7), -1.0))).any()
