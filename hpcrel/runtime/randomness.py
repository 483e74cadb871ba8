"""Keyed randomness: a draw depends on the seed and on what it is for, and on nothing else."""

import zlib
from dataclasses import dataclass

import numpy as np

from hpcrel._arrays import Floats

_VALUES_PER_BLOCK = 2**16


@dataclass(frozen=True)
class Randomness:
    seed: int
    purpose: tuple[int, ...] = ()

    def under(self, *purpose: str | int) -> "Randomness":
        numbers = (zlib.crc32(p.encode()) if isinstance(p, str) else int(p) for p in purpose)
        return Randomness(self.seed, (*self.purpose, *numbers))

    def generator(self, *purpose: str | int) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.seed, spawn_key=self.under(*purpose).purpose)
        return np.random.Generator(np.random.PCG64(sequence))

    def normal_rows(self, rows: range, dimension: int) -> Floats:
        """Those rows of an endless table of standard normal numbers."""
        size = max(1, _VALUES_PER_BLOCK // dimension)
        table = np.empty((len(rows), dimension))
        for block in range(rows.start // size, -(-rows.stop // size)):
            start, stop = max(rows.start, block * size), min(rows.stop, (block + 1) * size)
            drawn = self.generator(block).standard_normal((stop - block * size, dimension))
            table[start - rows.start : stop - rows.start] = drawn[start - block * size :]
        return table
