"""Responses in the journal. Only their places are held in memory, and they are found by point."""

import struct
from array import array
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcrel._arrays import Floats, Ints
from hpcrel.models.responses import Layout, Responses, unpacked_layout

Keys = NDArray[np.uint64]

_VALUES_AT_ONCE = 2**20
"""Whatever handles responses in bulk takes about this many numbers at a time: 8 MB."""
_SIZES = struct.Struct("<II")  # bytes of the layout, points


def blocks(count: int, width: int) -> Iterator[slice]:
    """Over `count` rows of this many numbers each."""
    size = rows_at_once(width)
    return (slice(start, min(count, start + size)) for start in range(0, count, size))


def rows_at_once(width: int) -> int:
    return max(1, _VALUES_AT_ONCE // width)


def point_keys(x: Floats) -> Keys:
    """A hash of each row's bits, by the finaliser of SplitMix64 (Steele et al. 2014)."""
    bits = np.ascontiguousarray(x + 0.0).view(np.uint64)
    bits += np.arange(1, x.shape[1] + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    keys: Keys = (bits ^ (bits >> np.uint64(31))).sum(axis=1, dtype=np.uint64)
    return keys


class KeyIndex:
    def __init__(self, keys: Keys) -> None:
        self._order = np.argsort(keys, kind="stable")
        self._sorted = keys[self._order]

    def find(self, keys: Keys) -> Ints:
        """The last place of each key, or -1."""
        if not len(self._sorted):
            return np.full(len(keys), -1)
        at = np.searchsorted(self._sorted, keys, "right") - 1
        return np.where(self._sorted[at] == keys, self._order[at], -1)


def encode_responses(x: Floats, responses: Responses) -> bytes:
    packed = responses.layout.packed
    keys, table = point_keys(x).astype("<u8"), responses.table.astype("<f8", copy=False)
    return b"".join([_SIZES.pack(len(packed), len(x)), packed, keys.tobytes(), table.tobytes()])


def decode_responses(payload: bytes) -> tuple[Keys, Responses]:
    size, count = _SIZES.unpack_from(payload)
    start = _SIZES.size + size
    table = np.frombuffer(payload, "<f8", offset=start + 8 * count).reshape(count, -1)
    layout = unpacked_layout(payload[_SIZES.size : start])
    return np.frombuffer(payload, "<u8", count, start), Responses(layout, table)


class StoredResponses:
    """Every record is noted before the first question is asked."""

    def __init__(self) -> None:
        self._keys, self._offsets, self._groups = bytearray(), array("q"), array("q")
        self._numbers: dict[tuple[Path, bytes], int] = {}
        self._counts: Counter[bytes] = Counter()

    def note(self, path: Path, offset: int, payload: bytes) -> None:
        size, count = _SIZES.unpack_from(payload)
        keys_start = _SIZES.size + size
        packed, table_start = payload[_SIZES.size : keys_start], keys_start + 8 * count
        row_bytes = (len(payload) - table_start) // count
        self._keys += payload[keys_start:table_start]
        self._offsets.extend(range(offset + table_start, offset + len(payload), row_bytes))
        self._groups.extend([self._numbers.setdefault((path, packed), len(self._numbers))] * count)
        self._counts[packed] += count

    @cached_property
    def layout(self) -> Layout | None:
        """That of most calls. A run stops at a call that has another."""
        return unpacked_layout(self._counts.most_common(1)[0][0]) if self._counts else None

    def without_misfits(self, rows: NDArray[np.void]) -> NDArray[np.void]:
        """Calls whose responses have another layout are made again."""
        if len(self._counts) < 2:
            return rows
        keys = point_keys(rows["x"])
        is_noted = np.isin(keys, np.frombuffer(self._keys, "<u8"))
        return rows[(self._fitting[1].find(keys) >= 0) | ~is_noted]

    def at(self, x: Floats) -> Responses:
        """NaN at points that have none."""
        assert self.layout is not None
        table = np.full((len(x), self.layout.width), np.nan, "<f8")
        noted, index = self._fitting
        rows = np.flatnonzero((found := index.find(point_keys(x))) >= 0)
        groups = np.frombuffer(self._groups, np.int64)[noted[found[rows]]]
        offsets = np.frombuffer(self._offsets, np.int64)[noted[found[rows]]]
        for (path, _), number in self._numbers.items():
            if (own := groups == number).any():
                with path.open("rb") as file:
                    for row, offset in zip(rows[own].tolist(), offsets[own].tolist(), strict=True):
                        file.seek(offset)
                        file.readinto(table[row].data)
        return Responses(self.layout, table)

    @cached_property
    def _fitting(self) -> tuple[Ints, KeyIndex]:
        usual = self._counts.most_common(1)[0][0]
        fits = np.array([packed == usual for _, packed in self._numbers])
        noted = np.flatnonzero(fits[np.frombuffer(self._groups, np.int64)])
        return noted, KeyIndex(np.frombuffer(self._keys, "<u8")[noted])
