"""The pile's answers: against OpenSees, closed forms and statics."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

from hpcrel.models.pile import Pile, solver

STEEL_IN_CLAY = {
    "length": 30,
    "youngs_modulus": 2.1e8,
    "load": "H",
    "load_height": 30,
    "unit_weight": 18,
    "j": 0.25,
    "eps50": 0.005,
    "max_stress": 235_000,
}
MONOPILE = STEEL_IN_CLAY | {"diameter": 5, "wall": 0.05, "elements": 40, "su": "su"}
TWO_LAYERS = STEEL_IN_CLAY | {
    "diameter": 3.86,
    "wall": 0.04,
    "elements": 30,
    "layers": [{"thickness": 15, "su": "upper"}, {"thickness": 15, "su": "lower"}],
}
MID_DEPTHS = (np.arange(40) + 0.5) * 0.75
MEAN_SU = 50 + 3 * MID_DEPTHS
PLATEAU = {"y_over_y50": [0, 0.1, 1, 2, 5], "p_over_pu": [0, 0.05, 0.05, 0.8, 1.3]}
CURVES = pytest.mark.parametrize("curve", ["soft-clay", "matlock", PLATEAU], ids=str)


def loaded(pile, share, **values):
    """The values, with H at this share of each pile's collapse load."""
    ones = np.ones(len(next(iter(values.values()))))
    return values | {"H": share * pile.response(values | {"H": 0 * ones}).collapse_load}


def random_su(count):
    return MEAN_SU * np.random.default_rng(0).lognormal(0, 0.4, (count, 40))


def two_layer_g(load, **changes):
    values = {"H": np.array([load]), "upper": np.array([25.0]), "lower": np.array([50.0])}
    return Pile(**TWO_LAYERS | changes).evaluate(values)[0]


@pytest.mark.parametrize("profile", range(3))
@pytest.mark.parametrize("load", range(3))
def test_matches_opensees(reference, profile, load):
    case = reference("pile-cases.json")["cases"][profile]
    result = case["results"][load]
    shape = {"diameter": case["diameter_m"], "wall": case["wall_m"], "elements": case["n_elements"]}
    found = Pile(**MONOPILE | shape).response({"H": result["H_kN"], "su": case["su_kPa"]})
    assert_allclose(found.deflection[0, 0], result["openseespy"]["head_deflection_m"], rtol=1e-8)
    assert_allclose(np.abs(found.moment).max(), result["openseespy"]["max_moment_kNm"], rtol=1e-8)
    assert_allclose(found.collapse_load, case["collapse_load_kN"], rtol=1e-12)


@pytest.mark.parametrize(
    ("section", "millimetres", "moment", "inertia"),
    [
        ("thin-wall", 34.0162, 83_124.6, np.pi * 2.5**3 * 0.05),
        ("tube", 34.5783, 83_094.3, np.pi * (5**4 - 4.9**4) / 64),
    ],
)
def test_monopile_at_the_means(section, millimetres, moment, inertia):
    pile, values = Pile(**MONOPILE, section=section), {"H": np.array([2500]), "su": MEAN_SU[None]}
    found = pile.response(values)
    assert_allclose(1000 * found.deflection[0, 0], millimetres, atol=5e-5, rtol=0)
    assert_allclose(found.moment.max(), moment, atol=0.05, rtol=0)
    assert_allclose(pile.evaluate(values), 1 - moment * 2.5 / inertia / 235_000, rtol=1e-6)


def test_two_layer_pile_at_the_means():
    found = Pile(**TWO_LAYERS).response({"H": 2685, "upper": 25, "lower": 50})
    assert_allclose(1000 * found.deflection[0, 0], 233.3785, atol=5e-5, rtol=0)
    assert_allclose(found.moment.max(), 90_465.2, atol=0.05, rtol=0)
    assert_allclose(found.collapse_load, 4642.3, atol=0.05, rtol=0)
    yield_moment = 235_000 * np.pi * (3.86**4 - 3.78**4) / 64 / 1.93
    assert_allclose(two_layer_g(2685), 1 - 90_465.15375 / yield_moment, rtol=1e-8)
    assert_allclose(two_layer_g(4400, max_stress=1e7), 4642.317843 / 4400 - 1, rtol=1e-8)


def test_no_equilibrium_is_failure():
    assert_allclose(two_layer_g(10_000), 4642.317843 / 10_000 - 1, rtol=1e-9)
    found = Pile(**TWO_LAYERS).response({"H": 10_000, "upper": 25, "lower": 50})
    assert np.isnan([found.deflection, found.rotation, found.moment]).all()
    assert_allclose(found.collapse_factor, 0.4642317843)


