"""The work that a worker does: a batch of points, of random samples or of whole line searches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from hpcrel._arrays import Floats, Ints
from hpcrel.runtime.problem import g_of
from hpcrel.runtime.randomness import Randomness
from hpcrel.runtime.worker import Worker

_VALUES_AT_ONCE = 2**18


class Search(Protocol):
    def next_step(self, t: Sequence[float], g: Sequence[float]) -> float | None:
        """Where on the line to call the model next, given the calls so far. None when done."""


@dataclass
class Line:
    """The points `origin + t * direction`, with the calls made on it in their order."""

    item: int
    origin: Floats
    direction: Floats
    search: Search
    t: list[float] = field(default_factory=list)
    g: list[float] = field(default_factory=list)
    allowance: int = 0
    finished: bool = False

    def next_step(self) -> float | None:
        """None if the search is finished, or has used its share of the budget."""
        step = self.search.next_step(self.t, self.g)
        self.finished = step is None
        return step if len(self.t) < self.allowance else None


def evaluate_points(round_key: int, items: Ints, u: Floats, worker: Worker) -> None:
    rows = worker.problem.blank_rows(u)
    rows["item"] = items
    worker.evaluate(round_key, rows)


def evaluate_responses(round_key: int, items: Ints, u: Floats, worker: Worker) -> None:
    worker.sends_responses = True
    evaluate_points(round_key, items, u, worker)


def evaluate_samples(
    round_key: int, source: Randomness, items: range, as_totals: bool, worker: Worker
) -> None:
    """Workers draw their own samples, so bulk sampling sends no points."""
    dimension = worker.problem.inputs.dimension
    while items:
        size = max(1, _VALUES_AT_ONCE // dimension)
        if worker.problem.model.peaks is None:
            size = min(size, worker.points_at_once)
        block, items = items[:size], items[size:]
        u = source.normal_rows(block, dimension)
        if as_totals:
            worker.count(round_key, block, u)
        else:
            evaluate_points(round_key, np.arange(block.start, block.stop), u, worker)


def search_lines(round_key: int, lines: list[Line], worker: Worker) -> list[Line]:
    """Advance the lines side by side, so that a vectorised model gets one call for each step."""
    active = lines
    while steps := [(line, t) for line in active if (t := line.next_step()) is not None]:
        active = [line for line, _ in steps]
        t_values = np.array([t for _, t in steps])
        origins = np.array([line.origin for line in active])
        directions = np.array([line.direction for line in active])
        rows = worker.problem.blank_rows(origins + t_values[:, None] * directions)
        rows["item"] = [line.item for line in active]
        rows["step"] = [len(line.t) for line in active]
        rows["t"] = t_values
        worker.evaluate(round_key, rows)
        for (line, t), g in zip(steps, g_of(rows).tolist(), strict=True):
            line.t.append(t)
            line.g.append(g)
    return lines


def compute(
    function: Callable[[Any], Any], items: range, arguments: Sequence[Any], _worker: Worker
) -> dict[int, Any]:
    return {item: function(argument) for item, argument in zip(items, arguments, strict=True)}
