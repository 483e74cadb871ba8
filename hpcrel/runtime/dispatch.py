"""Cutting a round into tasks whose size follows their measured cost, and keeping workers fed."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait

from hpcrel._errors import RunError
from hpcrel.runtime import signals
from hpcrel.runtime.backends import Backend
from hpcrel.runtime.worker import Reply, Task

_GROWTH = 16
_POLL_SECONDS = 0.1


class Dispatcher:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._items_per_task: dict[str, int] = {}

    def run(
        self,
        kind: str,
        work: Iterable[range],
        make_task: Callable[[range], Task],
        receive: Callable[[Reply], None],
    ) -> None:
        """Run all items of `work`. Items of one `kind` are taken to cost about the same."""
        waiting = deque(items for items in work if items)
        total = sum(map(len, waiting))
        running: dict[Future[Reply | None], range] = {}
        reason: BaseException | None = None
        deadline = 0.0
        while running or (waiting and not reason):
            while waiting and not reason and len(running) < self._backend.slots:
                items = self._take(kind, waiting, total)
                running[self._backend.submit(make_task(items))] = items
            for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                items = running.pop(future)
                if (reply := _reply_of(future)) is not None:
                    receive(reply)
                    reason = reason or reply.stopped_by
                    self._learn(kind, len(items), reply.seconds)
                elif not reason:
                    running[self._backend.submit(make_task(items), introduce=True)] = items
            if (number := signals.received()) is not None:
                reason = signals.Interrupted(number.name)
            if reason:
                deadline = deadline or time.monotonic() + signals.GRACE_SECONDS
                running = {f: items for f, items in running.items() if not self._backend.recall(f)}
                if time.monotonic() > deadline:
                    break
        if reason:
            raise reason

    def _take(self, kind: str, waiting: deque[range], total: int) -> range:
        fair_share = -(-total // self._backend.workers)
        size = min(self._items_per_task.get(kind, 1), fair_share)
        items = waiting.popleft()
        if len(items) > size:
            waiting.appendleft(items[size:])
        return items[:size]

    def _learn(self, kind: str, items: int, seconds: float) -> None:
        fitting = int(items * self._backend.task_seconds / max(seconds, 1e-9))
        # A small task that was quick says little about how large a task may be.
        ceiling = max(_GROWTH * items, self._items_per_task.get(kind, 1))
        self._items_per_task[kind] = max(1, min(fitting, ceiling))


def _reply_of(future: Future[Reply | None]) -> Reply | None:
    try:
        return future.result()
    except Exception as error:
        cause = RunError(f"A worker failed: {type(error).__name__}: {error}")
        return Reply(journalled=True, seconds=float("inf"), stopped_by=cause)
