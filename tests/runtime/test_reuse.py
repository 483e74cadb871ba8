"""Which earlier calls are evidence, which are hints, and how their files are read."""

import re
import tomllib

import h5py
import numpy as np
import openpyxl
import pytest

import hpcrel
from hpcrel.job.job import build_job
from hpcrel.runtime.reuse import EarlierCalls
from tests.support import NORMAL, logged_calls, numbers, standard, write_logging_job

INPUTS = standard("a", "b") | {"span": 1.0, "fy": NORMAL | {"mean": 1.5, "std": 0.1}, "limit": 1.0}
G = "limit*fy - stress"
CALLS = 40


def solve(a, b, span):
    return {"stress": span * np.array([a, b])}


def coarser(a, b, span):
    return {"stress": 0.9 * span * np.array([a, b])}


def sampled(model=solve, inputs=INPUTS, **options):
    options = {"g": G, "max_calls": CALLS, "target_cov": 0.01} | options
    return hpcrel.run(inputs, model, "monte-carlo", **options)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reuse") / "first.run"
    sampled(out=folder)
    return folder


def sorted_calls(reuse, folder=None, inputs=None, **model):
    model = {"python": solve, "g": G} | model
    job = build_job({"inputs": INPUTS | (inputs or {}), "model": model, "reuse": reuse}, folder)
    return EarlierCalls(job.problem, job.reuse)


@pytest.mark.parametrize("file", ["", "run.h5"])
@pytest.mark.parametrize(
    ("change", "is_evidence"),
    [
        ({}, True),
        ({"inputs": {"a": NORMAL | {"std": 1.1}}}, True),
        ({"inputs": {"limit": 1.1}}, True),
        ({"inputs": {"fy": {"distribution": "uniform", "lower": 2, "upper": 3}}}, True),
        ({"inputs": {"span": NORMAL | {"mean": 1}}}, True),
        ({"inputs": {"bias": NORMAL}, "g": f"{G} + bias"}, True),
        ({"g": {"first": "2 - stress[0]", "second": "3 - abs(stress[1])"}}, True),
        ({"inputs": {"span": 1.1}}, False),
        ({"inputs": {"b": 0.5}}, False),
        ({"python": coarser}, False),
    ],
)
def test_only_what_the_simulator_would_return_again_is_evidence(first, file, change, is_evidence):
    earlier = sorted_calls(first / file, first, **change)
    assert (len(earlier.evidence), len(earlier.hints)) == (
        CALLS * is_evidence,
        CALLS - CALLS * is_evidence,
    )
    if is_evidence:
        problem = earlier._problem
        fresh = problem.model.evaluate(problem.values(earlier.evidence["x"]))
        assert np.array_equal(earlier.evidence["g"], fresh)
        assert problem.inputs.to_physical(earlier.evidence["u"]) == pytest.approx(
            earlier.evidence["x"]
        )


def test_a_field_that_the_new_expansion_cannot_give_is_a_hint(tmp_path):
    field = {"field": "normal", "size": 12, "length": 1, "mean": 0, "std": 1}
    model = {"formula": "2 - sum(su)/12"}
    rough = field | {"correlation_length": 0.1}
    hpcrel.run({"su": rough}, model["formula"], "monte-carlo", max_calls=CALLS, out=tmp_path)
    for su, evidence in (
        (rough | {"std": 1.1}, CALLS),
        (rough | {"expansion": "karhunen-loeve", "terms": 4}, 0),
    ):
        job = build_job({"inputs": {"su": su}, "model": model, "reuse": tmp_path}, tmp_path)
        earlier = EarlierCalls(job.problem, job.reuse)
        assert (len(earlier.evidence), len(earlier.hints)) == (evidence, CALLS - evidence)


def test_the_same_points_are_not_paid_for_again_and_cost_no_budget(first, tmp_path):
    changed = INPUTS | {"limit": 0.8, "fy": NORMAL | {"mean": 1.5, "std": 0.3}}
    result = sampled(inputs=changed, reuse=[first], max_calls=8, out=tmp_path)
    assert (result.calls, result.calls_reused) == (CALLS + 8, CALLS)
    assert result.pf == sampled(inputs=changed, max_calls=CALLS + 8).pf
    with h5py.File(tmp_path / "run.h5") as file:
        assert file["doe/source"][:].tolist() == [1] * CALLS + [0] * 8
        assert np.array_equal(file["doe/responses"], file["doe/x"][:, :2])
    again = sampled(inputs=changed, reuse=[first], max_calls=8, out=tmp_path)
    assert (numbers(again), again.calls_reused) == (numbers(result), CALLS + 8)
    assert len(sorted_calls(tmp_path, tmp_path).evidence) == CALLS + 8


@pytest.mark.parametrize("method", ["form", "line-sampling", "subset", "directional"])
def test_a_method_that_asks_for_the_same_points_gets_them_free(method, tmp_path):
    options = {"g": "2 - stress", "method": method} | (
        {} if method == "form" else {"target_cov": 0.2}
    )
    model = {"stress": "a - 0.1*b**2"}
    cold = hpcrel.run(standard("a", "b"), model, out=tmp_path, **options)
    warm = hpcrel.run(standard("a", "b"), model, reuse=tmp_path, **options)
    assert (warm.pf, warm.calls, warm.calls_reused) == (cold.pf, cold.calls, cold.calls)


def test_a_method_with_no_use_for_the_calls_says_so(first):
    result = sampled(reuse=first, seed=2)
    assert result.calls_reused == 0
    assert any("None of the earlier calls" in warning for warning in result.warnings)


