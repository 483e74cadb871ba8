"""What every benchmark shares: the row, and fair timing."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Row:
    """By default `theirs / ours` must reach `target`."""

    work: str
    peer: str
    ours: float
    theirs: float
    target: float
    _: KW_ONLY
    at_most: bool = False
    """`ours / theirs` must stay within `target` instead: an overhead, or growth with size."""
    unit: str = "s"
    accurate: bool = True
    """A row whose answer is off misses, however fast it is."""
    note: str = ""

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs if self.at_most else self.theirs / self.ours

    @property
    def holds(self) -> bool:
        fast = self.ratio <= self.target if self.at_most else self.ratio >= self.target
        return fast and self.accurate


def seconds(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    start = clock()
    work()
    return clock() - start


def best_times(
    *rivals: Callable[[], object], rounds: int = 5, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """Each rival's best time on one thread. They take turns, so that a busy spell hits them all.

    The clock is this process's CPU time. Work in other processes needs `time.perf_counter`.
    """
    with threadpool_limits(1):
        times = [[seconds(work, clock) for work in rivals] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def in_fresh_process(function: Callable[..., Any], *arguments: object) -> tuple[Any, float]:
    """The result of a module-level function, and the peak megabytes of the process that ran it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result(), pool.submit(_peak_megabytes).result()


def _peak_megabytes() -> float:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux, ru_maxrss starts from the parent's peak.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
