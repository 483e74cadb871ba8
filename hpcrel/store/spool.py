"""Responses that must be at hand but would not fit in memory."""

import tempfile
import weakref
from functools import cached_property
from typing import IO

import numpy as np

from hpcrel._arrays import Ints
from hpcrel.models.responses import Layout, Responses


class Spool:
    """Rows in a temporary file that has no name, so that a killed process leaves nothing behind."""

    def __init__(self) -> None:
        self.layout: Layout | None = None
        self._rows = 0

    def append(self, responses: Responses) -> Ints:
        """Their row numbers, or -1 if the spool holds responses of another layout."""
        self.layout, count = self.layout or responses.layout, len(responses.table)
        if responses.layout != self.layout:
            return np.full(count, -1)
        self._file.seek(0, 2)
        self._file.write(responses.table.astype(float).tobytes())
        self._rows += count
        return np.arange(self._rows - count, self._rows)

    def read(self, rows: Ints) -> Responses | None:
        """NaN for the row number -1. None if the spool is empty."""
        if self.layout is None:
            return None
        table = np.full((len(rows), self.layout.width), np.nan)
        for values, row in zip(table, rows.tolist(), strict=True):
            if row >= 0:
                self._file.seek(row * values.nbytes)
                values[:] = np.frombuffer(self._file.read(values.nbytes))
        return Responses(self.layout, table)

    @cached_property
    def _file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file
