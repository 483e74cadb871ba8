"""Rounds of random samples. No sample depends on a result, so idle workers can run ahead.

What they finish is journalled at once, but goes on the books only when its round's turn comes.
So a result rests on the same calls whether or not anything ran ahead.
"""

import bisect
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hpcrel.runtime import tasks
from hpcrel.runtime.backends.base import Backend
from hpcrel.runtime.dispatch import Dispatcher, Round
from hpcrel.runtime.ledger import Ledger
from hpcrel.runtime.problem import g_of
from hpcrel.runtime.randomness import Randomness
from hpcrel.runtime.worker import PlainTask, Reply, Task
from hpcrel.store.journal import Rows, calls_in

_TASKS_AHEAD = 4
"""For each worker. Enough to stay busy while one call takes several times the mean."""
_SAMPLES_AHEAD = 16
"""For each worker. A round that starts further on is not begun, however cheap the model is."""


@dataclass
class _Planned:
    items: range
    stored_calls: Rows
    stored_totals: Rows
    work: Round
    early: list[Reply]
    """Replies that came before this round's turn."""


class SampleRounds:
    def __init__(
        self,
        ledger: Ledger,
        backend: Backend,
        source: Randomness,
        sizes: Iterator[int],
        stored_calls: Callable[[int], Rows],
        *,
        budget: int,
        first_total: int,
    ) -> None:
        """Samples from number `first_total` on are stored as block totals."""
        self.samples = self.failures = self.calls_ahead = 0
        self._ledger, self._backend, self._source = ledger, backend, source
        self._key = ledger.open_round(f"samples {source.seed} {source.purpose}")
        self._stored = stored_calls(self._key), ledger.stored_totals(self._key)
        budget += int(np.count_nonzero(self._stored[0]["source"]))
        self._budget, self._first_total = budget, first_total
        edges = (min(edge, budget) for edge in itertools.accumulate(sizes, initial=0))
        self._unplanned = itertools.starmap(range, itertools.pairwise(edges))
        self._later: deque[_Planned] = deque()

    def has_next(self) -> bool:
        return self._later_round(0) is not None

    def run_next(self, dispatcher: Dispatcher, likely_samples: float = math.inf) -> None:
        """Nothing runs ahead in a round that starts past `likely_samples`."""
        current = self._later.popleft()
        self.samples = current.items.stop
        self._ledger.add_calls(current.stored_calls, reused=True)
        self._ledger.add_totals(current.stored_totals, reused=True)
        self.failures += _failures([current.stored_calls], [current.stored_totals])
        for reply in current.early:
            self.calls_ahead -= _calls(reply)
            self._book(reply)
        workers = self._backend.workers
        reach = self.samples + _SAMPLES_AHEAD * workers if workers > 1 else 0
        horizon = math.ceil(min(reach, likely_samples, self._budget))
        current.work.followed_by = max(0, horizon - self.samples)
        dispatcher.complete(current.work, partial(self._ahead, horizon))

    def _ahead(self, horizon: int) -> Round | None:
        """The first later round that starts before `horizon` and has samples to give out."""
        tasks_ahead = sum(later.work.tasks_sent for later in self._later)
        if tasks_ahead >= _TASKS_AHEAD * self._backend.workers:
            return None
        for index in itertools.count():
            later = self._later_round(index)
            if later is None or later.items.start >= horizon or later.work.failure:
                break
            if later.work.unsent:
                later.work.followed_by = max(0, horizon - later.items.stop)
                return later.work
        return None

    def _later_round(self, index: int) -> _Planned | None:
        if index == len(self._later):
            self._later.extend(map(self._plan, itertools.islice(self._unplanned, 1)))
        return self._later[index] if index < len(self._later) else None

    def _plan(self, items: range) -> _Planned:
        calls, totals, gaps = _stored_part(items, *self._stored)
        early: list[Reply] = []

        def receive(reply: Reply) -> None:
            if items.start < self.samples:
                self._book(reply)
            else:
                early.append(reply)
                self.calls_ahead += _calls(reply)
            self._ledger.journal(self._key, reply)

        parts = [part for gap in gaps for part in _split(gap, self._first_total)]
        return _Planned(items, calls, totals, Round("samples", parts, self._task, receive), early)

    def _task(self, part: range) -> Task:
        as_totals = part.start >= self._first_total
        return PlainTask(tasks.evaluate_samples, self._key, self._source, part, as_totals)

    def _book(self, reply: Reply) -> None:
        self._ledger.book(reply)
        self.failures += _failures(reply.rows, reply.totals)


def _calls(reply: Reply) -> int:
    return sum(map(len, reply.rows)) + sum(map(calls_in, reply.totals))


def _failures(calls: list[Rows], totals: list[Rows]) -> int:
    in_calls = sum(int((g_of(rows) <= 0).sum()) for rows in calls)
    return in_calls + sum(int(blocks["failures"].sum()) for blocks in totals)


def _split(items: range, at: int) -> tuple[range, range]:
    return range(items.start, min(items.stop, at)), range(max(items.start, at), items.stop)


def _stored_part(items: range, calls: Rows, totals: Rows) -> tuple[Rows, Rows, list[range]]:
    """The stored calls and totals that cover part of `items` once each, and the gaps left."""
    blocks = totals[_within(totals["start"], items)]
    usable, covered_to = np.zeros(len(blocks), dtype=bool), items.start
    for index, (start, stop, _) in enumerate(blocks.tolist()):
        if covered_to <= start and stop <= items.stop:
            usable[index], covered_to = True, stop
    blocks, rows = blocks[usable], calls[_within(calls["item"], items)]
    if len(blocks):
        begun, ended = (
            np.searchsorted(blocks[e], rows["item"], "right") for e in ("start", "stop")
        )
        rows = rows.compress(begun == ended)
    starts = np.sort(np.concatenate([blocks["start"], rows["item"], [items.stop]]))
    stops = np.sort(np.concatenate([[items.start], blocks["stop"], rows["item"] + 1]))
    gaps = np.column_stack([stops, starts])[stops < starts]
    return rows, blocks, list(itertools.starmap(range, gaps.tolist()))


def _within(ascending: Any, items: range) -> slice:
    # NumPy's search would first copy the whole column.
    return slice(*(bisect.bisect_left(ascending, edge) for edge in (items.start, items.stop)))
