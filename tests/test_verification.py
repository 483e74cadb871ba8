"""The verification's page keeps its figures, and its structures are mechanically sound."""

from importlib import import_module

import numpy as np
import pytest

from tests.support import ROOT


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return lambda name: import_module(f"verification.{name}")


def test_only_unmeasured_cells_keep_their_old_figures(script):
    def page(*rows):
        return "## Paper\n\n" + script("cases").table("Method, Pf, Calls", rows)

    gap, a, b = script("cases").UNMEASURED, ["**a**", "", ""], ["**b**", "", ""]
    old = page(a, ["MLS", "1", "2"], b, ["MLS", "3", "4"], ["MLS", "5", "6"])
    new = page(b, ["FORM", gap, gap], ["MLS", "7", gap], ["MLS", gap, ""])
    expected = page(b, ["FORM", "", ""], ["MLS", "7", "4"], ["MLS", "5", ""])
    assert script("kept").with_old_cells(new, old) == expected


def test_the_truss_is_in_equilibrium_at_its_free_joints(script):
    module, rng = script("structures.nonlinear"), np.random.default_rng(0)
    none, dead = np.zeros(1), np.array([200.0])
    given = (rng.uniform(0.7, 1.3, (1, 31)), dead, np.zeros((1, 7)), none, np.array([0.01]))
    resisted = module.truss(*given)["force"][0] @ module._STRETCHES
    loads = np.zeros(28)
    loads[3::4] = [-100, -200, -200, -200, -200, -200, -100]
    assert resisted[module._FREE] == pytest.approx(loads[module._FREE], abs=1e-8)


def test_the_frame_balances_wind_and_gravity_in_its_swayed_position(script):
    module, ones, one = script("structures.nonlinear"), np.ones((1, 8)), np.ones(1)
    found = module.sway_frame(ones, 3 * ones, 2e5 * one, one, ones, 1000 * one, 0 * ones, 0 * one)
    shears, weights = np.cumsum(module._WIND_AREAS[::-1])[::-1], 1000 * np.arange(8, 0, -1)
    resisted = -2 * (found["foot_moment"] + found["head_moment"])[0]
    assert resisted == pytest.approx(3.5 * shears + weights * found["drift"][0])


def test_the_soil_carries_the_whole_load_of_each_beam(script):
    subgrade = np.random.default_rng(0).uniform(1e4, 3e4, (2, 60))
    dead = np.array([700.0, 1000.0])
    beam = script("structures.nonlinear").foundation_beam
    settlement = beam(subgrade, np.full(2, 9e5), dead, np.zeros((2, 5)))["settlement"]
    assert 0.5 * (subgrade * settlement).sum(axis=1) == pytest.approx(4.4 * dead)
