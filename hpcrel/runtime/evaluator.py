"""The one door to the model. It batches, distributes, counts, journals, replays and budgets."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcrel._arrays import Floats
from hpcrel.runtime import signals, tasks
from hpcrel.runtime.backends.base import Backend
from hpcrel.runtime.dispatch import Dispatcher
from hpcrel.runtime.ledger import Ledger
from hpcrel.runtime.problem import response
from hpcrel.runtime.randomness import Randomness
from hpcrel.runtime.samples import SampleRounds
from hpcrel.runtime.tasks import Line, Search
from hpcrel.runtime.worker import PlainTask, Reply, Setup
from hpcrel.store.journal import TOTALS, Journal, Rows

Argument = TypeVar("Argument")
Value = TypeVar("Value")
Decision = TypeVar("Decision", bound=NDArray[Any])


class BudgetSpent(Exception):
    """The next round does not fit in what is left of `max_calls`."""


class Evaluator:
    """g in standard normal space. No answer depends on the back end or on earlier attempts."""

    def __init__(
        self, setup: Setup, backend: Backend, max_calls: int, journal: Journal | None = None
    ) -> None:
        self.inputs = setup.problem.inputs
        self.dimension = self.inputs.dimension
        self.ledger = Ledger(setup, journal)
        self.stage = "starting"
        self.problem = setup.problem
        self.likely_calls = math.inf
        """A forecast of the run's calls. It limits running ahead, and changes no answer."""
        self._max_calls = max_calls
        self._backend = backend
        self._sampling: SampleRounds | None = None
        self._dispatcher = Dispatcher(backend)
        backend.start(setup)

    @property
    def remaining(self) -> int:
        return self._max_calls - self.ledger.calls

    @property
    def calls_ahead(self) -> int:
        """Calls of this attempt that are made and journalled, but that no answer rests on yet."""
        return self._sampling.calls_ahead if self._sampling else 0

    def points(self, u: Floats) -> Floats:
        """g at each row of u, as one parallel round."""
        self._afford(len(u))
        key = self.ledger.open_round("points", u)
        g = np.full(len(u), np.nan)
        stored = self.ledger.stored_calls(key)
        self.ledger.add_calls(stored, reused=True)
        g[stored["item"]] = response(stored)
        missing = np.flatnonzero(np.isnan(g))

        def task(part: range) -> Any:
            items = missing[part.start : part.stop]
            return PlainTask(tasks.evaluate_points, key, items, u[items])

        def receive(reply: Reply) -> None:
            self.ledger.receive(key, reply)
            for rows in reply.rows:
                g[rows["item"]] = response(rows)

        self._dispatcher.run("points", [range(len(missing))], task, receive)
        return g

    def lines(self, origins: Floats, direction: Floats, searches: Sequence[Search]) -> list[Line]:
        """Run a whole search on each line `origin + t * direction`, as one parallel round.

        `direction` is one vector for all the lines, or a row for each.
        """
        key = self.ledger.open_round("lines", origins, direction)
        plans = zip(origins, np.broadcast_to(direction, origins.shape), searches, strict=True)
        lines = [Line(i, *plan) for i, plan in enumerate(plans)]
        stored = self.ledger.stored_calls(key)
        starts = np.searchsorted(stored["item"], np.arange(len(lines) + 1))

        def receive(reply: Reply) -> None:
            self.ledger.receive(key, reply)
            for line in reply.value or []:
                lines[line.item] = line

        while unfinished := [line for line in lines if not line.finished]:
            # Equal shares, dealt before the work starts, spend a budget alike on any back end.
            self._afford(len(unfinished))
            share = self.remaining // len(unfinished)
            for line in unfinished:
                line.allowance = len(line.t) + share
                self._replay(line, stored[starts[line.item] : starts[line.item + 1]])
            todo = [line for line in unfinished if not line.finished]
            task = partial(_line_task, key, todo)
            self._dispatcher.run("lines", [range(len(todo))], task, receive)
        return lines

    def failure_counts(
        self, source: Randomness, sizes: Iterator[int], keep_points: int
    ) -> Iterator[tuple[int, int]]:
        """Sample the inputs in rounds of `sizes`; yield the samples and failures so far.

        Past `keep_points` samples, they are stored as block totals. Workers may run ahead into
        later rounds, so a method that goes on to other calls must use `sizes` up.
        """
        before = self.ledger.calls
        self._sampling = rounds = SampleRounds(
            self.ledger,
            self._backend,
            source,
            sizes,
            budget=self.remaining,
            first_total=keep_points,
        )
        while rounds.has_next():
            self._afford(1)
            rounds.run_next(self._dispatcher, self.likely_calls - before)
            yield rounds.samples, rounds.failures

    def settle(self) -> None:
        """End a run: wait for the calls that ran ahead, so that they reach the journal."""
        self._dispatcher.settle()

    def adopt(self, u: Floats, g: Floats, *, reused: bool = True) -> None:
        """Put evaluations from an earlier design, or rows of a data set, on the books."""
        self._afford(len(u))
        self.ledger.open_round("adopted", u if reused else np.empty(0))
        rows = self.problem.blank_rows(u)
        rows["item"], rows["g"] = np.arange(len(u)), g
        self.ledger.add_calls(rows, reused=reused)

    def adopt_total(self, calls: int, failures: int) -> None:
        """The same for a whole data set, which is not copied."""
        self._afford(calls)
        self.ledger.add_totals(np.array([(0, calls, failures)], TOTALS), reused=False)

    def map(
        self, function: Callable[[Argument], Value], arguments: Sequence[Argument]
    ) -> list[Value]:
        """Spread a pure computation, which never calls the model, over the workers."""
        values: dict[int, Value] = {}
        self._dispatcher.run(
            self.stage,
            [range(len(arguments))],
            lambda part: partial(tasks.compute, function, part, arguments[part.start : part.stop]),
            lambda reply: values.update(reply.value or {}),
        )
        return [values[item] for item in range(len(arguments))]

    def decide(self, label: str, choose: Callable[[], Decision]) -> Decision:
        """Journal a choice that rounding could tip, so that a resumed run makes the same one."""
        stored = self.ledger.stored_decision(label)
        if stored is not None:
            return stored  # type: ignore[return-value]
        start = time.perf_counter()
        decision = choose()
        self.ledger.add_decision(label, decision, time.perf_counter() - start)
        return decision

    def _afford(self, calls: int) -> None:
        signals.check()
        if calls > self.remaining:
            raise BudgetSpent

    def _replay(self, line: Line, stored: Rows) -> None:
        """Feed the line its stored calls for as long as its search asks for more."""
        first = len(line.t)
        while line.next_step() is not None:
            step = len(line.t)
            if step >= len(stored) or stored["step"][step] != step:
                break
            line.t.append(float(stored["t"][step]))
            line.g.append(float(response(stored[step : step + 1])[0]))
        if len(line.t) > first:
            self.ledger.add_calls(stored[first : len(line.t)], reused=True)


def _line_task(key: int, lines: list[Line], part: range) -> Any:
    return partial(tasks.search_lines, key, lines[part.start : part.stop])
