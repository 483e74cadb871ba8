"""Sorting the calls that other runs paid for into evidence and hints.

Evidence is what this job's simulator would return again, so it stands for a call. Everything else
is a hint, which may only shape a surrogate.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hpcrel._arrays import Bools, Floats, Ints
from hpcrel._errors import InvalidInput, RunError
from hpcrel.models.responses import Responses
from hpcrel.runtime.problem import Problem
from hpcrel.store.folder import differing_parts
from hpcrel.store.journal import Rows, call_type, joined
from hpcrel.store.responses import KeyIndex, point_keys
from hpcrel.store.sources import Block, Source, constants_of, opened
from hpcrel.store.spool import Spool

_FURTHEST = 12.0
"""In standard deviations. Beyond this, a point says nothing about any probability."""
_MOST_HINTS = 20_000
"""Those nearest the limit state are held. A surrogate takes far fewer."""
_ROUND_TRIP = 1e-6
"""A point is one of these inputs' if its u maps back to it this closely."""


@dataclass(frozen=True)
class Entry:
    """One item of `reuse`."""

    path: Path
    as_written: str
    key: str = "reuse"
    same_simulator: bool = False
    """The user's word, for a file that cannot show it."""
    import_options: Mapping[str, Any] = field(default_factory=dict)


class EarlierCalls:
    """Responses wait in a temporary file, and only the points and g are held in memory."""

    def __init__(self, problem: Problem, entries: Sequence[Entry] = ()) -> None:
        self._problem = problem
        self._row_type = call_type(*problem.layout)
        self._parts: list[Rows] = []
        self._spool = Spool()
        self.hints = np.empty(0, self._row_type)
        self.sources: list[dict[str, Any]] = []
        self.warnings: list[str] = []
        for number, entry in enumerate(entries, 1):
            try:
                self._read(number, entry)
            except InvalidInput as error:
                text = ": ".join(filter(None, [entry.as_written, error.key, error.problem]))
                raise InvalidInput(text, entry.key) from None
        rows = joined(self._parts, self._row_type)
        keys, first = np.unique(self._keys(rows), return_index=True)
        self._index, self._parts = KeyIndex(keys), []
        self.evidence = rows[first]
        """In an order that depends on the points alone. `item` is a row of the spool, or -1."""
        self.hints = self.hints[self._index.find(self._keys(self.hints)) < 0]

    @property
    def width(self) -> int:
        """Numbers for each call, with its responses."""
        layout = self._spool.layout
        return self._row_type.itemsize // 8 + (layout.width if layout else 0)

    def digest(self) -> str:
        parts = [rows[key] for rows in (self.evidence, self.hints) for key in ("source", "g")]
        # In single precision, since g is computed anew, perhaps on another processor.
        return hashlib.sha256(b"-".join(p.astype("<f4").tobytes() for p in parts)).hexdigest()

    def matches(self, rows: Rows) -> Ints:
        """For each of these points, the evidence that can answer it, or -1."""
        found = self._index.find(self._keys(rows))
        hits = np.flatnonzero(found >= 0)
        known = self.evidence[found[hits]]
        # Without responses, g is known only for the same values of the inputs that g alone uses.
        found[hits[(known["item"] < 0) & (known["x"] != rows["x"][hits]).any(axis=1)]] = -1
        return found

    def answer(self, rows: Rows, matches: Ints) -> Responses | None:
        """Fill in these rows from their evidence. g is NaN where it has no value."""
        known = self.evidence[matches]
        judged = np.column_stack([known["g"], known["limit_states"]])
        if (responses := self._spool.read(known["item"])) is not None:
            anew = self._problem.model.judge(self._problem.values(rows["x"]), responses)
            judged = np.where(known["item"][:, None] >= 0, anew, judged)
        rows["g"], rows["limit_states"], rows["source"] = (
            judged[:, 0],
            judged[:, 1:],
            known["source"],
        )
        return responses

    def _keys(self, rows: Rows) -> Any:
        return point_keys(rows["x"][:, self._problem.read_columns])

    def _read(self, number: int, entry: Entry) -> None:
        problem = self._problem
        inputs, responses = (
            list(problem.inputs.shapes),
            sorted(problem.model.limit_states.responses),
        )
        counts = {"evidence": 0, "hints": 0}
        with opened(entry.path, inputs, responses, entry.import_options) as source:
            match = _Match(problem, source, entry.same_simulator)
            for block in source.blocks():
                rows, is_evidence, responses_hold = match.rows(block)
                rows["source"] = number
                is_usable = np.isfinite(rows["g"]) & (np.abs(rows["u"]) < _FURTHEST).all(axis=1)
                self._keep_evidence(rows, is_usable & is_evidence, responses_hold, block)
                self._keep_hints(rows[is_usable & ~is_evidence])
                counts["evidence"] += int(np.sum(is_usable & is_evidence))
                counts["hints"] += int(np.sum(is_usable & ~is_evidence))
        remarks = [*source.messages, *match.remarks]
        if not any(counts.values()):
            remarks.append("holds no point that these inputs can take. Check its units.")
            if source.job is None:
                raise InvalidInput(remarks[-1])
        self.warnings += [f"{entry.as_written}: {remark}" for remark in remarks]
        self.sources.append({"path": entry.as_written, **counts, "constants": source.constants})

    def _keep_evidence(self, rows: Rows, kept: Bools, responses_hold: Bools, block: Block) -> None:
        rows["item"] = -1
        if block.responses is not None and (spooled := kept & responses_hold).any():
            responses = Responses(block.responses.layout, block.responses.table[spooled])
            rows["item"][spooled] = self._spool.append(responses)
        self._parts.append(rows[kept])

    def _keep_hints(self, rows: Rows) -> None:
        hints = joined([self.hints, rows], self._row_type)
        hints = hints[np.unique(point_keys(hints["x"]), return_index=True)[1]]
        self.hints = hints[np.sort(np.argsort(np.abs(hints["g"]), kind="stable")[:_MOST_HINTS])]


