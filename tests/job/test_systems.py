import h5py
import numpy as np
import pytest
from scipy.special import ndtr

import hpcrel
from tests.support import standard, write_job

INPUTS = standard("a", "b", "c")
FORMULAS = {"A": "1 - a", "B": "0.5 - b", "C": "2 - c"}
A, B, C = ndtr(-1), ndtr(-0.5), ndtr(-2)


@pytest.mark.parametrize(
    ("system", "exact"),
    [
        ("series", 1 - (1 - A) * (1 - B) * (1 - C)),
        ("parallel", A * B * C),
        ([["A", "B"], ["C"]], 1 - (1 - A * B) * (1 - C)),
    ],
)
def test_a_system_fails_by_its_rule(system, exact):
    result = hpcrel.run(INPUTS, FORMULAS, "monte-carlo", system=system)
    assert result.pf == pytest.approx(exact, rel=4 * result.cov)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "function",
    [
        lambda a, b, c: {"C": 2 - c, "A": 1 - a, "B": 0.5 - b},
        lambda a, b, c: (1 - a, 0.5 - b, 2 - c),
        lambda a, b, c: np.stack([1 - a, 0.5 - b, 2 - c], axis=-1),
    ],
)
def test_a_function_returns_its_limit_states_and_each_is_stored(function, vectorized, tmp_path):
    options = {"limit_states": list("ABC"), "vectorized": vectorized, "out": tmp_path}
    result = hpcrel.run(INPUTS, function, "monte-carlo", system="series", **options)
    assert result == hpcrel.run(INPUTS, FORMULAS, "monte-carlo", system="series")
    with h5py.File(tmp_path / "run.h5") as file:
        parts = file["doe/limit_states"]
        assert list(parts.attrs["names"]) == list("ABC")
        assert np.array_equal(parts, [1, 0.5, 2] - file["doe/x"][:])
        assert np.array_equal(parts[:].min(axis=1), file["doe/g"])


def test_a_changed_rule_is_a_changed_model(tmp_path):
    model = 'system = "series"\nformula = { x = "1 - a", y = "1 - b" }'
    hpcrel.run_job(write_job(tmp_path, model, 'name = "monte-carlo"'))
    with pytest.raises(hpcrel.InvalidInput, match=r"Changed: model\.system"):
        hpcrel.run_job(write_job(tmp_path, model.replace("series", "parallel")), "monte-carlo")


def test_a_limit_state_that_cannot_be_computed_is_a_failed_call():
    with pytest.raises(hpcrel.RunError, match=r"returned \[.*inf\]"):
        hpcrel.run(INPUTS, {"A": "1 - a", "B": "1/0"}, "monte-carlo", system="series")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (FORMULAS, {}, r"model\.system: goes with"),
        ("1 - a", {"system": "series"}, r"model\.system: goes with"),
        (FORMULAS, {"system": "serial"}, "Did you mean 'series'"),
        (FORMULAS, {"system": [["A", "D"]]}, "'D' is not a limit state"),
        (FORMULAS, {"system": [[]]}, "a limit state in each"),
        ({"A": "1 - z"}, {"system": "series"}, r"model\.formula\.A: "),
    ],
)
def test_a_bad_system_is_refused(model, options, message):
    with pytest.raises(hpcrel.InvalidInput, match=message):
        hpcrel.run(INPUTS, model, "monte-carlo", **options)
