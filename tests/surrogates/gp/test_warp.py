import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcrel.surrogates.gp.warp import Warp


@given(st.floats(-8, 8), st.floats(-4, 4), st.floats(-9, 9))
def test_the_warp_rises_keeps_the_sign_and_has_an_inverse(tilt, log_knee, power):
    known = 10**power * np.array([-3.0, -1, 0.5, 2, 7])
    warp, g = Warp.of(known, tilt, log_knee), 10**power * np.arange(-10.0, 11)
    assert (np.diff(warp(g)) > 0).all()
    assert (np.sign(warp(g)) == np.sign(g)).all()
    assert warp.inverse(warp(g)) == pytest.approx(g, rel=1e-6, abs=1e-6 * 10**power)
