"""Where tasks run: in this process, or on any `concurrent.futures` executor."""

import pickle
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol

import cloudpickle

from hpcrel._errors import InvalidInput
from hpcrel.runtime.worker import Reply, Setup, Task, Worker

_SETUPS_KEPT = 4


class Backend(Protocol):
    name: str
    task_seconds: float
    """How long a task should last to make the cost of sending it negligible."""

    @property
    def workers(self) -> int: ...

    @property
    def slots(self) -> int:
        """How many tasks to keep in flight."""

    def start(self, setup: Setup) -> None: ...

    def submit(self, task: Task, *, introduce: bool = False) -> Future[Reply | None]:
        """The reply is None from a worker that lacks the setup; `introduce` sends it along."""

    def recall(self, future: Future[Any]) -> bool:
        """Withdraw a task if it has not begun."""


class Serial:
    name = "serial"
    task_seconds = 0.2
    workers = slots = 1

    def start(self, setup: Setup) -> None:
        self._worker = Worker(setup)

    def submit(self, task: Task, *, introduce: bool = False) -> Future[Reply | None]:
        future: Future[Reply | None] = Future()
        future.set_result(self._worker.run(task))
        return future

    def recall(self, future: Future[Any]) -> bool:
        return False


class Pool:
    """Workers in other processes. Any of them may be new, as Dask replaces those that die."""

    def __init__(
        self,
        name: str,
        executor: Callable[[], Any],
        count_workers: Callable[[], int],
        task_seconds: float,
        knows_what_runs: bool,
    ) -> None:
        self.name, self.task_seconds = name, task_seconds
        self._executor, self._count_workers = executor, count_workers
        self._knows_what_runs = knows_what_runs
        self.unfinished: set[Future[Any]] = set()

    @property
    def workers(self) -> int:
        return max(1, self._count_workers())

    @property
    def slots(self) -> int:
        return 2 * self.workers

    def start(self, setup: Setup) -> None:
        self._token = uuid.uuid4().hex
        try:
            self._setup: bytes = cloudpickle.dumps(setup)
        except Exception as error:
            raise InvalidInput(
                f"cannot be sent to workers ({error}). Let the function open files and "
                "connections itself, or use the serial back end.",
                "model",
            ) from error

    def submit(self, task: Task, *, introduce: bool = False) -> Future[Reply | None]:
        setup = self._setup if introduce else None
        future: Future[Reply | None] = self._executor().submit(
            _run_task, self._token, setup, cloudpickle.dumps(task)
        )
        self.unfinished.add(future)
        future.add_done_callback(self.unfinished.discard)
        return future

    def recall(self, future: Future[Any]) -> bool:
        return self._knows_what_runs and future.cancel()


_this_thread = threading.local()


def _run_task(token: str, setup: bytes | None, task: bytes) -> Reply | None:
    workers: dict[str, Worker] = vars(_this_thread).setdefault("workers", {})
    if token not in workers:
        if setup is None:
            return None
        if len(workers) >= _SETUPS_KEPT:
            del workers[next(iter(workers))]
        workers[token] = Worker(pickle.loads(setup))
    return workers[token].run(pickle.loads(task))
