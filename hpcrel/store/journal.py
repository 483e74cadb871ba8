"""The append-only, checksummed record of a run. Each writer has a file of its own."""

import functools
import io
import os
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrel._files import FORMAT_VERSION, check_version, sync

Rows = NDArray[np.void]

TASK_MARK = ".begun"
"""The suffix of an empty file beside the journal, which says that a worker has begun a task."""

_MARK = b"\x89HPJ"
_PREFIX = struct.Struct("<4sI")  # mark, CRC-32 of the header and the payload
_HEADER = struct.Struct("<HHQI")  # format version, kind, key, payload length
# A sync takes milliseconds, so it waits until this much model time is at stake. Until then a
# record outlives a killed process, though not a crashed machine.
_UNSYNCED_SECONDS = 0.1


class Kind(IntEnum):
    CALLS = 1
    TOTALS = 2
    DECISION = 3


TOTALS = np.dtype([("start", "<i8"), ("stop", "<i8"), ("failures", "<i8")])


@functools.cache
def call_type(dimension: int, columns: int, limit_states: int) -> np.dtype[np.void]:
    """One model evaluation. `item` and `step` place it in its round; g is NaN if it failed."""
    return np.dtype(
        [
            ("item", "<i8"),
            ("step", "<i4"),
            ("errors", "<i4"),
            ("t", "<f8"),
            ("started", "<f8"),
            ("seconds", "<f8"),
            ("g", "<f8"),
            ("limit_states", "<f8", (limit_states,)),
            ("u", "<f8", (dimension,)),
            ("x", "<f8", (columns,)),
        ]
    )


def calls_in(totals: Rows) -> int:
    return int((totals["stop"] - totals["start"]).sum())


def joined(parts: Iterable[Rows], row_type: np.dtype[np.void]) -> Rows:
    """NumPy would compare the types of all parts, and then copy field by field."""
    return np.frombuffer(b"".join([part.tobytes() for part in parts]), row_type)


def encode_array(array: NDArray[Any]) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


class JournalWriter:
    """Appends records to one file, which is open only between `append` and `close`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: io.BufferedWriter | None = None
        self._at_stake = 0.0
        self._listed = False

    def append(self, kind: Kind, key: int, payload: bytes, seconds: float) -> None:
        """Add one record, which took `seconds` to compute."""
        if self._file is None:
            self._file = self._path.open("ab")
        body = _HEADER.pack(FORMAT_VERSION, kind, key, len(payload)) + payload
        self._file.write(_PREFIX.pack(_MARK, zlib.crc32(body)) + body)
        self._file.flush()
        self._at_stake += seconds
        if self._at_stake >= _UNSYNCED_SECONDS:
            os.fsync(self._file.fileno())
            if not self._listed:
                sync(self._path.parent)
            self._at_stake, self._listed = 0.0, True

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()


def read_records(path: Path) -> Iterator[tuple[int, int, bytes]]:
    """Kind, key and payload of every whole record. Torn or damaged stretches are passed over."""
    data = path.read_bytes()
    start = data.find(_MARK)
    while 0 <= start <= len(data) - _PREFIX.size - _HEADER.size:
        body = start + _PREFIX.size
        version, kind, key, length = _HEADER.unpack_from(data, body)
        end = body + _HEADER.size + length
        if end <= len(data) and zlib.crc32(data[body:end]) == _PREFIX.unpack_from(data, start)[1]:
            check_version(version, path)
            yield kind, key, data[body + _HEADER.size : end]
            start = data.find(_MARK, end)
        else:
            start = data.find(_MARK, start + 1)


class Journal:
    """What earlier attempts recorded."""

    def __init__(self, files: list[Path], row_type: np.dtype[np.void]) -> None:
        self._row_type = row_type
        self._payloads: dict[tuple[int, int], bytearray] = defaultdict(bytearray)
        for path in files:
            for kind, key, payload in read_records(path):
                self._payloads[kind, key] += payload

    def calls(self, round_key: int) -> Rows:
        """A round's evaluations in order of item and step. Of duplicates, the latest counts."""
        rows = self._rows(Kind.CALLS, round_key, self._row_type)
        if not len(rows):
            return rows
        order = np.lexsort((rows["step"], rows["item"]))
        latest = np.ones(len(rows), dtype=bool)
        latest[:-1] = (np.diff(rows["item"][order]) != 0) | (np.diff(rows["step"][order]) != 0)
        return rows.take(order[latest])

    def totals(self, round_key: int) -> Rows:
        return np.unique(self._rows(Kind.TOTALS, round_key, TOTALS))

    def decision(self, key: int) -> NDArray[Any] | None:
        """Of duplicates, the first counts."""
        payloads = self._payloads.get((Kind.DECISION, key))
        return np.load(io.BytesIO(payloads), allow_pickle=False) if payloads else None

    def count_finished(self) -> int:
        """How many evaluations gave a value."""
        count = 0
        for kind, key in self._payloads:
            if kind == Kind.CALLS:
                count += int(np.isfinite(self.calls(key)["g"]).sum())
            elif kind == Kind.TOTALS:
                count += calls_in(self.totals(key))
        return count

    def _rows(self, kind: Kind, key: int, row_type: np.dtype[np.void]) -> Rows:
        return np.frombuffer(self._payloads.get((kind, key), b""), dtype=row_type)
