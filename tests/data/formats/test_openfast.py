import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcrel import InvalidInput
from hpcrel.data.formats.openfast import read_run

VALUES = np.array([[8, 500], [10, -300], [12, 100], [14, 200]], dtype=float)


def binary(layout=2, values=VALUES, unit="kN·m"):
    """A run from 10 s in steps of 0.1 s."""
    length = 9 if layout == 4 else 10
    labels = ["Time", "Wind1VelX", "RootMyc1", "(s)", "(m/s)", f"({unit})"]
    parts = [
        struct.pack("<hh", 4, length) if layout == 4 else struct.pack("<h", layout),
        struct.pack("<iidd", 2, len(values), *((10, -7) if layout == 1 else (10, 0.1))),
        b"" if layout == 3 else struct.pack("<4f", 4, 2, -3, 5),
        struct.pack("<i", 4) + b"test",
        "".join(label.ljust(length) for label in labels).encode("latin-1"),
        np.arange(93, 93 + len(values), dtype="<i4").tobytes() if layout == 1 else b"",
        (values if layout == 3 else (values * [4, 2] + [-3, 5]).astype("<i2")).tobytes(),
    ]
    return b"".join(parts)


def text(values=VALUES):
    rows = "".join(f"{10 + i / 10}\t{u:.3E}\t{m:.3E}\n" for i, (u, m) in enumerate(values))
    return f"\nTime series\n\nTime\tWindVxi\tRootMyc1\n(s)\t(m/sec)\t(kN-m)\n{rows}".encode()


@pytest.mark.parametrize("layout", [1, 2, 3, 4, "text"])
def test_statistics_of_every_format(imported, tmp_path, layout):
    path = tmp_path / ("a.out" if layout == "text" else "a.outb")
    path.write_bytes(text() if layout == "text" else binary(layout))
    channels = ["RootMyc1", *(f"RootMyc1:{s}" for s in ("min", "absmax", "mean", "std"))]
    columns, _ = imported(path, channels=channels, start_time=10.1)
    assert columns.pop("file") == [path.name]
    expected = [12, 200, -300, 300, 0, 70_000**0.5, 0.2]
    assert [value for (value,) in columns.values()] == pytest.approx(expected)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_folder_gives_each_run_once(imported, tmp_path, workers):
    (tmp_path / "more").mkdir()
    files = {
        "a.out": text(),
        "a.outb": binary(),
        "more/b.OUT": text(2 * VALUES[1:]),
        "._a.out": b"",
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    columns, report = imported(tmp_path, channels=["RootMyc1"], workers=workers)
    assert columns["file"] == ["a.outb", "more/b.OUT"]
    assert (columns["wind_speed"], columns["RootMyc1_max"]) == ([11, 24], [500, 400])
    assert report.units["RootMyc1_max"] == "kN·m"
    assert "more/b.OUT lasts 0.2 s" in report.messages[1]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("b.outb", binary()[:-2], "is cut short"),
        ("b.outb", binary() + b"\0\0", "is longer"),
        ("b.outb", binary(unit="INVALID"), "marks 'RootMyc1' as invalid"),
        ("b.outb", binary(3, VALUES * [1, np.nan]), "has no finite 'RootMyc1' at 10 s"),
        ("b.out", text()[:-5], "stops within line 9"),
        ("b.out", text().replace(b"1.000E+02", b"*****"), "has no finite 'RootMyc1' at 10.2 s"),
        ("b.out", text().replace(b"\t1.000E+02", b""), "line 8 has 2 values"),
        ("b.out", text().replace(b"Myc1", b"Myb1"), "has no channel .* Did you mean 'RootMyb1'"),
        ("b.out", text().replace(b"WindVxi", b"Other"), "has no wind speed"),
        ("b.out", b"a batch job's log\n", "has no 'Time' header"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_a_bad_run_is_named_and_skipped_only_on_request(imported, tmp_path, name, content, message):
    (tmp_path / "a.outb").write_bytes(binary())
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InvalidInput, match=f"{name} {message}"):
        imported(tmp_path, channels=["RootMyc1"])
    columns, report = imported(tmp_path, channels=["RootMyc1"], skip_bad_rows=True)
    assert (columns["file"], report.rows_skipped) == (["a.outb"], 1)


def test_runs_in_different_units_are_refused(imported, tmp_path):
    (tmp_path / "a.outb").write_bytes(binary())
    (tmp_path / "b.outb").write_bytes(binary(unit="N-m"))
    with pytest.raises(InvalidInput, match="but in N-m"):
        imported(tmp_path, channels=["RootMyc1"])


@given(st.sampled_from([1, 2, 3, 4]), st.integers(0, 120), st.binary(min_size=1, max_size=4))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, layout, at, noise):
    path, content = tmp_path_factory.getbasetemp() / "damaged.outb", binary(layout)
    path.write_bytes(content[:at] + noise + content[at + len(noise) :])
    try:
        run = read_run(path)
    except InvalidInput:
        return
    assert run.stored.shape == (len(run.time), len(run.names))


@pytest.mark.parametrize(
    ("name", "shape", "times", "wind", "channel", "maximum"),
    [
        ("Test1.outb", (6001, 113), (60, 660), 7.99974, "RootMyc1", 11122.447),
        ("Test2.outb", (6001, 113), (60, 660), 11.99873, "RootMyc1", 13484.958),
        ("Test3.outb", (6001, 113), (60, 660), 17.99907, "RootMyc1", 9978.372),
        ("DLC1.1_0_NREL5MW_OC3_spar_0.outb", (801, 277), (0, 10), 14.00173, "RootMyb1", 8501.447),
        ("AOC_WSt.outb", (601, 28), (5, 35), 12, "RootMFlp3", 1.539006),
        ("AOC_WSt.out", (601, 28), (5, 35), 12, "RootMFlp3", 1.539),
        ("DLC2.3_1.out", (1201, 133), (30, 90), 9.44963, "RootMyc1", 8870),
        ("FASTOutBin.outb", (201, 11), (0, 1), 6.79572, "GenPwr", 40.63033),
        ("FASTOut.out", (21, 2), (0, 2), None, "GenSpeed", 1036),
        ("FASTOut_Hydro.out", (5, 2), (0, 4), None, "Wave1Elev", 10),
    ],
)
def test_real_runs(imported, shared_data, name, shape, times, wind, channel, maximum):
    path = shared_data / "openfast" / name
    run = read_run(path)
    assert (len(run.time), len(run.names) + 1) == shape
    assert run.time[[0, -1]] == pytest.approx(times)
    columns, _ = imported(path, channels=[channel])
    assert columns[f"{channel}_max"] == pytest.approx([maximum], rel=4e-7)
    assert columns.get("wind_speed", [None]) == pytest.approx([wind], abs=5e-6)
