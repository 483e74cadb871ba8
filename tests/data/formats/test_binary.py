import datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from hpcrel import InvalidInput


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook_with_title_margin_units_and_numbers_as_text(imported, tmp_path):
    day = datetime.date(2024, 1, 2)
    table = [["day", "u", "m"], [None, "m/s", "kNm"], [day, 1.234, "2,5"], [], [day, 1e-20, 3]]
    rows = [[], [None, "Loads"], *([None, *row] for row in table)]
    columns, report = imported(workbook(tmp_path / "t.xlsx", about=[["Read me"]], runs=rows))
    assert columns == {"day": ["2024-01-02"] * 2, "u": [1.234, 1e-20], "m": [2.5, 3]}
    assert report.units == {"day": "", "u": "m/s", "m": "kNm"}


def test_workbook_faults(imported, tmp_path):
    path = workbook(
        tmp_path / "t.xlsx",
        error=[[], ["a", "b"], [1, 2], [3, "#DIV/0!"]],
        typed=[["a", "b"], [0.5, "1,234"]],
    )
    for sheet, message in [
        (None, "--sheet, one of: error, typed"),
        ("eror", "Did you mean 'error'"),
        ("error", "row 4, column 'b'"),
        ("typed", "'1,234' in row 2"),
    ]:
        with pytest.raises(InvalidInput, match=message):
            imported(path, sheet=sheet)
    assert imported(path, sheet="typed", decimal="comma")[0] == {"a": [0.5], "b": [1.234]}


def test_parquet(imported, tmp_path):
    table = {
        "u": pa.array([1.5, 2, 3], pa.float32()),
        "n": [1, None, 3],
        "exact": [Decimal("0.1"), Decimal("0.2"), Decimal("0.3")],
        "site": pa.array(["x", "y", None]).dictionary_encode(),
        "series": [[1], [2], [3]],
    }
    pq.write_table(pa.table(table), tmp_path / "t.parquet", row_group_size=2)
    with pytest.raises(InvalidInput, match="row 2, column 'n' is empty"):
        imported(tmp_path / "t.parquet")
    columns, report = imported(tmp_path / "t.parquet", skip_bad_rows=True)
    assert columns == {"u": [1.5, 3], "n": [1, 3], "exact": [0.1, 0.3], "site": ["x", ""]}
    assert "Left out 'series'" in report.messages[0]


def test_numpy(imported, tmp_path):
    path, table = tmp_path / "t.npy", np.array([[1, 2], [3, 4]], ">i4", order="F")
    np.save(path, table)
    assert imported(path)[0] == {"column_1": [1, 3], "column_2": [2, 4]}
    assert imported(path, names=["u", "m"])[0] == {"u": [1, 3], "m": [2, 4]}
    np.save(path, np.array([(1.5, b"x")], [("u", "f4"), ("site", "S3")]))
    assert imported(path)[0] == {"u": [1.5], "site": ["x"]}
    np.savez_compressed(tmp_path / "t.npz", x=table, y=[5.0, 6.0], seed=1)
    assert imported(tmp_path / "t.npz")[0] == {"x_1": [1, 3], "x_2": [2, 4], "y": [5, 6]}


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.array([{}, {}]), "Python objects"),
        ([1, 2, 3], r"x \(2,\), y \(3,\)"),
        ([1j, 2], "complex"),
        ([1, np.nan], "row 2, column 'y'"),
    ],
)
def test_numpy_faults(imported, tmp_path, y, message):
    np.savez(tmp_path / "t.npz", x=[1, 2], y=y)
    with pytest.raises(InvalidInput, match=message):
        imported(tmp_path / "t.npz")


@pytest.mark.parametrize("name", ["t.xlsx", "t.parquet", "t.npy", "t.npz"])
def test_files_cut_short(imported, tmp_path, name):
    workbook(tmp_path / "t.xlsx", runs=[["a"], [1]])
    pq.write_table(pa.table({"a": [1]}), tmp_path / "t.parquet")
    np.save(tmp_path / "t.npy", np.ones(100))
    np.savez(tmp_path / "t.npz", a=np.ones(100))
    with pytest.raises(InvalidInput, match="Save it again"):
        imported((tmp_path / name).read_bytes()[:-40])
