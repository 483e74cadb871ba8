"""Rows spread evenly over the input space.

The inputs' bounding box is halved again and again, one input after another, into 2**16 cells.
A cell's number lists the halves that it lies in, so coarser cells are runs of finer ones.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcrel._arrays import Floats, Ints

_HALVINGS = 16
_CELLS = 1 << _HALVINGS
_SMALLEST_POOL = 2**20


def pool_size(count: int) -> int:
    """At least twice `count`, and the same for similar counts so that they share a pool."""
    return max(_SMALLEST_POOL, 2 << int(count).bit_length())


@dataclass(frozen=True)
class Pool:
    """Rows to draw from: all those of sparse cells, and a random share of crowded ones."""

    rows: Ints
    cells: Ints

    @classmethod
    def gather(
        cls, read: Callable[[], Iterable[Sequence[Floats]]], lower: Floats, upper: Floats, size: int
    ) -> Self:
        """About `size` rows, from two passes over the blocks of inputs that `read` gives."""
        cell_of = _numbering(lower, upper)
        counts = np.zeros(_CELLS, dtype=np.int64)
        for block in read():
            counts += np.bincount(cell_of(block), minlength=_CELLS)
        share = (_even_level(counts, size) + 1) / np.maximum(counts, 1)
        rng = np.random.default_rng(0)  # every worker must gather the same pool
        rows, cells, start = [], [], 0
        for block in read():
            cell = cell_of(block)
            kept = np.flatnonzero(rng.random(len(cell)) < share[cell])
            rows.append(start + kept)
            cells.append(cell[kept])
            start += len(cell)
        return cls(np.concatenate(rows), np.concatenate(cells))

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        quota = _quotas(np.bincount(self.cells, minlength=_CELLS), count, rng)
        candidates = rng.permutation(np.flatnonzero((quota > 0)[self.cells]))
        by_cell = candidates[np.argsort(self.cells[candidates].astype(np.uint16), kind="stable")]
        cells = self.cells[by_cell]
        place_in_cell = np.arange(len(cells)) - np.searchsorted(cells, cells)
        return rng.permutation(self.rows[by_cell[place_in_cell < quota[cells]]])


def _numbering(lower: Floats, upper: Floats) -> Callable[[Sequence[Floats]], Ints]:
    """The function that gives each row of a block its cell."""
    axes = np.flatnonzero(upper > lower)[:_HALVINGS]
    tables = []
    for turn in range(len(axes)):
        places = range(_HALVINGS - 1 - turn, -1, -len(axes))[::-1]
        slices = np.arange(1 << len(places))
        tables.append(np.zeros_like(slices))
        for bit, place in enumerate(places):
            tables[-1] |= (slices >> bit & 1) << place

    def cell_of(block: Sequence[Floats]) -> Ints:
        cell = np.zeros(len(block[0]), dtype=np.int64)
        for axis, table in zip(axes, tables, strict=True):
            fraction = (block[axis] - lower[axis]) / (upper[axis] - lower[axis])
            cell += table.take((fraction * len(table)).astype(np.int64), mode="clip")
        return cell

    return cell_of


def _even_level(counts: Ints, total: int) -> int:
    """The most rows that each cell may give without all of them giving more than `total`."""
    low, high = 0, int(counts.max())
    while low < high:
        middle = (low + high + 1) // 2
        fits = np.minimum(counts, middle).sum() <= total
        low, high = (middle, high) if fits else (low, middle - 1)
    return low


def _quotas(counts: Ints, total: int, rng: np.random.Generator) -> Ints:
    """How many rows each cell gives."""
    # Merge neighbours until every occupied cell can give a row.
    finer = []
    while np.count_nonzero(counts) > max(total, 1):
        finer.append(counts)
        counts = counts[::2] + counts[1::2]
    # Share the total evenly; what sparse cells cannot give falls evenly on the others.
    quota = np.minimum(counts, _even_level(counts, total))
    quota[rng.choice(np.flatnonzero(counts > quota), total - quota.sum(), replace=False)] += 1
    # Split each share between the cell's halves, tossing a coin for an odd row.
    for halves in reversed(finer):
        first = (quota + rng.integers(2, size=len(quota))) // 2
        first = np.clip(first, quota - halves[1::2], halves[::2])
        quota = np.column_stack([first, quota - first]).ravel()
    return quota
