import math
import pickle
import shutil
import tracemalloc

import h5py
import numpy as np
import pytest

from hpcrel import InvalidInput
from hpcrel.data import dataset, uniform, window
from hpcrel.data.dataset import DataSet

ROWS = 10_000
RNG = np.random.default_rng(1)
U = RNG.integers(0, 1000, ROWS).astype(float)
Y = RNG.normal(size=ROWS).astype(np.float32).astype(float)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(dataset, "_BLOCK_VALUES", 4096)
    monkeypatch.setattr(dataset, "_CHEAP_GAP", 20)


@pytest.fixture
def stored(tmp_path):
    def store(y, **inputs):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.h5"
        with h5py.File(path, "w") as file:
            file.update(y=y, **inputs)
        return DataSet(path, list(inputs), "y")

    return store


@pytest.fixture(scope="module")
def layouts(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "own.h5"
    with h5py.File(path, "w") as file:
        file.attrs["format_version"] = "another program's"
        file.create_dataset("runs/wind", data=U, dtype=">i2", compression="gzip", chunks=(777,))
        file.create_dataset("runs/load", data=Y, dtype="f4", compression="lzf")
        file["runs/loop"] = file["runs"]
        file["table"] = np.c_[Y * 0, Y, U]
        file["table"].attrs["names"] = np.array([b"zero", b"m", b"u"])
        file["matlab"], file["tall"], file["flat"] = np.array([U, Y]), U[:, None], Y[None]
        file["records"] = np.rec.fromarrays([U, Y], dtype=[("u", "u4"), ("peak", "f4")])
        file["words"], file["short"], file["cube"] = [b"a"] * ROWS, U[:-1], np.ones((2, 2, 2))
        file.create_dataset("unfinished", (ROWS,), "f8", chunks=(100,))[:5000] = 1
        file.create_dataset("untouched", (ROWS,), "f8")
        file["packed"] = U
        file["packed"].attrs["scale_factor"] = 0.1
        virtual = h5py.VirtualLayout((ROWS,), "f8")
        virtual[:] = h5py.VirtualSource("gone.h5", "y", (ROWS,))
        file.create_virtual_dataset("virtual", virtual)
    return path


@pytest.mark.parametrize(
    ("u", "y"),
    [
        ("runs/wind", "/runs/load"),
        ("wind", "load"),
        ("table[:, 2]", "table[:,1]"),
        ("table/u", "m"),
        ("matlab[0, :]", "matlab[1, :]"),
        ("tall", "flat"),
        ("records/u", "peak"),
    ],
)
def test_every_layout_gives_the_same_data(layouts, stored, u, y):
    data = pickle.loads(pickle.dumps(DataSet(layouts, [u], y)))
    xs, ys = zip(*data.blocks(), strict=True)
    assert data.rows == ROWS
    assert len(xs) > 1
    assert np.array_equal(np.concatenate(xs), U[:, None])
    assert np.array_equal(np.concatenate(ys), Y)
    rows = np.r_[ROWS - 1, 0, 7, 7, np.random.default_rng(2).integers(ROWS, size=500)]
    x, taken = data.take(rows)
    assert np.array_equal(x[:, 0], U[rows])
    assert np.array_equal(taken, Y[rows])
    assert data.count_failures(above=1.5) == (Y >= 1.5).sum()
    assert data.identity() == stored(Y, u=U).identity()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("runs/wnd", "Did you mean 'runs/wind'"),
        ("runs", "no such column"),
        ("u", "names several columns"),
        ("table", "table/zero"),
        ("table[:, 3]", "is outside 'table'"),
        ("cube", "one or two dimensions"),
        ("words", "holds text"),
        ("short", "row 9999"),
        ("load", "used twice"),
        ("unfinished", "never written"),
        ("untouched", "never written"),
        ("virtual", "missing file"),
        ("packed", "scale_factor"),
    ],
)
def test_unusable_columns_are_refused(layouts, name, message):
    with pytest.raises(InvalidInput, match=f"own.h5: .*{message}"):
        DataSet(layouts, [name], "runs/load")


def test_other_files_are_refused(tmp_path):
    with pytest.raises(InvalidInput, match="No such file"):
        DataSet(tmp_path / "t.h5", ["u"], "y")
    (tmp_path / "t.h5").write_text("u,y\n1,2\n")
    with pytest.raises(InvalidInput, match="hpcrel data import"):
        DataSet(tmp_path / "t.h5", ["u"], "y")
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file.attrs.update(hpcrel_version="9", format_version=99)
    with pytest.raises(InvalidInput, match="format version 99"):
        DataSet(tmp_path / "t.h5", ["u"], "y")


@pytest.mark.parametrize("gap", [np.nan, np.inf, -np.inf, -999.9])
def test_a_missing_value_never_counts_as_safe(stored, gap):
    path = stored(np.where(np.arange(ROWS) == 9000, gap, Y).astype("f4"), u=U).path
    with h5py.File(path, "r+") as file:
        file["y"].attrs["_FillValue"] = -999.9
    data = DataSet(path, ["u"], "y")
    for read in (lambda: data.count_failures(above=1), lambda: data.take([9000, 1]), data.identity):
        with pytest.raises(InvalidInput, match="y: row 9000"):
            read()


