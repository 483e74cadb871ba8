"""Excel and OpenDocument workbooks."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from hpcrel._errors import InvalidInput, suggest
from hpcrel.data.formats.grid import as_lists, to_batch
from hpcrel.data.formats.header import SAMPLE_ROWS, Row, find_header
from hpcrel.data.formats.options import ImportOptions
from hpcrel.data.formats.spelling import MARKS, decimal_mark, is_number
from hpcrel.data.formats.table import Table


def read_workbook(path: Path, options: ImportOptions) -> Table:
    options.refuse_all_but({"columns", "names", "header_row", "decimal", "sheet"}, "a workbook")
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            values = _sheet(book, options.sheet).to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InvalidInput(
            f"cannot be read as a workbook ({error}). Save it again as .xlsx, without a password."
        ) from None
    # Only numbers typed as text have a spelling; true numbers say nothing about it.
    typed = [(n, v.strip()) for n, row in enumerate(values, 1) for v in row if isinstance(v, str)]
    cells = pa.array([cell for _, cell in typed], pa.string())
    mark = MARKS[options.decimal] or decimal_mark([cells], np.array([n for n, _ in typed])) or "."
    rows = [[_as_text(value, mark) for value in row] for row in values]
    sample = rows[: SAMPLE_ROWS + (options.header_row or 0)]
    margin = min((at for row in sample for at, cell in enumerate(row) if cell), default=0)
    if not any(any(row[:margin]) for row in rows):
        rows = [row[margin:] for row in rows]
    header = find_header([Row(at + 1, row) for at, row in enumerate(rows[: len(sample)])], options)
    batch = to_batch(1 + np.arange(len(rows)), as_lists(rows), header)
    return Table(header.names, header.units, [batch], header.messages, mark, labelled=True)


def _sheet(book: CalamineWorkbook, name: str | None) -> CalamineSheet:
    if name is not None:
        if name not in book.sheet_names:
            raise InvalidInput(f"has no sheet '{name}'. {suggest(name, book.sheet_names)}")
        return book.get_sheet_by_name(name)
    sheets = map(book.get_sheet_by_name, book.sheet_names)
    used = [sheet for sheet in sheets if sheet.height and _has_numbers(sheet)]
    if len(used) > 1:
        names = ", ".join(sheet.name for sheet in used)
        raise InvalidInput(f"has several sheets with numbers. Give --sheet, one of: {names}.")
    if not used:
        raise InvalidInput("holds no numbers. Give a workbook with one run a row.")
    return used[0]


def _has_numbers(sheet: CalamineSheet) -> bool:
    return any(is_number(_as_text(value, ".")) for row in sheet.iter_rows() for value in row)


def _as_text(value: object, mark: str) -> str:
    """Python prints a float so that it reads back exactly."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", mark)
    return str(value).strip()
