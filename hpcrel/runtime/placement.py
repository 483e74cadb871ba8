"""Choosing the back end, and running the master's work on it."""

import os
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
from threadpoolctl import threadpool_limits

from hpcrel._errors import InvalidInput
from hpcrel._spec import Count, Spec
from hpcrel.runtime import dask, launcher, mpi, signals
from hpcrel.runtime.backends import Backend, Serial

T = TypeVar("T")


class Placement(Spec):
    backend: Literal["serial", "dask", "mpi"] | None = None
    workers: Count | None = None
    client: Any = None

    def run(self, work: Callable[[Backend], T]) -> T:
        """Call `work` on the master. Under MPI, every rank calls this and gets the outcome."""
        name = self._choose()
        # Threaded BLAS rounds differently for each thread count, which would change results.
        with signals.caught(), threadpool_limits(1, user_api="blas"):
            if name == "mpi":
                return mpi.lead_or_serve(work, self.workers)
            if name == "serial":
                return work(Serial())
            if self.client is not None:
                with dask.on_client(self.client) as pool:
                    return work(pool)
            with dask.on_local_cluster(self.workers or _usable_cores()) as pool:
                return work(pool)

    def _choose(self) -> str:
        if self.client is not None:
            if self.backend not in (None, "dask") or self.workers:
                raise InvalidInput(
                    "brings its own workers; leave out backend and workers.", "client"
                )
            return "dask"
        if launcher.is_parallel():
            if self.backend not in (None, "mpi"):
                raise InvalidInput(
                    f"'{self.backend}' would run the whole job once on every rank. Leave it out, "
                    "or start hpcrel without mpirun or srun.",
                    "backend",
                )
            return "mpi"
        if self.backend == "mpi":
            raise InvalidInput(
                "'mpi' needs several ranks from a launcher, as in 'mpirun -n 4 hpcrel run ...'.",
                "backend",
            )
        if self.backend == "serial" and self.workers not in (None, 1):
            raise InvalidInput("the serial back end has one; use the 'dask' back end.", "workers")
        return self.backend or ("dask" if self.workers else "serial")


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
