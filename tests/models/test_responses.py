"""Named responses, and the g that turns them into failure. All the problems are synthetic."""

import csv
import json
import sys

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import hpcrel
from hpcrel.models.responses import MAX_RESPONSES
from hpcrel.models.returned import responses_in
from tests.support import NORMAL, numbers, standard

INPUTS = standard("a", "b") | {"fy": NORMAL | {"mean": 1.5, "std": 0.2}}
G = {"yielding": "fy - abs(stress)", "sway": "1 - drift"}
AS_ONE_FORMULA = "min(fy - abs(a), fy - abs(0.5*b), 1 - b)"
SOLVER = """import json
x = json.load(open("inputs.json"))
assert "fy" not in x
print(json.dumps({"stress": [x["a"], 0.5 * x["b"]], "drift": x["b"]}))
"""


def solve(a, b):
    return {"stress": np.stack([a, 0.5 * b], axis=-1), "drift": b}


def sampled(model, inputs=INPUTS, **options):
    return hpcrel.run(inputs, model, "monte-carlo", **{"target_cov": 0.2} | options)


def stored_responses(folder):
    with h5py.File(folder / "run.h5") as file:
        table = file["doe/responses"]
        return file["doe/x"][:], list(table.attrs["names"]), table[:]


@pytest.fixture(params=["function", "vectorised", "command", "on dask"])
def frame(request, tmp_path):
    if request.param == "command":
        (tmp_path / "solver.py").write_text(SOLVER)
        responses = {name: {"json_key": name} for name in ("stress", "drift")}
        command = [sys.executable, "-S", tmp_path / "solver.py"]
        return {"model": hpcrel.Command(command, responses=responses, g=G, reads=["a", "b"])}
    place = {"client": request.getfixturevalue("client")} if request.param == "on dask" else {}
    return {"model": solve, "g": G, "vectorized": request.param == "vectorised", **place}


def test_every_kind_of_model_is_judged_by_g_and_its_responses_are_stored(frame, tmp_path):
    result = sampled(**frame, out=tmp_path / "run")
    assert numbers(result) == numbers(sampled(AS_ONE_FORMULA))
    x, names, table = stored_responses(tmp_path / "run")
    assert names == ["drift", "stress[0]", "stress[1]"]
    assert np.array_equal(table, x[:, [1, 0, 1]] * [1, 1, 0.5])
    (design,) = (f for f in hpcrel.Report(tmp_path / "run").export() if f.stem == "design")
    rows = list(csv.DictReader(design.read_text("utf-8-sig").splitlines()))
    assert [float(row["stress[1]"]) for row in rows] == table[:, 2].tolist()


def test_formulas_give_responses_too():
    inputs = {"x": NORMAL | {"size": 2}, "fy": INPUTS["fy"]}
    result = sampled({"stress": "abs(x)"}, inputs, g="fy - stress")
    assert result.pf == sampled("fy - max(abs(x))", inputs).pf == sampled("fy - abs(x)", inputs).pf


@pytest.mark.parametrize(
    ("function", "vectorized"),
    [
        (lambda a, b: np.array([1 - a, 1.5 - b]), False),
        (lambda a, b: [1 - a, 1.5 - b], False),
        (lambda a, b: np.column_stack([1 - a, 1.5 - b]), True),
        (lambda a, b: (1 - a, 1.5 - b), True),
    ],
)
def test_a_function_without_g_may_return_an_array_of_checks(function, vectorized):
    result = sampled(function, standard("a", "b"), vectorized=vectorized, target_cov=0.05)
    assert result.pf == pytest.approx(1 - ndtr(1) * ndtr(1.5), rel=4 * result.cov)


def test_an_array_in_a_parallel_system_fails_if_any_entry_does():
    result = sampled(solve, g=G, system="parallel")
    assert result.pf == sampled("max(min(fy - abs(a), fy - abs(0.5*b)), 1 - b)").pf


def test_the_pile_offers_its_profiles_and_collapse_always_counts(tmp_path):
    table = {"length": 12, "diameter": 2, "wall": 0.03, "youngs_modulus": 2.1e8, "elements": 8}
    table |= {"load": "H", "load_height": 2, "su": 50, "unit_weight": 8, "j": 0.5, "eps50": 0.01}
    inputs = {"H": NORMAL | {"mean": 1200, "std": 500}}
    own = sampled(hpcrel.Pile(**table, max_stress=80_000), inputs, out=tmp_path / "own")
    written = sampled(hpcrel.Pile(**table), inputs, g="1 - abs(stress)/80000", out=tmp_path / "g")
    assert numbers(own) == numbers(written)
    x, names, values = stored_responses(tmp_path / "g")
    solved = hpcrel.Pile(**table).response({"H": x[:, 0]})
    assert (solved.collapse_factor < 1).any()
    for name in ("deflection", "rotation", "moment"):
        columns = [names.index(f"{name}[{node}]") for node in range(9)]
        assert np.array_equal(values[:, columns], getattr(solved, name), equal_nan=True)
    as_totals = sampled(hpcrel.Pile(**table, max_stress=80_000), inputs, keep_points=0)
    assert as_totals.pf == own.pf


