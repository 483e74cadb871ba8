"""Two workers beside one, and a task over MPI beside a bare one. Needs two idle cores.

HPCREL_BENCHMARK_PILES sets a smaller number of piles than 1e7.
"""

import os
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

from benchmarks._placed import NAMES, SCRIPTS, launched, on_master, timed_run
from benchmarks.common import Row
from hpcrel.runtime.backends.base import Backend
from hpcrel.store.run_file import read_usage

PILES = int(float(os.environ.get("HPCREL_BENCHMARK_PILES", "1e7")))


def sample_piles(backend: Backend, piles: int) -> dict:
    """Timed after a short run, in which the workers start and load the compiled solver."""
    job = tomllib.loads((SCRIPTS.parent / "jobs" / "monopile.toml").read_text())
    job["model"]["pile"]["max_stress"] /= 2  # so that there are failures to compare
    for size in (2000, piles):
        method = {"name": "monte-carlo", "max_calls": size, "target_cov": 1e-6}
        with tempfile.TemporaryDirectory() as out:
            result, wall = timed_run(backend, job | {"method": method}, Path(out))
            usage = read_usage(Path(out, "run.h5"))
    return {"result": result.to_dict(), "seconds": wall, "utilisation": usage["utilisation"]}


def task_rows() -> Iterator[Row]:
    for points, ours, bare in launched(2, "benchmarks._task_cost"):
        work = f"Task of {points:,} points over MPI, journal included"
        yield Row(work, "bare `mpi4py.futures`", ours, bare, 2, at_most=True)


def pile_rows() -> Iterator[Row]:
    for backend, name in NAMES.items():
        one, two = (on_master(backend, workers, sample_piles, PILES) for workers in (1, 2))
        yield Row(
            f"{PILES:,} piles by Monte Carlo, two workers on {name}",
            "one worker",
            two["seconds"],
            one["seconds"],
            1.8,
            accurate=one["result"] == two["result"],
            note=f"workers busy for {two['utilisation']:.0%}",
        )


def rows() -> Iterator[Row]:
    yield from task_rows()
    yield from pile_rows()