def test_a_function_that_counts_its_calls_is_still_the_same_simulator(tmp_path):
    seen = []

    def counting(a, b, span):
        seen.append(a)
        return solve(a, b, span)

    sampled(counting, out=tmp_path)
    for source in (tmp_path, (tmp_path / "run.h5").rename(tmp_path / "copy.h5")):
        assert sampled(counting, reuse=source, max_calls=1).calls_reused == CALLS


def test_a_refused_job_is_given_the_line_that_keeps_its_calls(tmp_path):
    job = write_logging_job(tmp_path, 'name = "monte-carlo"\nmax_calls = 16')
    hpcrel.run_job(job, out=tmp_path / 'first "try".run')
    job.write_text(job.read_text() + "batch = 4\n")
    with pytest.raises(hpcrel.InvalidInput, match=r"Changed: method\.batch") as refusal:
        hpcrel.run_job(job, out=tmp_path / 'first "try".run')
    line = re.search(r"reuse = .*", str(refusal.value))[0]
    assert tomllib.loads(line) == {"reuse": ['first "try".run']}
    job.write_text(f"{line}\n{job.read_text()}")
    assert hpcrel.run_job(job).calls_reused == 16
    assert len(logged_calls(tmp_path)) == len(set(logged_calls(tmp_path)))


def write_design(path, g):
    path.parent.mkdir(exist_ok=True)
    x = np.random.default_rng(0).normal(0, 2, (30, 2))
    with h5py.File(path, "w") as file:
        file["doe/x"], file["doe/g"] = x, g(*x.T)
        file["doe/x"].attrs["names"] = ["a", "b"]
    return path


@pytest.mark.parametrize("key", ["design", "reuse"])
def test_a_resumed_run_refuses_another_file_of_the_same_name(key, tmp_path):
    def run(folder, g):
        file = write_design(tmp_path / folder / "d.h5", g)
        return hpcrel.run(
            standard("a", "b"), "3 - a", out=tmp_path / "run", max_calls=16, **{key: file}
        )

    run("one", lambda a, b: 3 - a)
    assert run("moved", lambda a, b: 3 - a).calls_reused >= 16
    with pytest.raises(hpcrel.InvalidInput, match="Changed: reuse"):
        run("other", lambda a, b: 2 - a)


TABLE = [["a", "b", "stress[0]", "stress[1]"], [0.5, -1.25, 0.5, -1.25], [2.5, 1.5, 2.5, 1.5]]


def as_text(rows, separator=",", decimal="."):
    return "".join(separator.join(str(c).replace(".", decimal) for c in r) + "\r\n" for r in rows)


def as_workbook(path):
    book = openpyxl.Workbook()
    for row in TABLE:
        book.active.append(row)
    book.save(path)


def as_arrays(path):
    with h5py.File(path, "w") as file:
        values = np.array(TABLE[1:])
        file["in/a"], file["in/b"], file["out/stress"] = values[:, 0], values[:, 1], values[:, 2:]


UNITS = ["a [m]", "b (kN)", "stress[0] [MPa]", "stress[1] (MPa)"]
WRITERS = {
    "plain": lambda path: path.write_text(as_text(TABLE)),
    "european": lambda path: path.write_text(as_text(TABLE, ";", ","), "utf-16"),
    "units": lambda path: path.write_text("Old runs\n\n" + as_text([UNITS, *TABLE[1:]])),
    "notes": lambda path: path.write_text(
        as_text([[*row, note] for row, note in zip(TABLE, ["time", 3.5, ""], strict=True)])
    ),
    "a crash": lambda path: path.write_text(as_text([*TABLE, [9.5, 9.5, "", ""]])),
    "workbook": as_workbook,
    "hdf5": as_arrays,
}


@pytest.mark.parametrize("form", WRITERS)
def test_a_table_gives_hints_however_it_was_saved(form, tmp_path):
    WRITERS[form](tmp_path / "old.xlsx")
    earlier = sorted_calls("old.xlsx", tmp_path)
    assert (len(earlier.evidence), sorted(earlier.hints["g"])) == (0, [-1.0, 1.0])
    assert bool(earlier.warnings) == (form == "a crash")
    assert [file.name for file in tmp_path.iterdir()] == ["old.xlsx"]


def test_an_export_is_evidence_only_on_the_users_word(first, tmp_path):
    hpcrel.Report(first).export(tmp_path)
    assert len(sorted_calls("design.csv", tmp_path).hints) == CALLS
    vouched = sorted_calls([{"file": "design.csv", "same_simulator": True}], tmp_path)
    assert np.array_equal(vouched.evidence["g"], sorted_calls(first, first).evidence["g"])


def test_headers_may_be_in_another_case(tmp_path):
    (tmp_path / "clean.csv").write_text("a,b,g\n1,2,3\n0,1,2\n")
    (tmp_path / "typed.csv").write_text("A,B [m],G\n1,2,3\n0,1,2\n")
    clean, typed = (sorted_calls(name, tmp_path).hints for name in ("clean.csv", "typed.csv"))
    assert len(clean) == 2
    assert np.array_equal(clean, typed)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "does not exist"),
        ("a,c,g\n1,2,3\n", "do not match: b"),
        ("a,b,out\n1,2,3\n", "needs a column named g, or columns named stress"),
        ("a,b,g\n1000,2,3\n", "no point that these inputs can take"),
        ("a,a [m],b,g\n1,2,3,4\n", "several columns named 'a'"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused_by_cause(text, message, tmp_path):
    if text is not None:
        (tmp_path / "old.csv").write_text(text)
    with pytest.raises(hpcrel.InvalidInput, match=f"^reuse: old.csv: .*{message}"):
        sorted_calls("old.csv", tmp_path)