def test_a_bare_nan_is_a_failed_call_and_no_change_of_shape():
    def crashing(a, b):
        return np.nan if a > 1 else solve(a, b)

    counted = sampled(crashing, g=G, on_error="failure")
    assert counted.calls_failed
    assert counted.pf == sampled(f"min(1 - a, {AS_ONE_FORMULA})").pf


def test_one_check_without_a_value_is_a_failed_call_that_names_it():
    with pytest.raises(hpcrel.RunError, match=r"failed at a = .*stress\[1\] = nan"):
        sampled(lambda a, b: {"stress": [a, np.nan], "drift": b}, g=G)


def test_an_input_that_nothing_uses_is_named():
    result = sampled(lambda a, strenght=1.0: strenght - a, standard("a", "strength"))
    assert result.warnings == ("Neither the function nor g uses these inputs: strength.",)


@pytest.mark.parametrize("where", ["serial", "dask"])
@pytest.mark.parametrize(
    ("odd", "message"),
    [
        ({"stress": np.ones(3), "drift": 0.0}, "'stress' was an array of . and is now an array"),
        ({"stress": np.ones(2), "drift": 0.0, "tilt": 0.0}, "'tilt' was"),
        ({"stress": np.ones(MAX_RESPONSES), "drift": 0.0}, "the limit is 100,000"),
    ],
)
def test_responses_that_change_stop_the_run_and_nothing_is_lost(
    odd, message, where, request, tmp_path
):
    log, mended = tmp_path / "log", tmp_path / "mended"

    def solver(a, b):
        if a > 1.2 and not mended.exists():
            return odd
        with log.open("a") as file:
            file.write(f"{a!r}\n")
        return solve(a, b)

    place = {"client": request.getfixturevalue("client")} if where == "dask" else {}
    options = {"g": G, "out": tmp_path / "run", "on_error": "failure", **place}
    with pytest.raises(hpcrel.RunError, match=f"{message}.*are kept"):
        sampled(solver, **options)
    mended.touch()
    result = sampled(solver, **options)
    assert numbers(result) == numbers(sampled(solve, g=G))
    calls = log.read_text().splitlines()
    assert len(calls) == len(set(calls))


@pytest.mark.parametrize(
    ("model", "g", "error", "message"),
    [
        (solve, None, hpcrel.RunError, "named responses.*Say when they fail with g"),
        (solve, "fy - stres", hpcrel.RunError, "'stres' is neither.*Did you mean 'stress'"),
        (solve, "fy - stress[2]", hpcrel.RunError, "out of range"),
        (lambda a, b: {"fy": a, "drift": b}, "fy - drift", hpcrel.RunError, "both a response"),
        (lambda a, b: {"drift": "large"}, "1 - drift", hpcrel.RunError, "Response 'drift'"),
        (solve, "fy - a", hpcrel.InvalidInput, r"model\.g: uses nothing"),
        ({"stress": "a"}, "fy - stres", hpcrel.InvalidInput, "Did you mean 'stress'"),
    ],
)
def test_a_g_that_does_not_fit_is_explained(model, g, error, message):
    with pytest.raises(error, match=message):
        sampled(model, g=g, on_error="failure")


def test_a_changed_g_is_another_job(tmp_path):
    sampled(solve, g=G, out=tmp_path)
    with pytest.raises(hpcrel.InvalidInput, match=r"Changed: model\.g\.sway"):
        sampled(solve, g=G | {"sway": "2 - drift"}, out=tmp_path)


def test_the_constants_are_stored(tmp_path):
    sampled(lambda a, span: span - a, standard("a") | {"span": 1.25}, out=tmp_path)
    with h5py.File(tmp_path / "run.h5") as file:
        assert json.loads(file["sources"][()]) == [{"constants": {"span": 1.25}}]
        assert not file["doe/source"][:].any()


values = st.floats(allow_nan=False)


@given(st.dictionaries(st.text(), values | st.lists(values, min_size=1, max_size=4), min_size=1))
def test_responses_come_back_by_name_in_any_order(answer):
    responses = responses_in(answer, None)
    assert {name: responses[name][0].tolist() for name in responses} == answer
    assert responses_in(dict(reversed(answer.items())), None).layout == responses.layout
