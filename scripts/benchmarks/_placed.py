"""Calling a function on the master of a real MPI job or Dask cluster."""

import importlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpcrel.job.execute import execute
from hpcrel.job.job import build_job
from hpcrel.runtime.backends.base import Backend
from hpcrel.runtime.backends.placement import Placement
from hpcrel.store.result import Result

NAMES = {"mpi": "MPI", "dask": "Dask"}
SCRIPTS = Path(__file__).resolve().parents[1]


def on_master(backend: str, workers: int, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(backend, *arguments)` in new processes. Its arguments and value must suit JSON."""
    file = Path(function.__code__.co_filename).resolve().relative_to(SCRIPTS)
    module = ".".join(file.with_suffix("").parts)
    order = json.dumps([backend, workers, module, function.__name__, arguments])
    return launched(workers + 1 if backend == "mpi" else 0, "benchmarks._placed", order)


def launched(ranks: int, module: str, *arguments: str) -> Any:
    """The JSON that a module prints, under mpirun unless `ranks` is 0."""
    sys.path.append(str(SCRIPTS.parent))
    from tests.support import mpirun

    command = [*(mpirun(ranks) if ranks else []), sys.executable, "-m", module, *arguments]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, cwd=SCRIPTS, env=environment))


def timed_run(backend: Backend, content: dict[str, Any], out: Path) -> tuple[Result, float]:
    """A stored run of a job, and its wall time."""
    job = build_job(content, Path())
    start = time.perf_counter()
    return execute(job, out, backend, show_progress=False), time.perf_counter() - start


def main() -> None:
    name, workers, module, function_name, arguments = json.loads(sys.argv[1])
    function = getattr(importlib.import_module(module), function_name)
    placement = Placement(backend=name, workers=workers)
    placement.run(lambda backend: print(json.dumps(function(backend, *arguments)), flush=True))


if __name__ == "__main__":
    main()
