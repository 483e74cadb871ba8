"""Run under mpirun with two ranks: the wall time for each task, ours and bare, on one executor."""

import json
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from mpi4py import MPI

from benchmarks.common import best_times
from hpcrel.job.job import build_job
from hpcrel.runtime.backends import mpi
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.sizing import TaskSize
from hpcrel.runtime.worker import Setup

TASKS, TURNS = 50, 20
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
            # Left to itself, hpcrel would send so cheap a round as one task.
            with mock.patch.object(TaskSize, "next", lambda *_: points):
                evaluator.points(batches.reshape(-1, 2))

        def bare() -> None:
            list(executor.map(bare_task, batches))

        return [t / TASKS for t in best_times(ours, bare, rounds=TURNS, clock=time.perf_counter)]


if __name__ == "__main__":
    with mpi.executor_on(MPI.COMM_WORLD) as executor:
        if executor is not None:
            print(json.dumps([[points, *costs(executor, points)] for points in (100, 1000)]))
