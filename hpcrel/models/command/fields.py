"""Numbers in a line of a solver's output. Whatever could be read in two ways is refused."""

import csv
import math
import re
from collections.abc import Iterator

from hpcrel.models.command.text import CallFailed

# Fortran drops the letter from an exponent of three digits: 1.0-100.
_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+\.?\d*|\.\d+))"
    r"(?:[EDQ](?P<power>[+-]?\d+)|(?P<bare_power>[+-][1-9]\d\d)(?![\d.]))?",
    re.ASCII | re.IGNORECASE,
)
_LONGEST_WORD = 4000
_PUNCTUATION = " \t,;()[]\"'"
OVERFLOW = "is a field that overflowed; widen the solver's output format"


def to_number(word: str) -> float:
    match = _NUMBER.fullmatch(word) if len(word) < _LONGEST_WORD else None
    if match is None or (match["bare_power"] and "." not in match["digits"]):
        raise CallFailed(f"{word[:60]!r} {_fault(word)}")
    value = float(f"{match['digits']}e{match['power'] or match['bare_power'] or 0}")
    if not math.isfinite(value):
        raise CallFailed(f"{word[:60]!r} is too large a number")
    return value


def number_in(line: str, field: int, separator: str | None = None) -> float:
    """The number in a field of the line, counted from 1."""
    for place, word in enumerate(_fields(line, separator), start=1):
        if place == field:
            return to_number(word)
        # Several full columns run into one word, so the count would be off from here on.
        if not separator and ("**" in word or re.search(r"\.\d*\.\d|\d,\d", word)):
            raise CallFailed(f"{word[:60]!r}, before field {field}, {_fault(word)}")
    raise CallFailed(f"{line.strip()[:80]!r} has no field {field}")


def _fields(line: str, separator: str | None) -> Iterator[str]:
    line = line.replace("\N{MINUS SIGN}", "-")
    if separator:
        if separator == "," and re.search(r"\d\s*;|\d\t+[-\d]", line):
            raise CallFailed(f"{line[:80]!r} has ; or tabs between fields; give that as separator")
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        yield from (cell.strip(_PUNCTUATION) for cell in cells)
        return
    for word in re.findall(r"[^\s;|=]+", line, re.ASCII):
        if word := word.strip(_PUNCTUATION):
            yield from _columns(word) if len(word) < _LONGEST_WORD else [word]


def _columns(word: str) -> list[str]:
    """In fixed columns a sign may be all that parts two numbers: 1.0E+00-2.0E+00."""
    parts = [match[0] for match in _NUMBER.finditer(word)]
    signed = all(part[0] in "+-" for part in parts[1:])
    with_points = all("." in part for part in parts[1:]) and "." in word
    return parts if "".join(parts) == word and signed and with_points else [word]


def _fault(word: str) -> str:
    if "**" in word or set(word) == {"*"}:
        return OVERFLOW
    if re.search(r"\d,\d", word):
        return 'has a comma; print a decimal point, or give separator = "," if it parts fields'
    return "is not one number"
