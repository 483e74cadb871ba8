from pathlib import Path

import h5py
import pytest

from hpcrel.data.importing import import_table

SHARED_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("../shared/data is absent")
    return SHARED_DATA


@pytest.fixture(scope="session")
def imported(tmp_path_factory):
    """Imports a path, or a file's content, and gives the columns as lists and the report."""
    folder = tmp_path_factory.mktemp("imported")

    def read(source, **options):
        if not isinstance(source, Path):
            (folder / "t.csv").write_bytes(source.encode() if isinstance(source, str) else source)
            source = folder / "t.csv"
        report = import_table(source, folder / "t.h5", overwrite=True, **options)
        with h5py.File(report.path) as file:
            views = {name: d.asstr() if d.dtype == object else d for name, d in file.items()}
            return {name: view[:].tolist() for name, view in views.items()}, report

    return read
