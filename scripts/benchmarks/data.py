"""Streaming synthetic wind data, at 5 and at 50 million rows. Needs 800 MB of temporary files.

Each step runs in a fresh process, so that its peak memory is its own.
"""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from benchmarks.common import Row, best_times, in_fresh_process, seconds
from hpcrel.data.dataset import DataSet
from hpcrel.data.wind import generate_wind

SIZES = (5_000_000, 50_000_000)
MOST_MEGABYTES, MOST_MEMORY_GROWTH = 600, 1.2
THRESHOLD = 15_000.0
BLOCK_ROWS = (2**16, 2**18, 2**20)


def data_set(path):
    return DataSet(path, ["wind_speed"], "moment")


def generate(path, rows):
    return seconds(lambda: generate_wind(path, rows, overwrite=True))


def full_pass(path, _):
    return seconds(partial(data_set(path).count_failures, above=THRESHOLD))


def moving_window(path, _):
    return seconds(partial(data_set(path).moving_window, np.linspace(3, 25, 111), 0.1))


def subsample(path, _):
    data, rng = data_set(path), np.random.default_rng(0)
    return seconds(lambda: data.take(data.uniform_rows(5000, rng)))


STEPS = {
    "Generating data": generate,
    "Counting failures": full_pass,
    "Moving window of 111 centres": moving_window,
    "Drawing 5,000 uniform rows": subsample,
}


def side_by_side(step, small, large):
    """The short run repeats while the long one lasts, so both meet the machine's slow spells."""
    with ThreadPoolExecutor(1) as pool:
        long_run, short_runs = pool.submit(in_fresh_process, step, *large), []
        while not (short_runs and long_run.done()):
            short_runs.append(in_fresh_process(step, *small))
    return np.mean(short_runs, axis=0), long_run.result()


def passes_in_turn(small, large):
    """A pass is too brief to compare across processes, and cheap enough to repeat."""
    counts = [partial(data_set(path).count_failures, above=THRESHOLD) for path in (small, large)]
    ten_small, one_large = best_times(lambda: [counts[0]() for _ in range(10)], counts[1], rounds=9)
    return ten_small / 10, one_large


def bare_pass(path, block_rows):
    with h5py.File(path) as file:
        moment = file["moment"]
        blocks = (moment[at : at + block_rows] for at in range(0, len(moment), block_rows))
        return sum(int(np.count_nonzero(block >= THRESHOLD)) for block in blocks)


def beside_bare_h5py(path, rows):
    """The bare read gets whichever block size suits it best."""
    count = partial(data_set(path).count_failures, above=THRESHOLD)
    ours, *bare = best_times(count, *(partial(bare_pass, path, block) for block in BLOCK_ROWS))
    same = count() == bare_pass(path, BLOCK_ROWS[0])
    work = f"Counting failures in {rows:,} rows"
    return Row(work, "bare h5py", ours, min(bare), 2, at_most=True, accurate=same)


def rows():
    with tempfile.TemporaryDirectory() as folder:
        files = [(Path(folder, f"{size}.h5"), size) for size in SIZES]
        for name, step in STEPS.items():
            (small, small_mb), (large, large_mb) = side_by_side(step, *files)
            if step is full_pass:
                small, large = passes_in_turn(*(path for path, _ in files))
            yield Row(
                f"{name}, {SIZES[1]:,} rows",
                "a tenth of the rows",
                large,
                small,
                11,
                at_most=True,
                accurate=bool(large_mb < min(MOST_MEGABYTES, MOST_MEMORY_GROWTH * small_mb)),
                note=f"peak memory {large_mb:.0f} MB against {small_mb:.0f} MB",
            )
        yield from (beside_bare_h5py(*file) for file in files)
