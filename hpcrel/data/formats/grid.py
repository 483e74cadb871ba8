"""From rows of text cells, as text files and workbooks hold them, to columns."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpcrel._arrays import Ints
from hpcrel.data.formats.header import Header
from hpcrel.data.formats.table import Batch


def to_batch(numbers: Ints, rows: pa.ListArray, header: Header) -> Batch:
    """The rows below the header, trimmed and without the blank ones."""
    width = len(header.names)
    cells = pc.utf8_trim_whitespace(rows.flatten())
    lengths = np.asarray(rows.value_lengths(), dtype=np.int64)
    ends = np.cumsum(lengths)
    starts = ends - lengths
    filled_before = np.concatenate([[0], np.cumsum(np.asarray(pc.binary_length(cells)) > 0)])
    data = (filled_before[ends] > filled_before[starts]) & (numbers > header.last_row)
    overflows = filled_before[ends] > filled_before[np.minimum(starts + width, ends)]
    ragged = data & (overflows | (lengths < width))
    broken = {
        int(number): f"row {number} has {length} cells, and the header has {width}"
        for number, length in zip(numbers[ragged], lengths[ragged], strict=True)
    }
    whole = data & ~ragged
    return Batch(numbers[whole], [cells.take(starts[whole] + at) for at in range(width)], broken)


def as_lists(rows: list[list[str]]) -> pa.ListArray:
    return pa.array(rows, pa.list_(pa.string()))
