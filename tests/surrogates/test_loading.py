import h5py
import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor

from hpcrel import InvalidInput
from hpcrel.surrogates.envelope import Branch, LowerEnvelope
from hpcrel.surrogates.gp.fitting import tune
from hpcrel.surrogates.gp.model import Data, Form
from hpcrel.surrogates.gp.process import GaussianProcess
from hpcrel.surrogates.hdmr import CutHDMR
from hpcrel.surrogates.knn import NearestNeighbours
from hpcrel.surrogates.loading import load_surrogate
from hpcrel.surrogates.plugin import Plugin
from tests.surrogates.functions import normal, wavy

U, NEW = normal(40, 3), normal(50, 3, seed=1)
TREES = ExtraTreesRegressor(3)


def process(y, trend="auto", g=None):
    data, form = Data(U, y, 2.0, g), Form(trend, to_physical=np.exp)
    return GaussianProcess(data, form, tune(data, form))


SURROGATES = {
    "process": lambda: process(wavy(U)),
    "responses": lambda: process(np.sin(U), "linear", wavy(U)),
    "envelope": lambda: LowerEnvelope(
        [Branch(process(wavy(U)), 2.0), Branch(process(1 - U[:, 1]), 0.5)], 1.5
    ),
    "hdmr": lambda: CutHDMR(3, 5).fit(wavy(CutHDMR(3, 5).design())),
    "knn": lambda: NearestNeighbours(3).fit(U, wavy(U)),
    "plug-in": lambda: Plugin(TREES, 7).fit(U, wavy(U)),
}


@pytest.fixture
def group(tmp_path):
    with h5py.File(tmp_path / "saved.h5", "w") as file:
        yield file.create_group("surrogate")


@pytest.mark.parametrize("kind", SURROGATES)
def test_a_saved_surrogate_predicts_the_same_bits(kind, group):
    surrogate = SURROGATES[kind]()
    surrogate.save(group)
    loaded = load_surrogate(group, to_physical=np.exp, estimator=TREES)
    assert np.array_equal(loaded.predict(NEW), surrogate.predict(NEW))
    if hasattr(surrogate, "predict_with_std"):
        assert np.array_equal(loaded.predict_with_std(NEW), surrogate.predict_with_std(NEW))


@pytest.mark.parametrize(("kind", "need"), [("process", "inputs"), ("plug-in", "ExtraTrees")])
def test_missing_code_is_named(kind, need, group):
    SURROGATES[kind]().save(group)
    with pytest.raises(InvalidInput, match=need):
        load_surrogate(group)


def test_an_empty_group_and_a_newer_format_are_refused(group):
    with pytest.raises(InvalidInput, match="holds no surrogate"):
        load_surrogate(group)
    SURROGATES["knn"]().save(group)
    group.attrs["format_version"] += 1
    with pytest.raises(InvalidInput, match="Upgrade"):
        load_surrogate(group)
