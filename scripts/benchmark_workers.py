"""How busy hpcrel keeps its workers, and what a task costs the master. Prints Markdown tables.

    .venv/bin/python scripts/benchmark_workers.py [--workers 32] [--backends mpi dask]

The model sleeps, so the workers need no core each. Efficiency is the sleep that the result rests
on, over workers times the wall time of the whole run, journal and run.h5 included.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import h5py

from hpcrel.job.execute import execute
from hpcrel.job.job import build_job
from hpcrel.runtime.backends import Backend
from hpcrel.runtime.placement import Placement

MEAN_SECONDS = 0.2
NAMES = {"mpi": "MPI", "dask": "Dask"}
# The method, its target at 32 workers, batch over workers, and longest call over shortest.
CASES = [
    ("monte-carlo", 0.05, 1, 1),
    ("monte-carlo", 0.05, 1, 10),
    ("line-sampling", 0.02, 1, 1),
    ("line-sampling", 0.02, 1, 10),
    ("line-sampling", 0.02, 4, 10),
]
Figures = dict[str, Any]


def pause(a: float, b: float, mean: float, spread: float) -> float:
    """Log-uniform over `spread`, drawn from the late digits of the point."""
    if spread == 1:
        return mean
    uniform = (1e6 * (a + math.pi * b)) % 1
    return float(mean * spread**uniform * math.log(spread) / (spread - 1))


def run(
    backend: Backend, out: Path, mean: float, spread: float, **method: Any
) -> tuple[Figures, float]:
    """The workers' record of one run, and its wall time."""

    def g(a: float, b: float) -> float:
        time.sleep(pause(a, b, mean, spread))
        return 1 - a + 0.15 * b * b

    inputs = {name: {"distribution": "normal", "mean": 0, "std": 1} for name in "ab"}
    job = build_job({"inputs": inputs, "model": {"python": g}, "method": method}, Path())
    start = time.perf_counter()
    execute(job, out, backend, show_progress=False)
    wall = time.perf_counter() - start
    with h5py.File(out / "run.h5") as file:
        pauses = [pause(a, b, mean, spread) for a, b in file["doe/x"][:].tolist()]
        usage = json.loads(file["workers"][()])
    return usage | {"calls": len(pauses), "useful": sum(pauses)}, wall


def measure(backend: Backend) -> Figures:
    workers = backend.workers
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Start-up ends when every worker has loaded the package and written to a journal.
        for number in range(20):
            out = folder / f"warm-up-{number}"
            run(backend, out, 0.5, 1, name="monte-carlo", batch=workers, max_calls=2 * workers)
            if len(list(out.glob("journal/*.journal"))) >= workers:
                break
        runs = []
        for number, (method, target, batches, spread) in enumerate(CASES):
            options = {"batch": batches * workers, "target_cov": target * math.sqrt(32 / workers)}
            out = folder / str(number)
            usage, wall = run(backend, out, MEAN_SECONDS, spread, name=method, **options)
            runs.append(usage | {"efficiency": usage["useful"] / (workers * wall)})
        return {"runs": runs, "task_cost": task_cost(backend, folder / "cost")}


def task_cost(backend: Backend, out: Path, tasks: int = 1000) -> float:
    """The master's CPU seconds for a task of one call, Dask's scheduler included."""
    backend.task_seconds = 0.0
    start = time.process_time()
    options = {"batch": tasks, "max_calls": tasks}
    usage, _ = run(backend, out, 0.0, 1, name="monte-carlo", **options)
    return float((time.process_time() - start) / usage["tasks"])


def measured_on(backend: str, workers: int) -> Figures:
    command = [sys.executable, __file__, "--workers", str(workers), "--inside", backend]
    if backend == "mpi":
        sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
        from tests.support import mpirun

        command = [*mpirun(workers + 1), *command]
    figures: Figures = json.loads(subprocess.check_output(command))
    return figures


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print()


def print_tables(figures: dict[str, Figures], workers: int) -> None:
    rows = []
    for number, (method, _, batches, spread) in enumerate(CASES):
        runs = [measured["runs"][number] for measured in figures.values()]
        times = f"{MEAN_SECONDS} s" if spread == 1 else f"{spread}-fold spread"
        case = [f"`{method}`", str(batches * workers), times, f"{runs[0]['calls']:,}"]
        ahead = [f" ({run['calls_ahead']} ahead)" if run["calls_ahead"] else "" for run in runs]
        cells = [f"{run['efficiency']:.0%}{note}" for run, note in zip(runs, ahead, strict=True)]
        rows.append(case + cells)
    print_table(["Method", "`batch`", "Run times", "Calls", *map(NAMES.__getitem__, figures)], rows)
    costs = {NAMES[name]: measured["task_cost"] for name, measured in figures.items()}
    print_table(
        ["Back end", "Master's CPU for a task", "Saturates at, 0.2 s tasks", "60 s tasks"],
        [
            [name, f"{1e3 * cost:.2f} ms"]
            + [f"{float(f'{seconds / cost:.2g}'):,.0f} workers" for seconds in (MEAN_SECONDS, 60)]
            for name, cost in costs.items()
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure how busy hpcrel keeps its workers.")
    parser.add_argument("--workers", type=int, default=32)
    parser.add_argument("--backends", nargs="+", choices=NAMES, default=list(NAMES))
    parser.add_argument("--inside", choices=NAMES, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.inside:
        placement = Placement(backend=options.inside, workers=options.workers)
        placement.run(lambda backend: print(json.dumps(measure(backend)), flush=True))
    else:
        figures = {name: measured_on(name, options.workers) for name in options.backends}
        print_tables(figures, options.workers)


if __name__ == "__main__":
    main()
