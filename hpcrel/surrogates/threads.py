"""Linear algebra whose last bits do not depend on the machine's number of cores."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _thread_pools() -> Any:
    return ThreadpoolController().select(user_api="blas")


def one_thread() -> AbstractContextManager[Any]:
    """LAPACK's last bits depend on the number of threads, and a resumed run must repeat them."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1)
    return limit
