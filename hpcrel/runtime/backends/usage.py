"""How busy the workers were. These are timings, so they never enter a `Result`."""

import itertools
import threading
import time
from collections.abc import Callable, Hashable
from typing import Any


class Usage:
    """Worker time from the start of the first task on, which leaves out a cluster's start-up."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()  # replies arrive on the executor's thread
        self._out: dict[Hashable, float] = {}
        self._workers = self._most_workers = self._tasks = 0
        self._start = self._counted_until = 0.0
        self._offered = self._busy = self._short_of_tasks = self._waiting_for_master = 0.0

    def sent(self, task: Hashable, workers: int) -> None:
        with self._lock:
            self._out[task] = self._advance()
            self._workers, self._most_workers = workers, max(workers, self._most_workers)

    def ended(self, task: Hashable, seconds: float | None) -> None:
        """`seconds` is the time that the task ran on its worker, or None if it did not."""
        with self._lock:
            if seconds is not None:
                if not self._tasks:
                    self._start = self._counted_until = self._clock() - seconds
                self._tasks += 1
                self._busy += seconds
            self._advance()
            del self._out[task]

    def report(self) -> dict[str, Any] | None:
        """None until a task has ended. The last three figures are shares of the workers' time."""
        with self._lock:
            now = self._advance()
            if not self._offered:
                return None
            under_way = itertools.islice(self._out.values(), self._workers)
            busy = self._busy + sum(now - max(sent, self._start) for sent in under_way)
            return {
                "count": self._most_workers,
                "seconds": now - self._start,
                "tasks": self._tasks,
                "utilisation": min(1.0, busy / self._offered),
                "short_of_tasks": self._short_of_tasks / self._offered,
                "waiting_for_master": self._waiting_for_master / self._offered,
            }

    def _advance(self) -> float:
        now = self._clock()
        if self._tasks:
            seconds, self._counted_until = now - self._counted_until, now
            self._offered += seconds * self._workers
            if self._out:
                self._short_of_tasks += seconds * max(0, self._workers - len(self._out))
            else:
                self._waiting_for_master += seconds * self._workers
        return now
