"""Linear algebra whose last bits do not depend on the machine's number of cores."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import copy_context
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
from threadpoolctl import ThreadpoolController

from hpcrel.runtime.backends.cores import spare_threads

_WORTH_A_THREAD = 5e-4  # seconds a block; briefer ones mostly wait for the GIL


@cache
def _thread_pools() -> Any:
    return ThreadpoolController().select(user_api="blas")


def one_thread() -> AbstractContextManager[Any]:
    """LAPACK's last bits depend on the number of threads, and a resumed run must repeat them."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1)
    return limit


def for_each_block(work: Callable[[slice], None], count: int, rows: int) -> None:
    """Call `work` on `count` rows in slices of `rows`, side by side if there are spare threads.

    The slices are the same on any number of threads, and so are the results.
    """
    blocks = [slice(first, first + rows) for first in range(0, count, rows)]
    with one_thread():
        start = time.perf_counter()
        if blocks:
            work(blocks.pop(0))
        threads = min(spare_threads(), len(blocks) // 2)
        if threads <= 1 or time.perf_counter() - start < _WORTH_A_THREAD:
            for block in blocks:
                work(block)
            return
        caller = copy_context()  # holds NumPy's error state
        # A BLAS that is built on OpenMP keeps its limit for each thread.
        with ThreadPoolExecutor(threads, initializer=one_thread) as pool:
            list(pool.map(lambda block: caller.copy().run(work, block), blocks))
