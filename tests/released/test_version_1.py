"""What the first release stored, and what its manual showed. See write_version_1.py."""

import csv
import json
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import hpcrel
from hpcrel.data.wind import generate_wind
from hpcrel.job.job import build_job
from hpcrel.runtime.reuse import EarlierCalls
from hpcrel.store.folder import RunFolder
from tests.released.write_version_1 import FINISHED, METHODS
from tests.support import logged_calls, numbers, standard

ARCHIVE = Path(__file__).with_name("version_1.tar.xz")
UNFINISHED = [*(f"{name}-unfinished" for name in METHODS), "auto-killed", "repeats-unfinished"]
GRID = np.linspace(-8, 8, 4001)
EXACT = np.average(ndtr(-2 - 0.1 * GRID**2), weights=stats.norm.pdf(GRID))


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("version_1")
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def expected(unpacked):
    return json.loads((unpacked / "expected.json").read_text())


@pytest.fixture
def old(unpacked, tmp_path):
    folder = shutil.copytree(unpacked, tmp_path / "old")
    (folder / "calls.log").write_text("")
    return folder


def rerun(folder, name, **options):
    return hpcrel.run_job(folder / f"{name}.toml", out=folder / f"{name}.run", **options)


def has_the_numbers(result, stored):
    """Later releases may add keys."""
    return {key: numbers(result)[key] for key in numbers(stored)} == numbers(stored)


@pytest.mark.parametrize("name", [*FINISHED, *UNFINISHED])
def test_a_folder_opens_whole(old, expected, name):
    folder, stored = old / f"{name}.run", expected["runs"][name]
    calls = stored["result"]["calls"] if stored["result"] else len(stored["calls"])
    assert RunFolder(folder).status()["calls"] == calls
    if stored["result"]:
        assert has_the_numbers(hpcrel.load(folder), stored["result"])
    files = {file.stem: file for file in hpcrel.Report(folder).export()}
    if not name.startswith(("repeats", "study")):
        with files["design"].open(encoding="utf-8-sig") as file:
            rows = list(csv.reader(file))[1:]
        assert len(rows) == calls
        assert set(stored["calls"]) <= {f"{row[0]} {row[1]}" for row in rows}


@pytest.mark.parametrize("name", ["auto", "auto-killed", "pile", "emulator", "repeats", "study"])
def test_a_folder_has_its_report(old, name):
    report = hpcrel.Report(old / f"{name}.run")
    assert report.figures()
    assert "probability of failure" in report.save().read_text() or name == "study"


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_job_returns_its_result_with_no_new_call(old, expected, name):
    journals = set(old.rglob("*.journal"))
    for _ in range(2):
        result = rerun(old, name)
        assert has_the_numbers(result, expected["runs"][name]["result"])
        assert result.calls_reused == result.calls
    assert not logged_calls(old)
    assert set(old.rglob("*.journal")) == journals


def test_a_looser_target_takes_the_stored_result_too(old, expected):
    assert has_the_numbers(rerun(old, "auto", target_cov=0.1), expected["runs"]["auto"]["result"])
    assert not logged_calls(old)


@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_job_goes_on_with_all_its_calls(old, expected, name):
    before, result = expected["runs"][name]["calls"], rerun(old, name)
    new = logged_calls(old)
    assert (result.calls_reused, result.calls) == (len(before), len(before) + len(new))
    assert not set(before) & set(new)
    if name.startswith("form"):
        assert result.pf == pytest.approx(ndtr(-2), rel=0.02)
    else:
        assert result.pf == pytest.approx(EXACT, rel=4 * max(result.cov, 0.02))
    assert numbers(rerun(old, name)) == numbers(result)
    assert logged_calls(old) == new


def test_a_tighter_target_goes_on_from_a_finished_job(old, expected):
    before, result = expected["runs"]["auto"]["calls"], rerun(old, "auto", target_cov=0.012)
    assert result.pf == pytest.approx(EXACT, rel=4 * result.cov)
    assert (result.calls_reused, result.cov <= 0.012) == (len(before), True)
    with h5py.File(old / "auto.run" / "run.h5") as file:
        assert len(np.unique(file["doe/x"], axis=0)) == result.calls


@pytest.mark.parametrize("source", ["{}.run", "{}.run/run.h5"])
@pytest.mark.parametrize("name", ["auto", "command", "system", "pile", "repeats"])
def test_its_calls_are_evidence_for_the_same_model(old, expected, name, source):
    job = build_job(tomllib.loads(FINISHED[name]) | {"reuse": source.format(name)}, old)

    earlier = EarlierCalls(job.problem, job.reuse)
    assert (len(earlier.evidence), len(earlier.hints)) == (
        expected["runs"][name]["result"]["calls"],
        0,
    )


def test_points_that_it_took_from_another_model_stay_hints(old, expected):
    stored = expected["runs"]["seeded"]["result"]
    result = hpcrel.run_job(old / "auto.toml", reuse=old / "seeded.run" / "run.h5", out=old / "new")
    (source,) = result.details["reuse"]
    assert source["evidence"] == stored["calls"] - stored["calls_reused"]
    assert source["hints"] == stored["calls_reused"] > 0


def test_a_data_set_and_an_emulator_open(old, expected):
    data = hpcrel.DataSet(old / "wind.h5", ["wind_speed"], "moment")
    assert (data.rows, data.identity()) == (1000, expected["digest"])
    cdf = hpcrel.load_emulator(old / "spce.h5").cdf([[1.0], [2.0]], 0.0)
    assert cdf == pytest.approx(expected["cdf"], rel=1e-9)


def blocks_of(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


# The README and the tutorial need mpirun and SLURM, and run with those tests.
@pytest.mark.parametrize(
    "page",
    ["data", "emulators", "inputs", "jobs", "kriging", "pile", "results", "solvers", "storage"],
)
def test_the_python_of_its_manual_runs(old, page):
    (code,) = blocks_of(old / "manual" / f"{page}.md", "python")
    (old / "pile.run").rename(old / "monopile-mls-seed1.run")
    (old / "inputs.json").write_text('{"strength": 3, "load": 1}')
    code = f"import hpcrel\n{code}"
    done = subprocess.run([sys.executable, "-c", code], cwd=old, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "page", ["baselines", "clusters", "formulas", "inputs", "jobs", "solvers", "stochastic"]
)
def test_the_tables_of_its_manual_make_valid_jobs(old, page):
    """Each is a part of a job, and gets the rest here."""
    (old / "bar.inp").write_text("{{load}}")
    generate_wind(old / "wind.h5", 5000, overwrite=True)
    inputs = standard("load", "M", "M_max", "V", "V_max", "T", "T_max")
    inputs |= {"strength": inputs["load"] | {"size": 3}}
    data = tomllib.loads(FINISHED["data"])["data"]
    for text in blocks_of(old / "manual" / f"{page}.md", "toml"):
        part = tomllib.loads(text)
        rest = {"inputs": inputs, "model": {"formula": "1"}}
        job = build_job(({"data": data} if page == "stochastic" else rest) | part, old)
        assert job.problem.names
