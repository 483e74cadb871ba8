"""Carries the page's figures over to the cells that have not been measured again."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from verification.cases import UNMEASURED


def with_old_cells(page: str, old: str) -> str:
    """A cell that the old page does not have either is left empty."""
    old_rows, lines = dict(_placed(old)), []
    for place, line in _placed(page):
        if UNMEASURED in line:
            cells = _cells(line)
            before = _cells(old_rows[place]) if place in old_rows else [""] * len(cells)
            kept = (
                b if cell == UNMEASURED else cell for cell, b in zip(cells, before, strict=True)
            )
            line = f"| {' | '.join(kept)} |"
        lines.append(line + "\n")
    return "".join(lines)


def _placed(page: str) -> Iterator[tuple[Any, str]]:
    """Each line, with a place for rows that does not change when others are added.

    It is the section, the table's header, the bold row above, the first cell and its repetition.
    """
    section = header = group = ""
    seen = Counter()
    for line in page.splitlines():
        if not line.startswith("|"):
            section, header, group = line if line.startswith("#") else section, "", ""
            yield None, line
            continue
        header, label = header or line, _cells(line)[0]
        group = label if label.startswith("**") else group
        seen[place := (section, header, group, label)] += 1
        yield (*place, seen[place]), line


def _cells(row: str) -> list[str]:
    return [cell.strip() for cell in row.split("|")[1:-1]]