def test_converges_to_a_long_beam_on_elastic_springs():
    # The overburden makes pu = 9 su D everywhere, and the table is straight far enough.
    su, diameter, wall, load, moment = 50, 0.5, 0.02, 40, 25
    springs = 9 * su * diameter / (2.5 * 0.01 * diameter)
    rigidity = 2.1e8 * np.pi * (diameter**4 - (diameter - 2 * wall) ** 4) / 64
    b = (springs / (4 * rigidity)) ** 0.25

    def errors(elements):
        found = Pile(
            **{"length": 60, "diameter": diameter, "wall": wall, "youngs_modulus": 2.1e8},
            **{"su": su, "unit_weight": 1e9, "j": 0, "eps50": 0.01, "load": load, "moment": moment},
            elements=elements,
            curve={"y_over_y50": [0, 10], "p_over_pu": [0, 10]},
        ).response()
        decay, cos, sin = np.exp(-b * found.depth), np.cos(b * found.depth), np.sin(b * found.depth)
        exact = {
            "deflection": 2 * b / springs * decay * (load * cos + moment * b * (cos - sin)),
            "rotation": 2 * b * b / springs * decay * (load * (cos + sin) + 2 * moment * b * cos),
            "moment": decay * (load / b * sin + moment * (cos + sin)),
        }
        return np.array([np.abs(getattr(found, k) - x).max() / x.max() for k, x in exact.items()])

    assert_allclose(errors(200) / errors(400), 4, rtol=0.02)
    assert errors(5000).max() < 2e-5


@CURVES
@pytest.mark.parametrize("share", [0.01, 0.5, 0.9999])
def test_profiles_satisfy_statics_the_curve_and_the_beam(curve, share):
    pile, su, h = Pile(**MONOPILE, curve=curve), random_su(300), 0.75
    values = loaded(pile, share, su=su)
    found, load = pile.response(values), values["H"][:, None]

    pu = np.minimum((3 * su + 18 * MID_DEPTHS) * 5 + 0.25 * su * MID_DEPTHS, 9 * su * 5)
    ultimate = (np.pad(pu, [(0, 0), (0, 1)]) + np.pad(pu, [(0, 0), (1, 0)])) * h / 2
    ratio = np.abs(found.deflection) / 0.0625
    if curve == "matlock":
        mobilised = np.minimum(np.cbrt(ratio) / 2, 1)
    elif curve == "soft-clay":
        mobilised = np.interp(ratio, [0, 0.1, 0.3, 1, 3, 8], [0, 0.23, 0.33, 0.5, 0.72, 1])
    else:
        mobilised = np.interp(ratio, *curve.values())
    shear = load - np.cumsum(np.sign(found.deflection) * ultimate * mobilised, axis=1)
    assert np.abs(shear[:, -1:] / load).max() < 1e-8
    assert np.abs((np.diff(found.moment) / h - shear[:, :-1]) / load).max() < 1e-8
    assert_allclose(found.moment[:, [0, -1]] / load, np.tile([30, 0], (300, 1)), atol=1e-8)

    curvature = found.moment / (2.1e8 * np.pi * (5**4 - 4.9**4) / 64)
    top, bottom = curvature[:, :-1], curvature[:, 1:]
    turn = np.diff(found.rotation) + h * (top + bottom) / 2
    sway = np.diff(found.deflection) + h * found.rotation[:, :-1] - h * h * (2 * top + bottom) / 6
    assert np.abs(np.hstack([turn, sway]) / found.deflection[:, :1]).max() < 1e-10


@CURVES
@pytest.mark.parametrize("elements", [1, 7, 40])
def test_stubby_and_slender_piles_converge_right_up_to_collapse(curve, elements):
    # A search for g = 0 ends within rounding of the collapse load.
    rng, count = np.random.default_rng(elements), 400
    named = {"length": "L", "diameter": "D", "wall": "t", "load_height": "e"}
    pile = Pile(**MONOPILE | named | {"elements": elements, "curve": curve})
    diameter = np.exp(rng.uniform(np.log(0.3), np.log(9), count))
    values = loaded(
        pile,
        np.resize([1e-6, 0.02, 0.3, 0.9, 0.9999, 1 - 1e-8, 1 - 1e-10, 1 - 1e-14], count),
        L=rng.uniform(5, 70, count),
        D=diameter,
        t=diameter / 80,
        e=rng.uniform(-5, 40, count),
        su=rng.lognormal(4, 0.8, (count, elements)),
    )
    assert np.isfinite(pile.evaluate(values)).all()


