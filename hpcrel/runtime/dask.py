"""The Dask back end: the user's client, or a cluster on this machine."""

import functools
import logging
import sys
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from hpcrel.runtime import signals
from hpcrel.runtime.backends import Pool

_TASK_SECONDS = 1.0
_RECOUNT_SECONDS = 5
_SETTINGS = {
    # Dask's web server cannot be switched off, only emptied.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    # Models may start processes of their own.
    "distributed.worker.daemon": False,
    "distributed.admin.tick.limit": "1000h",
    "distributed.scheduler.worker-ttl": None,
}


@contextmanager
def on_client(client: Any) -> Iterator[Pool]:
    @functools.lru_cache(maxsize=1)
    def threads(_period: int) -> int:
        return sum(client.nthreads().values())

    executor = client.get_executor(pure=False)
    try:
        yield _pool(lambda: executor, lambda: threads(int(time.monotonic() / _RECOUNT_SECONDS)))
    finally:
        executor.shutdown(wait=False)


@contextmanager
def on_local_cluster(workers: int) -> Iterator[Pool]:
    """The cluster starts with the first task, so a finished or invalid job never waits for it."""
    stack = ExitStack()
    try:
        yield _pool(functools.cache(lambda: _start(stack, workers)), lambda: workers)
    finally:
        # The run is saved by now, and Dask's teardown can raise.
        with suppress(Exception):
            stack.close()


def _pool(executor: Any, count_workers: Any) -> Pool:
    return Pool("dask", executor, count_workers, _TASK_SECONDS, knows_what_runs=False)


def _start(stack: ExitStack, workers: int) -> Executor:
    import dask
    from distributed import Client, LocalCluster, Security

    stack.enter_context(dask.config.set(_SETTINGS))
    stack.enter_context(_main_hidden())
    # Loopback does not keep out other users of the node; certificates made for this run do.
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=None,
        host="127.0.0.1",
        protocol="tls://",
        security=Security.temporary(),
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        dashboard=False,
        silence_logs=logging.CRITICAL,
    )
    stack.enter_context(cluster)
    client = stack.enter_context(Client(cluster, set_as_default=False))
    # Ctrl-C reaches the whole process group; workers must finish their call, not die of it.
    client.run(signals.catch)
    executor: Executor = client.get_executor(pure=False)
    return executor


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again. They get its functions by value."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)
