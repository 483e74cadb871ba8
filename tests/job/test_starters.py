import json
import shutil
import tomllib

import pytest
from jsonschema import Draft202012Validator

import hpcrel
from hpcrel.data.wind import generate_wind
from hpcrel.job.check import check_job
from hpcrel.job.file import read_job
from hpcrel.job.schema import job_schema
from hpcrel.job.starters import write_starter
from tests.support import ROOT, run_json, unavailable

JOBS = sorted(path.relative_to(ROOT / "jobs") for path in (ROOT / "jobs").rglob("*.toml"))


@pytest.fixture(scope="module")
def schema():
    Draft202012Validator.check_schema(content := job_schema())
    return Draft202012Validator(content)


def checked(job, schema):
    content = tomllib.loads(job.read_text(encoding="utf-8"))
    schema.validate(content)
    if "data" in content:
        generate_wind(job.with_name(content["data"]["file"]), 10_000, 0)
    return check_job(read_job(job), job.with_name("out"))


@pytest.mark.parametrize("kind", ["formula", "python", "solver", "data"])
def test_every_starter_is_a_valid_job(tmp_path, schema, kind):
    write_starter(kind, tmp_path)
    report = checked(tmp_path / "job.toml", schema)
    if kind != "data":
        assert report["g_at_medians"] == pytest.approx(2516.26, abs=0.01)
    assert json.loads((tmp_path / "hpcrel.schema.json").read_text()) == schema.schema


@pytest.mark.parametrize("path", JOBS, ids=str)
def test_every_example_can_be_copied_out_and_is_a_valid_job(tmp_path, schema, path):
    if "ccx" in (text := (ROOT / "jobs" / path).read_text()) and not shutil.which("ccx"):
        unavailable("CalculiX is not installed")
    write_starter(path.parts[0], tmp_path)
    assert (tmp_path / path).read_text() == text
    report = checked(tmp_path / path, schema)
    assert report.get("data_rows") or report["g_at_medians"] > 0


def test_init_overwrites_nothing(tmp_path):
    assert "model.py" in run_json("init", "python", cwd=tmp_path)["files"]
    (tmp_path / "job.toml").unlink()
    (tmp_path / "model.py").write_text("mine")
    with pytest.raises(hpcrel.InvalidInput, match=r"model\.py: exists already"):
        write_starter("python", tmp_path)
    assert (tmp_path / "model.py").read_text() == "mine"
    assert not (tmp_path / "job.toml").exists()
    with pytest.raises(hpcrel.InvalidInput, match="Did you mean 'monopile'"):
        write_starter("monopil", tmp_path)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("seed", "sed"),
        ("cov = 0.1", "cov = -0.1"),
        ("correlation_length", "length_scale"),
        ("elements = 40", "elements = 0"),
        ('"mls"', '"msl"'),
        ("target_cov", "samples_per_level"),
        ("target_cov = 0.05", "target_cov = 5"),
    ],
)
def test_the_schema_sees_mistakes(schema, old, new):
    text = (ROOT / "jobs" / "monopile.toml").read_text()
    assert not schema.is_valid(tomllib.loads(text.replace(old, new)))
