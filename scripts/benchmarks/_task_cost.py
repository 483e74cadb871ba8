"""Run under mpirun with two ranks: the round trip of a task, ours and bare, on one executor."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI
from mpi4py.futures import MPICommExecutor

from benchmarks.common import best_times
from hpcrel.job.job import build_job
from hpcrel.runtime import mpi
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.worker import Setup

TASKS, TURNS = 20, 40
INPUTS = {name: {"distribution": "normal", "mean": 0, "std": 1} for name in "ab"}


def g(a, b):
    return 3 - a + 0.1 * b * b


def bare_task(x):
    return g(*x.T)


def costs(executor, points: int) -> list[float]:
    """Seconds for a task: ours with its journal, and the bare one."""
    job = build_job({"inputs": INPUTS, "model": {"python": g, "vectorized": True}}, Path())
    batches = np.random.default_rng(0).standard_normal((TASKS, points, 2))
    with tempfile.TemporaryDirectory() as folder:
        pool = mpi.pool_of(executor, workers=1)
        evaluator = Evaluator(Setup(job.problem, Path(folder)), pool, max_calls=10**9)

        def ours() -> None:
            for u in batches:
                evaluator.points(u)

        def bare() -> None:
            for x in batches:
                executor.submit(bare_task, x).result()

        return [t / TASKS for t in best_times(ours, bare, rounds=TURNS, clock=time.perf_counter)]


if __name__ == "__main__":
    # Both poll as often as hpcrel does, which is faster than mpi4py's default.
    with MPICommExecutor(MPI.COMM_WORLD, backoff=mpi.BACKOFF_SECONDS) as executor:
        if executor is not None:
            print(json.dumps([[points, *costs(executor, points)] for points in (100, 1000)]))
