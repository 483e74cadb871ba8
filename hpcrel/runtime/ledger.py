"""The master's books: which evaluations this attempt rests on, and which it may replay."""

import hashlib
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrel._arrays import Floats
from hpcrel.runtime.worker import Reply, Setup
from hpcrel.store.journal import Journal, Kind, Rows, call_type, calls_in, encode_array
from hpcrel.store.run_file import Design

# Points that differ by rounding alone, as on another processor, give one key.
_KEY_RESOLUTION = 2.0**-24


def _key(*parts: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(b"\0".join(parts), digest_size=8).digest())


class Ledger:
    def __init__(self, setup: Setup, journal: Journal | None) -> None:
        problem = setup.problem
        row_type = call_type(*problem.layout)
        self.design = Design(problem.inputs.names, problem.limit_states, row_type)
        self.calls = self.reused = self.errors = self.counted_as_failure = 0
        self._journal = journal or Journal([], row_type)
        self._writer = setup.new_writer()
        self._keeps_failed = problem.on_error == "failure"
        self._seen: Counter[int] = Counter()
        self._history = 0

    def open_round(self, label: str, *plan: Floats) -> int:
        """Begin a round and return its key.

        The key comes from the points themselves, so a stored value is never used for another
        point, whatever has changed in the method that asks.
        """
        grids = [np.rint(part / _KEY_RESOLUTION).astype("<i8").tobytes() for part in plan]
        content = _key(label.encode(), *grids)
        self._seen[content] += 1
        key = _key(b"%d %d" % (content, self._seen[content]))
        self._history = _key(b"%d %d" % (self._history, key))
        self.design.rounds.append([])
        return key

    def stored_calls(self, key: int) -> Rows:
        """A failed call is replayed only if it counts as failure; otherwise it gets a new try."""
        rows = self._journal.calls(key)
        return rows if self._keeps_failed or not len(rows) else rows[~np.isnan(rows["g"])]

    def stored_totals(self, key: int) -> Rows:
        return self._journal.totals(key)

    def add_calls(self, rows: Rows, *, reused: bool) -> None:
        if len(rows):
            self.design.rounds[-1].append(rows)
            self._count(len(rows), reused)
            self.errors += int(rows["errors"].sum())
            if self._keeps_failed:
                self.counted_as_failure += int(np.isnan(rows["g"]).sum())

    def add_totals(self, totals: Rows, *, reused: bool) -> None:
        if len(totals):
            self.design.totals.append(totals)
            self._count(calls_in(totals), reused)

    def receive(self, key: int, reply: Reply) -> None:
        self.book(reply)
        self.journal(key, reply)

    def book(self, reply: Reply) -> None:
        for rows in reply.rows:
            self.add_calls(rows, reused=False)
        for totals in reply.totals:
            self.add_totals(totals, reused=False)

    def journal(self, key: int, reply: Reply) -> None:
        """Write for a worker that cannot see the run's folder."""
        if not reply.journalled:
            for kind, parts in ((Kind.CALLS, reply.rows), (Kind.TOTALS, reply.totals)):
                if parts and self._writer is not None:
                    self._write(kind, key, b"".join(p.tobytes() for p in parts), reply.seconds)

    def stored_decision(self, label: str) -> NDArray[Any] | None:
        return self._journal.decision(self._decision_key(label))

    def add_decision(self, label: str, decision: NDArray[Any], seconds: float) -> None:
        self._write(Kind.DECISION, self._decision_key(label), encode_array(decision), seconds)

    def _decision_key(self, label: str) -> int:
        return _key(b"%d" % self._history, label.encode())

    def _count(self, calls: int, reused: bool) -> None:
        self.calls += calls
        self.reused += calls * reused

    def _write(self, kind: Kind, key: int, payload: bytes, seconds: float) -> None:
        if self._writer is not None:
            try:
                self._writer.append(kind, key, payload, seconds)
            finally:
                self._writer.close()
