"""On a data set too, an emulator's result depends on neither back end, budget nor resuming."""

import pytest

import hpcrel
from hpcrel.data.wind import THRESHOLD, generate_wind
from hpcrel.methods.registry import EMULATORS
from tests.support import numbers


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = generate_wind(tmp_path_factory.mktemp("wind") / "wind.h5", rows=10_000)
    return {"file": path, "inputs": ["wind_speed"], "output": "moment", "fails_above": THRESHOLD}


@pytest.mark.parametrize("method", EMULATORS)
def test_back_ends_budgets_and_resuming(method, data, client, tmp_path):
    def attempt(folder, **options):
        out = tmp_path / folder
        return hpcrel.run(data=data, method=method, train_size=320, out=out, **options)

    whole = attempt("whole")
    assert whole.calls == 320
    assert attempt("dask", client=client) == whole
    short = attempt("steps", max_calls=250)
    assert short.status == "incomplete"
    assert short.calls <= 250
    assert "max_calls" in short.warnings[0]
    assert numbers(attempt("steps")) == numbers(whole)
