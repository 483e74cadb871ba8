"""The checks that govern, from a method's estimate to the terminal, the report and the export."""

import csv
import dataclasses
import math
from html import escape

import pytest

import hpcrel
from hpcrel.methods.classical import importance_sampling
from hpcrel.numerics.averages import Average
from hpcrel.store.summary import summary_rows
from tests.support import NORMAL

MARKUP, FORMULA = "<script>alert(1)</script>", "=HYPERLINK(1)"
MODES = [
    ("yielding[3]", Average(1e-3, 0.1)),
    (MARKUP, Average(2e-4, 0.2, degrees=5)),
    (FORMULA, Average(3e-5, math.inf)),
    *((f"sway[{i}]", Average(0.0, math.inf)) for i in range(37)),
]


def run(out):
    return hpcrel.run({"x": NORMAL}, "3 - x", "importance-sampling", out=out)


@pytest.fixture(scope="module")
def with_modes(tmp_path_factory):
    out, samples = tmp_path_factory.mktemp("modes") / "tie.run", importance_sampling.of_samples
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            importance_sampling,
            "of_samples",
            lambda *arguments: dataclasses.replace(samples(*arguments), modes=MODES),
        )
        return out, run(out)


def test_each_mode_has_its_own_interval(with_modes):
    out, result = with_modes
    assert [(row["name"], row["pf"]) for row in result.modes] == [(n, a.value) for n, a in MODES]
    for row, error in zip(result.modes, (1.96 * 0.1, 2.5706 * 0.2), strict=False):
        ends = [row["pf"] / math.exp(error), row["pf"] * math.exp(error)]
        assert row["ci95"] == pytest.approx(ends, rel=1e-4)
    assert all(row["ci95"] is None for row in result.modes[2:])
    assert hpcrel.load(out).modes == result.modes


def test_the_summary_names_the_first_few(with_modes):
    line = dict(summary_rows(with_modes[1].to_dict()))["modes"]
    assert line == f"yielding[3] 0.001, {MARKUP} 0.0002, {FORMULA} 3e-05, ..."


def test_the_report_shows_names_as_text(with_modes):
    page = hpcrel.Report(with_modes[0]).save().read_text(encoding="utf-8")
    assert "Which checks govern" in page and "The first 30 of 40 rows." in page
    assert "<th>yielding[3]</th><td>0.001</td><td>0.000822 to 0.00122</td>" in page
    assert escape(MARKUP) in page and MARKUP not in page


def test_the_export_has_every_mode_and_no_formula(with_modes, tmp_path):
    hpcrel.Report(with_modes[0]).export(tmp_path)
    with (tmp_path / "modes.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["name", "pf", "ci95_low", "ci95_high"]
    assert len(rows) == len(MODES)
    assert [*map(float, rows[0][1:])] == [1e-3, *with_modes[1].modes[0]["ci95"]]
    assert rows[2] == [f"'{FORMULA}", "3e-05", "", ""]


def test_a_method_without_modes_shows_none(tmp_path):
    result = run(tmp_path / "tie.run")
    report = hpcrel.Report(tmp_path / "tie.run")
    assert result.to_dict()["modes"] is None
    assert "modes" not in dict(summary_rows(result.to_dict()))
    assert "Which checks govern" not in report.save().read_text(encoding="utf-8")
    assert "modes.csv" not in [file.name for file in report.export(tmp_path / "csv")]
