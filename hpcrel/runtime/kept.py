"""The inputs and responses of a run's calls, for a method that learns from more than g."""

from collections.abc import Iterator

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.models.responses import Responses
from hpcrel.runtime.problem import Problem
from hpcrel.store.journal import Rows, joined
from hpcrel.store.responses import StoredResponses, blocks, decode_responses, point_keys
from hpcrel.store.spool import Spool

Values = dict[str, Floats]


class KeptCalls:
    def __init__(self, problem: Problem, journalled: StoredResponses) -> None:
        self._problem, self._journalled, self._spool = problem, journalled, Spool()
        self._rows: dict[int, Rows] = {}
        self._spooled: dict[int, int] = {}

    def add_calls(self, u: Floats, rows: Rows) -> None:
        """`u` is as the method knows it, which may differ in the last bit from a replayed row's."""
        self._rows |= {key: rows[i : i + 1] for i, key in enumerate(point_keys(u).tolist())}

    def add_responses(self, record: bytes) -> None:
        keys, responses = decode_responses(record)
        self._spooled |= zip(keys.tolist(), self._spool.append(responses).tolist(), strict=True)

    def blocks(self, u: Floats) -> Iterator[tuple[Values, Responses]]:
        """The inputs and responses at points that were called. NaN where a call gave none."""
        layout = self._spool.layout or self._journalled.layout
        for part in blocks(len(u), u.shape[1] + (layout.width if layout else 0)):
            found = [self._rows[key] for key in point_keys(u[part]).tolist()]
            rows = joined(found, found[0].dtype)
            yield self._problem.values(rows["x"]), self._responses(rows)

    def _responses(self, rows: Rows) -> Responses:
        places = [self._spooled.get(key, -1) for key in point_keys(rows["x"]).tolist()]
        responses, missing = self._spool.read(np.array(places)), np.less(places, 0)
        if self._journalled.layout is not None:
            if responses is None:
                return self._journalled.at(rows["x"])
            responses.table[missing] = self._journalled.at(rows["x"][missing]).table
        if responses is not None:
            return responses
        model = self._problem.model
        if model.returns_checks:
            return Responses.in_g(rows["g"], rows["limit_states"], model.limit_states.names)
        return Responses.of(dict.fromkeys(model.limit_states.responses, np.full(len(rows), np.nan)))
