"""A task that runs for a second time, because Dask lost the worker that began it.

Dask does not say that a task is a rerun. So a worker leaves a mark beside the journal when it
begins one, and the master removes the mark when it has the reply.
"""

from contextlib import suppress
from pathlib import Path

import numpy as np

from hpcrel.runtime.worker import Reply, Setup, Task, Worker
from hpcrel.store.journal import Journal, Rows, call_type
from hpcrel.store.responses import encode_responses


def was_begun(mark: Path) -> bool:
    """Leave the mark. Where that is impossible, a rerun merely repeats the task's calls."""
    try:
        mark.touch(exist_ok=False)
    except OSError as error:
        return isinstance(error, FileExistsError)
    return False


def remove(mark: Path) -> None:
    with suppress(OSError):
        mark.unlink()


class Successor(Worker):
    """Takes from the journal the calls that the lost worker finished, and makes only the rest."""

    def __init__(self, setup: Setup, folder: Path) -> None:
        super().__init__(setup)
        files = sorted(folder.glob(f"{setup.attempt:06d}-*.journal"))
        self._finished = Journal(files, call_type(*setup.problem.layout))
        self._recovered: list[Rows] = []

    def run(self, task: Task) -> Reply:
        reply = super().run(task)
        reply.rows += self._recovered
        return reply

    def evaluate(self, round_key: int, rows: Rows) -> None:
        stored = self._finished.calls(round_key)
        stored = stored[np.isfinite(stored["g"]) & np.isin(stored["item"], rows["item"])]
        index_of = {place: i for i, place in enumerate(stored[["item", "step"]].tolist())}
        indices = np.array([index_of.get(place, -1) for place in rows[["item", "step"]].tolist()])
        found = indices >= 0
        rows[found] = stored[indices[found]]
        self._recovered.append(rows[found])
        if self.sends_responses and found.any() and self._finished.responses.layout is not None:
            x = rows["x"][found]
            self._reply.responses.append(encode_responses(x, self._finished.responses.at(x)))
        if len(rest := rows[~found]):
            super().evaluate(round_key, rest)
            rows[~found] = rest
