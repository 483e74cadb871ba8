import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcrel.models.responses import Responses
from hpcrel.store.journal import Journal, call_type
from hpcrel.store.records import JournalWriter, Kind
from hpcrel.store.responses import encode_responses, point_keys

# Traced by Python, so it does not depend on the machine. All the responses would take 120 MB.
STREAMING = """
import tracemalloc, numpy as np, hpcrel, h5py
shape = np.linspace(0, 1, 10_000)
inputs = {{"a": {{"distribution": "normal", "mean": 0, "std": 1}}}}
def run(calls, **options):
    options |= dict(g="2 - stress", max_calls=calls, target_cov=1e-3, vectorized={vectorized})
    solve = lambda a: {{"stress": np.multiply.outer(a, shape)}}
    return hpcrel.run(inputs, solve, "monte-carlo", **options)
run(8)
tracemalloc.start()
run(1500, out="first")
second = run(8, out="second", reuse="first")
with h5py.File("second/run.h5") as file:
    assert file["doe/responses"][1499, -1] == file["doe/x"][1499, 0]
print(second.calls_reused, tracemalloc.get_traced_memory()[1] / (1500 * 10_000 * 8))
"""


@given(st.lists(st.integers(1, 5), min_size=1, max_size=5), st.integers(1, 4), st.randoms())
def test_responses_are_found_by_their_points(tmp_path_factory, sizes, width, random):
    folder, rng = tmp_path_factory.mktemp("journal"), np.random.default_rng(len(sizes))
    x, table = rng.normal(size=(sum(sizes) + 1, 2)), rng.normal(size=(sum(sizes) + 1, width))
    for rows in np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]):
        writer = JournalWriter(folder / f"{random.randrange(2)}.journal")
        payload = encode_responses(x[rows], Responses.of({"stress": table[rows]}))
        writer.append(Kind.RESPONSES, 0, payload, 0.0)
        writer.close()
    table[-1], order = np.nan, rng.permutation(len(x))
    stored = Journal(sorted(folder.iterdir()), call_type(2, 2, 0)).responses
    assert np.array_equal(stored.at(x[order])["stress"], table[order], equal_nan=True)


def test_points_on_a_grid_have_keys_of_their_own():
    grid = np.stack(np.meshgrid(*[np.arange(-20.0, 20)] * 3), axis=-1).reshape(-1, 3)
    assert len(np.unique(point_keys(grid))) == len(grid)
    assert point_keys(np.array([[0.0]])) == point_keys(np.array([[-0.0]]))


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_master_never_holds_all_the_responses(tmp_path, vectorized):
    script = STREAMING.format(vectorized=vectorized)
    reused, share = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split()
    assert int(reused) == 1500
    assert float(share) < 0.5
