"""What a simulator computes: named numbers and arrays, side by side in one table."""

import functools
import json
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpcrel._arrays import Bools, Floats
from hpcrel._errors import RunError

OUTPUT = "output"
"""The name of a response that the simulator does not name."""
MAX_RESPONSES = 100_000
"""Numbers from one call. At this limit, a thousand calls take 1.6 GB of disk."""
_NAMES_SHOWN = 4


@dataclass(frozen=True)
class Layout:
    """The name and size of each response. Size 0 is a plain number."""

    sizes: tuple[tuple[str, int], ...]

    @functools.cached_property
    def columns(self) -> dict[str, int | slice]:
        columns: dict[str, int | slice] = {}
        start = 0
        for name, size in self.sizes:
            columns[name] = slice(start, start + size) if size else start
            start += size or 1
        return columns

    @functools.cached_property
    def width(self) -> int:
        return sum(size or 1 for _, size in self.sizes)

    @functools.cached_property
    def packed(self) -> bytes:
        return zlib.compress(json.dumps(self.sizes).encode())

    @functools.cached_property
    def has_arrays(self) -> bool:
        return any(size for _, size in self.sizes)

    def labels(self) -> list[str]:
        """One for each column, as in `stress[3]`."""
        return [
            f"{name}[{i}]" if size else name for name, size in self.sizes for i in range(size or 1)
        ]

    def check_same(self, later: "Layout") -> None:
        if later is self or later == self:
            return
        before, now = dict(self.sizes), dict(later.sizes)
        changed = [name for name in before | now if before.get(name) != now.get(name)]
        changes = [
            f"'{name}' was {_in_words(before.get(name))} and is now {_in_words(now.get(name))}"
            for name in changed[:_NAMES_SHOWN]
        ]
        raise RunError(
            f"The model's responses changed between calls: {'; '.join(changes)}. Return the same "
            "names and shapes from every call, with NaN for a value that does not exist. The "
            "finished calls are kept."
        )


@functools.lru_cache(maxsize=8)
def layout_of(sizes: tuple[tuple[str, int], ...]) -> Layout:
    """Cached, since every call of a run has the same one."""
    layout = Layout(sizes)
    if layout.width > MAX_RESPONSES:
        raise RunError(
            f"The model returned {layout.width:,} responses, and the limit is {MAX_RESPONSES:,} "
            "numbers a call. Return fewer, such as the largest stress of each member. The "
            "finished calls are kept."
        )
    return layout


@functools.lru_cache(maxsize=8)
def unpacked_layout(packed: bytes) -> Layout:
    return layout_of(tuple((name, size) for name, size in json.loads(zlib.decompress(packed))))


def _in_words(size: int | None) -> str:
    return "missing" if size is None else f"an array of {size:,}" if size else "one number"


class Responses(Mapping[str, Floats]):
    """By name, of shape (points,) or (points, size)."""

    def __init__(self, layout: Layout, table: Floats) -> None:
        self.layout, self.table = layout, table

    @classmethod
    def of(cls, arrays: Mapping[str, Floats]) -> "Responses":
        """In order of their names, so that the order in which they came does not matter."""
        names = sorted(arrays)
        layout = layout_of(tuple((name, sum(arrays[name].shape[1:])) for name in names))
        return cls(layout, np.column_stack([arrays[name] for name in names]))

    @classmethod
    def in_g(cls, g: Floats, limit_states: Floats, names: Sequence[str]) -> "Responses":
        """Of a model that returns only g, or only its named limit states."""
        return cls.of(dict(zip(names, limit_states.T, strict=True)) if names else {OUTPUT: g})

    @classmethod
    def stacked(cls, parts: Iterable["Responses"]) -> "Responses":
        """A part with no value at all is of failed calls, and may have any layout."""
        parts = list(parts)
        if len(parts) == 1:
            return parts[0]
        layout = next((part for part in parts if not part.is_blank), parts[0]).layout
        tables = []
        for part in parts:
            if part.is_blank:
                tables.append(np.full((len(part.table), layout.width), np.nan))
            else:
                layout.check_same(part.layout)
                tables.append(part.table)
        return cls(layout, np.vstack(tables))

    @property
    def is_blank(self) -> bool:
        return not np.isfinite(self.table).any()

    def blank_rows(self) -> Bools:
        """The points at which no response has a value."""
        return np.asarray(~np.isfinite(self.table).any(axis=1))

    def show(self, row: int) -> str:
        """A few responses of one point, those without a value first."""
        values, labels = self.table[row], self.layout.labels()
        shown = np.argsort(np.isfinite(values), kind="stable")[:_NAMES_SHOWN]
        pairs = [f"{labels[column]} = {values[column]:g}" for column in shown]
        return ", ".join(pairs if len(values) == len(shown) else [*pairs, "..."])

    def __getitem__(self, name: str) -> Floats:
        return self.table[:, self.layout.columns[name]]

    def __iter__(self) -> Iterator[str]:
        return iter(self.layout.columns)

    def __len__(self) -> int:
        return len(self.layout.sizes)
