"""What every reader hands to the importer."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import pyarrow as pa

from hpcrel._arrays import Ints


@dataclass(frozen=True)
class Batch:
    """Some rows, numbered as the user sees them. A column holds text or float64."""

    rows: Ints
    columns: list[pa.Array]
    broken: dict[int, str] = field(default_factory=dict)
    """What is wrong with each row that could not be split into these columns."""


@dataclass(frozen=True)
class Table:
    headers: list[str]
    units: list[str]
    batches: Iterable[Batch]
    messages: list[str] = field(default_factory=list)
    decimal: str | None = None
    """The decimal mark, where it is known before the cells are seen."""
    point_by_default: bool = False
    """Whether the format rules out that 1.234 has a thousands point."""
    labelled: bool = False
    """Whether people edit this format, and so may have added totals."""