class _Match:
    """How one source's columns, constants and question compare with the job's."""

    def __init__(self, problem: Problem, source: Source, vouched: bool) -> None:
        self._problem, self._source = problem, source
        self._place = {name: column for column, name in enumerate(source.names)}
        self._constants = constants_of(problem.inputs.describe())
        self._medians = problem.inputs.to_physical(np.zeros(problem.inputs.dimension))
        self._vouched = vouched and source.job is None
        reads, job = problem.model.reads, source.job
        missing = [n for n in reads if n not in self._constants and not self._knows(n)]
        if missing and (job is None or not any(map(self._knows, problem.inputs.normal_slices))):
            raise InvalidInput(
                "needs a column for each random input of the model. These do not match: "
                f"{', '.join(missing[:8])}."
            )
        self._same_simulator = not missing and (
            vouched
            or (job is not None and not differing_parts(job["simulator"], problem.simulator()))
        )
        self._same_question = self._vouched or (
            job is not None and job["question"] == problem.question
        )
        units = problem.inputs.units()
        self.remarks = [
            f"it gives {name} in {unit}, and the job in {units[name]}. Nothing is converted."
            for name, unit in source.units.items()
            if units.get(name, unit) != unit
        ]

    def rows(self, block: Block) -> tuple[Rows, Bools, Bools]:
        """The block as this job's calls; which are evidence; and which have their responses."""
        problem, inputs = self._problem, self._problem.inputs
        x = self._points(block, inputs.shapes)
        with np.errstate(all="ignore"):
            # The simulator never saw the inputs that only g uses, so any values of those will do.
            is_outside = ~(np.abs(inputs.to_normal(x)) < _FURTHEST).all(axis=1)
            x[is_outside] = self._points(block, problem.model.reads)[is_outside]
            u = inputs.to_normal(x)
            back = inputs.to_physical(np.where(np.isfinite(u), u, 0.0))
        scale = np.abs(x) + np.abs(inputs.to_physical(np.ones(inputs.dimension)) - self._medians)
        is_exact = (np.abs(back - x) <= _ROUND_TRIP * scale).all(axis=1)
        is_exact &= self._agrees(block, x, problem.model.reads) & block.is_own

        judged = np.full((len(x), 1 + len(problem.limit_states)), np.nan)
        given = block.judged if block.judged.shape == judged.shape else block.judged[:, :1]
        judged[:, : given.shape[1]] = given
        responses_hold: Bools = np.zeros(len(x), bool)
        if block.responses is not None and (anew := self._judged(x, block.responses)) is not None:
            responses_hold = ~block.responses.blank_rows()
            judged[responses_hold] = anew[responses_hold]
        g_holds = self._same_question & self._agrees(block, x, problem.model.limit_states.inputs)

        rows = np.zeros(len(x), call_type(*problem.layout))
        rows["u"], rows["x"], rows["g"], rows["limit_states"] = u, x, judged[:, 0], judged[:, 1:]
        return rows, self._same_simulator & is_exact & (responses_hold | g_holds), responses_hold

    def _judged(self, x: Floats, responses: Responses) -> Floats | None:
        try:
            return self._problem.model.judge(self._problem.values(x), responses)
        except RunError:  # another simulator's, which this g does not fit
            return None

    def _labels(self, name: str) -> list[str]:
        shape = self._problem.inputs.shapes[name]
        return [f"{name}[{i}]" for i in range(shape[0])] if shape else [name]

    def _knows(self, name: str) -> bool:
        """A vector of another size is another input."""
        labels, shape = self._labels(name), self._problem.inputs.shapes[name]
        if name in self._source.constants:
            return bool(np.shape(self._source.constants[name]) == shape)
        return set(labels) <= self._place.keys() and f"{name}[{len(labels)}]" not in self._place

    def _values(self, block: Block, name: str) -> Floats:
        if name in self._source.constants:
            return np.tile(np.ravel(self._source.constants[name]), (len(block.x), 1))
        return block.x[:, [self._place[label] for label in self._labels(name)]]

    def _points(self, block: Block, names: Any) -> Floats:
        """With the source's values of these inputs, and the medians of the rest."""
        x, columns = np.tile(self._medians, (len(block.x), 1)), self._problem.inputs.physical_slices
        for name in names:
            if name in columns and self._knows(name):
                x[:, columns[name]] = self._values(block, name)
        return x

    def _agrees(self, block: Block, x: Floats, names: Any) -> Bools:
        """Whether the source had these inputs at the values that they now have."""
        agrees, ours = np.ones(len(x), bool), self._problem.inputs.split(x)
        for name in names:
            if self._knows(name):
                agrees &= (self._values(block, name) == ours[name].reshape(len(x), -1)).all(axis=1)
            elif not (self._vouched and name in self._constants):
                agrees[:] = False
        return agrees
