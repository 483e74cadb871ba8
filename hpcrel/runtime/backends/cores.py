"""The cores that the master may use for its own arithmetic, while its workers wait."""

import os
from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

Argument = TypeVar("Argument")
Value = TypeVar("Value")

_MOST_THREADS = 8  # the master samples a few thousand points at a time, too few for more
_lent: ContextVar[int] = ContextVar("lent threads", default=1)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spare_threads() -> int:
    """One on a worker, whose neighbours are busy with tasks of their own."""
    return _lent.get()


def with_spare_threads(work: Callable[[Argument], Value], argument: Argument) -> Value:
    """Call `work` as the master. `OMP_NUM_THREADS` limits its threads, as it does a library's."""
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limit = int(asked) if asked.isdecimal() and int(asked) else _MOST_THREADS
    token = _lent.set(min(limit, _MOST_THREADS, usable_cores()))
    try:
        return work(argument)
    finally:
        _lent.reset(token)
