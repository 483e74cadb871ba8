"""The Dask back end: the user's client, or a cluster that hpcrel starts or connects to."""

import functools
import logging
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import resource_tracker
from typing import Any, Protocol

from hpcrel.runtime import signals
from hpcrel.runtime.backends.base import Pool

_TASK_SECONDS = 1.0
_RECOUNT_SECONDS = 5


class Cluster(Protocol):
    def check(self) -> None:
        """Refuse what is plainly wrong, before a run begins."""

    def start(self, stack: ExitStack) -> tuple[Any, Callable[[], int]]:
        """A client, and a count of its workers. `stack` ends whatever this has started."""


@contextmanager
def on_client(client: Any) -> Iterator[Pool]:
    executor = client.get_executor(pure=False)
    try:
        yield _pool(lambda: executor, thread_counter(client))
    finally:
        executor.shutdown(wait=False)


@contextmanager
def on_cluster(cluster: Cluster) -> Iterator[Pool]:
    """The cluster starts with the first task, so a finished or invalid job never waits for it."""
    cluster.check()
    stack = ExitStack()

    @functools.cache
    def started() -> tuple[Executor, Callable[[], int]]:
        client, count = cluster.start(stack)
        return client.get_executor(pure=False), count

    def count_workers() -> int:
        return started()[1]() if started.cache_info().currsize else 0

    try:
        yield _pool(lambda: started()[0], count_workers)
    finally:
        # The run is saved by now, and Dask's teardown can raise.
        with suppress(Exception):
            stack.close()


def thread_counter(client: Any) -> Callable[[], int]:
    @functools.lru_cache(maxsize=1)
    def threads(_period: int) -> int:
        return sum(client.nthreads().values())

    return lambda: threads(int(time.monotonic() / _RECOUNT_SECONDS))


def _pool(executor: Any, count_workers: Any) -> Pool:
    return Pool("dask", executor, count_workers, _TASK_SECONDS, knows_what_runs=False)


@dataclass(frozen=True)
class LocalCluster:
    workers: int

    def check(self) -> None:
        """Any number of workers can start."""

    def start(self, stack: ExitStack) -> tuple[Any, Callable[[], int]]:
        import dask
        from distributed import Client, Nanny, Security, SpecCluster

        from hpcrel.runtime.backends.dask import servers

        stack.enter_context(dask.config.set(servers.SETTINGS))
        stack.enter_context(_main_hidden())
        # Loopback does not keep out other users of the node; certificates made for this run do.
        security = Security.temporary()
        network = {"host": "127.0.0.1", "protocol": "tls://", "security": security}
        worker = {"worker_class": servers.LocalWorker, "silence_logs": logging.CRITICAL}
        nanny = {"cls": Nanny, "options": network | worker | servers.WORKER_OPTIONS}
        resource_tracker.ensure_running()  # started later, it would let the signals through
        with signals.held_for_children():
            cluster = SpecCluster(
                scheduler={
                    "cls": servers.Scheduler,
                    "options": network | servers.SCHEDULER_OPTIONS,
                },
                workers=dict.fromkeys(range(self.workers), nanny),
                security=security,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        return stack.enter_context(Client(cluster, set_as_default=False)), lambda: self.workers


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
