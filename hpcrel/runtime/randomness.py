"""Keyed randomness: a draw depends on the seed and on what it is for, and on nothing else."""

import functools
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
        size = _rows_per_block(dimension)
        table = np.empty((len(rows), dimension))
        for block in range(rows.start // size, -(-rows.stop // size)):
            start, stop = max(rows.start, block * size), min(rows.stop, (block + 1) * size)
            drawn = _normal_block(self, block, dimension)[start - block * size :]
            table[start - rows.start : stop - rows.start] = drawn[: stop - start]
        return table


def _rows_per_block(dimension: int) -> int:
    return max(1, _VALUES_PER_BLOCK // dimension)


@functools.lru_cache(maxsize=2)
def _normal_block(source: Randomness, block: int, dimension: int) -> Floats:
    """Kept, because a block can only be drawn from its start and the next task wants its rest."""
    return source.generator(block).standard_normal((_rows_per_block(dimension), dimension))