def test_no_convergence_is_nan(monkeypatch):
    monkeypatch.setattr(solver, "MAX_ITERATIONS", 2)
    assert np.isnan(two_layer_g(2685))
    assert two_layer_g(1) > 0.99


@CURVES
def test_zero_and_negative_loads(curve):
    assert two_layer_g(-2685, curve=curve) == two_layer_g(2685, curve=curve)
    assert two_layer_g(-9000, curve=curve) == two_layer_g(9000, curve=curve) < 0
    assert two_layer_g(0, curve=curve) == 1
    assert two_layer_g(0, curve=curve, max_stress=None) == 999_999


def test_moment_adds_to_that_of_the_load():
    assert two_layer_g(2685, load_height=10, moment=2685 * 20) == two_layer_g(2685)


def test_collapse_under_a_moment_alone():
    # With pu constant, the pile turns about its middle and carries pu L^2 / 4.
    pile = Pile(**MONOPILE | {"su": 40, "unit_weight": 1e9, "load": 0, "moment": -1000})
    assert_allclose(pile.response().collapse_factor, 9 * 40 * 5 * 30**2 / 4 / 1000)


def test_the_tightest_limit_governs():
    rotation = Pile(**TWO_LAYERS).response({"H": 2685, "upper": 25, "lower": 50}).rotation[0, 0]
    assert_allclose(two_layer_g(2685, max_deflection=0.2), 1 - 0.2333785 / 0.2, rtol=1e-6)
    assert_allclose(two_layer_g(2685, max_deflection=0.2, max_rotation=rotation / 3), -2)
    assert two_layer_g(2685, max_deflection=9, max_rotation=1) == two_layer_g(2685)


@CURVES
def test_bits_do_not_depend_on_the_batch(curve):
    pile, count = Pile(**MONOPILE, curve=curve), 120
    shares = np.resize([0.2, -0.6, 0.9999, 0, 1.5, 0.01, 0.95], count)
    values = loaded(pile, shares, su=random_su(count))
    values["su"][::17, 3] = -1
    alone = np.concatenate(
        [pile.evaluate({k: x[i : i + 1] for k, x in values.items()}) for i in range(count)]
    )

    @given(st.integers(1, 70), st.integers(0, 2**32), st.sampled_from("CF"))
    def in_any_batch(size, seed, order):
        rows = np.random.default_rng(seed).integers(count, size=size)
        g = pile.evaluate({k: np.array(x[rows], order=order) for k, x in values.items()})
        assert g.tobytes() == alone[rows].tobytes()

    in_any_batch()
    rows = np.arange(1100) % count  # more than is solved at once
    assert pile.evaluate({k: x[rows] for k, x in values.items()}).tobytes() == alone[rows].tobytes()


def failure_threshold(pile, values, name, safe, failed):
    """Where g changes sign along one input, by bisection."""
    safe, failed = (np.full(len(next(iter(values.values()))), x) for x in (safe, failed))
    for _ in range(20):
        middle = (safe + failed) / 2
        fails = pile.evaluate(values | {name: middle}) <= 0
        safe, failed = np.where(fails, safe, middle), np.where(fails, middle, failed)
    return middle


@pytest.mark.parametrize(("section", "pf"), [("thin-wall", 1.761e-10), ("tube", 4.816e-10)])
def test_failure_probability_of_the_monopile(section, pf):
    sigma, scale = np.sqrt(np.log(1.16)), 250 * np.sqrt(6) / np.pi
    factor = np.linalg.cholesky(np.exp(-np.abs(MID_DEPTHS[:, None] - MID_DEPTHS)))
    field = np.random.default_rng(0).standard_normal((4000, 40)) @ factor.T
    values = {"su": MEAN_SU * np.exp(sigma * field - sigma**2 / 2)}
    load = failure_threshold(Pile(**MONOPILE, section=section), values, "H", 5000.0, 8000.0)
    # The Gumbel tail; the mean of 4,000 has a standard error of 0.7%.
    assert_allclose(np.exp(-(load - 2500) / scale - np.euler_gamma).mean(), pf, rtol=0.025)


def test_failure_probability_of_the_two_layer_pile():
    sigma, u = np.sqrt(np.log(1 + 0.25**2)), np.linspace(-7, 7, 281)
    values = {"lower": 50 * np.exp(sigma * u - sigma**2 / 2)}
    upper = failure_threshold(Pile(**TWO_LAYERS | {"load": 2685}), values, "upper", 200.0, 0.1)
    given_lower = norm.cdf(np.log(upper / 25) / sigma + sigma / 2)
    assert_allclose(np.trapezoid(given_lower * norm.pdf(u), u), 3.609e-4, rtol=1e-3)
