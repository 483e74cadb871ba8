"""Every method that has a surrogate hands it on with its estimates, ready to be saved."""

import h5py
import numpy as np
import pytest

import hpcrel
from hpcrel.inputs import Inputs
from hpcrel.methods import base
from hpcrel.surrogates.gp.model import Form
from hpcrel.surrogates.loading import load_surrogate
from tests.support import standard


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((name, {}) for name in ("auto", "mls", "meta-is", "unbiased-metamodel", "ak-mcs")),
        ("limit-state-sampling", {}),
        ("monte-carlo", {"surrogate": "kriging", "train_size": 40}),
        ("monte-carlo", {"surrogate": "hdmr"}),
    ],
)
def test_the_last_estimate_has_a_surrogate_that_knows_the_sign(
    method, options, monkeypatch, tmp_path
):
    seen, is_met_by = [], base.SamplingOptions.is_met_by
    monkeypatch.setattr(
        base.SamplingOptions, "is_met_by", lambda self, e: seen.append(e) or is_met_by(self, e)
    )
    inputs = standard("a", "b")
    hpcrel.run(inputs, "2 - a + 0.1*b**2", method, **options)
    with h5py.File(tmp_path / "surrogate.h5", "w") as file:
        seen[-1].surrogate.save(file)
        surrogate = load_surrogate(file, form=Form(to_physical=Inputs(inputs).to_physical))
    assert np.sign(surrogate.predict(np.array([[1.5, 0], [2.5, 0]]))).tolist() == [1, -1]