def test_the_threshold_itself_fails_and_is_not_rounded(stored):
    data = stored(np.float32([0.1, 1, 2]), u=[1, 2, 3])
    assert (data.count_failures(above=1), data.count_failures(below=1)) == (2, 2)
    assert data.count_failures(below=0.1) == 0  # float32(0.1) is a little more
    for limits in ({}, {"above": 1, "below": 2}, {"above": math.nan}):
        with pytest.raises(InvalidInput, match="one finite threshold"):
            data.count_failures(**limits)


def test_take_checks_its_rows(stored):
    data = stored(Y, u=U, v=-U)
    assert data.take([])[0].shape == (0, 2)
    for rows in ([-1], [ROWS], [0.5], [True], [[1]]):
        with pytest.raises(InvalidInput, match="from 0 to 9999"):
            data.take(rows)


def test_identity_follows_every_value_and_a_changed_file_is_noticed(stored, tmp_path):
    data = stored(Y, u=U)
    before = data.identity()
    assert DataSet(shutil.copy(data.path, tmp_path / "copy.h5"), ["u"], "y").identity() == before
    with h5py.File(data.path, "r+") as file:
        file["y"][5432] += 1e-9
        file["more"] = U
    assert DataSet(data.path, ["u"], "y").identity() != before
    with pytest.raises(InvalidInput, match="changed while it was in use"):
        data.take([0])


@pytest.mark.parametrize("budget", [16, 2**20])
@pytest.mark.parametrize("y", [1e6 + Y, np.round(Y), np.maximum(Y, 0), Y * 0, np.exp(20 * Y)])
def test_moving_window_is_exact(stored, monkeypatch, budget, y):
    monkeypatch.setattr(window, "_BUDGET", budget)
    centres = [500, 0, 520]
    found = stored(y, v=Y, u=U).moving_window(centres, 50, [0.025, 0.5, 1], along="u")
    for at, centre in enumerate(centres):
        inside = np.sort(y[abs(U - centre) <= 50])
        assert found.count[at] == len(inside)
        assert found.mean[at] == pytest.approx(inside.mean(), rel=1e-12)
        assert found.variance[at] == pytest.approx(inside.var(ddof=1), rel=1e-9)
        ranks = [len(inside) // 40, len(inside) // 2, len(inside)]
        assert [q[at] for q in found.quantiles.values()] == [inside[r - 1] for r in ranks]


def test_moving_window_with_few_rows(stored):
    found = stored(np.arange(1, 101), u=np.zeros(100)).moving_window([0, 9], 1, [0.29, 0.001])
    assert found.quantiles[0.29][0] == 29
    assert found.count[1] == 0
    assert np.isnan([found.quantiles[0.001][0], found.mean[1], found.variance[1]]).all()


def test_streaming_never_holds_a_column(stored, monkeypatch):
    monkeypatch.setattr(window, "_BUDGET", 2**10)
    monkeypatch.setattr(uniform, "_SMALLEST_POOL", 2**10)
    data = stored(np.tile(Y, 100), u=np.tile(U, 100))
    tracemalloc.start()
    data.moving_window([500], 500)
    data.take(data.uniform_rows(100, np.random.default_rng(0)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * data.rows


@pytest.mark.parametrize("draw", [DataSet.random_rows, DataSet.uniform_rows])
@pytest.mark.parametrize("inputs", [1, 3, 20])
def test_subsamples_are_distinct_and_seeded(stored, draw, inputs):
    x = np.random.default_rng(0).integers(3, size=(inputs, 300))
    data = stored(Y[:300], constant=np.ones(300), **{f"x{i}": v for i, v in enumerate(x)})
    for count in (0, 1, 77, 300):
        rows = draw(data, count, np.random.default_rng(5))
        assert len(set(rows)) == len(rows) == count
        assert np.array_equal(rows, draw(data, count, np.random.default_rng(5)))
    with pytest.raises(InvalidInput, match="at most 300"):
        draw(data, 301, RNG)


def test_uniform_rows_flatten_skewed_inputs_and_vary(stored, monkeypatch):
    monkeypatch.setattr(uniform, "_SMALLEST_POOL", 2**14)
    rng = np.random.default_rng(3)
    u, v = rng.random((2, 100_000)) ** 2
    data = stored(u, u=u, v=1000 * v)
    first, second = (data.uniform_rows(800, rng) for _ in range(2))
    assert np.histogram2d(u[first], v[first], 4)[0] == pytest.approx(50, abs=10)
    assert len(set(first) & set(second)) < 80


def test_uniform_rows_take_all_of_a_sparse_tail(stored):
    u = np.r_[np.linspace(0, 1, 5000), 2, 3, 4]
    rows = stored(u, u=u).uniform_rows(103, np.random.default_rng(0))
    assert {5000, 5001, 5002} <= set(rows)
    assert np.histogram(u[rows], 2, (0, 1))[0] == pytest.approx(50, abs=6)
