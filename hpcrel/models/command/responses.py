"""What a solver computed, read from its output."""

import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput, RunError, suggest
from hpcrel._spec import Count, Spec, Whole
from hpcrel.models.command.fields import OVERFLOW, number_in, to_number
from hpcrel.models.command.text import STDOUT, CallFailed, Name, decode
from hpcrel.models.returned import numbers_in

_LARGEST_FILE = 2**28
_END_OF_FILE = 2**16
_LINE = re.compile(r"^.*\S.*$", re.MULTILINE)
_LONE_WORD = re.compile(r"\s*(?:g\s*[=:]|g\s)?\s*(\S+)\s*", re.IGNORECASE)
_KEYS_OF_KIND = {
    "python": {"python"},
    "json_key": {"json_key", "file", "pick"},
    "pattern": {"pattern", "file", "pick", "lines_below", "field", "separator"},
    "": {"file", "field", "separator"},
}


class Response(Spec):
    """One number, or an array. With no keys at all, it is the last line of standard output."""

    file: Name = STDOUT
    pattern: Annotated[str, Field(min_length=1)] | None = None
    lines_below: Annotated[Whole, Field(ge=0)] = 0
    field: Count | None = None
    separator: Literal[",", ";", "|", "\t"] | None = None
    json_key: str | None = None
    pick: Literal["first", "last", "min", "max", "all"] | None = None
    python: str | Callable[..., Any] | None = None

    @field_validator("pattern")
    @classmethod
    def _marks_a_place(cls, pattern: str | None) -> str | None:
        try:
            groups = re.compile(pattern or "").groups
        except (re.error, RecursionError, OverflowError) as error:
            remedy = "Put a backslash before any of ( ) [ ] * + ? that is plain text."
            raise InvalidInput(f"is not a regular expression ({error}). {remedy}") from None
        if groups:
            # A group that fails on stars or NaN would silently pass to an earlier line.
            raise InvalidInput(
                "has a group. Give only the text before the number, as in 'stress =', and write "
                r"plain brackets as \( and \)."
            )
        return pattern

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        kind = next(key for key in _KEYS_OF_KIND if not key or getattr(self, key) is not None)
        for key in sorted(self.model_fields_set - _KEYS_OF_KIND[kind]):
            problem = f"does not go with {kind}" if kind else "needs a pattern"
            raise InvalidInput(f"{problem}; remove it.", key)
        return self

    def read(self, folder: Path) -> float | list[float]:
        path = folder / self.file
        if not path.is_file():
            raise CallFailed(f"the solver wrote no {self.file!r}")
        if self.json_key is not None:
            found = _in_json(_text_of(path), self.json_key)
            return self._picked(found, to_number, default="all" if len(found) > 1 else "first")
        if self.pattern is not None:
            text = _text_of(path)
            matches = list(re.finditer(self.pattern, text, re.MULTILINE))
            if not matches:
                raise CallFailed(f"{self.file!r} has no match for {self.pattern!r}")
            return self._picked(matches, self._after, default="last")
        line = last_line(path)
        if self.field is not None:
            return number_in(line, self.field, self.separator)
        if (lone := _LONE_WORD.fullmatch(line)) is None:
            raise CallFailed(
                f"the last line of {self.file!r} is {line[:80]!r} and not one number; print the "
                "number last, or give a pattern in [model.responses]"
            )
        return to_number(lone[1].replace("\N{MINUS SIGN}", "-"))

    def _picked(
        self, found: list[Any], read: Callable[[Any], float], default: str
    ) -> float | list[float]:
        pick = self.pick or default
        if not found:
            raise CallFailed("it is an empty list")
        if pick == "all":
            return list(map(read, found))
        if pick in ("min", "max"):
            return (min if pick == "min" else max)(map(read, found))
        return read(found[0 if pick == "first" else -1])

    def _after(self, match: re.Match[str]) -> float:
        text, end = match.string, match.end()
        if re.search(r"\*\*|\bnan\b", match[0], re.IGNORECASE) and not re.search(
            r"\\\*|\[\*|nan", match.re.pattern, re.IGNORECASE
        ):
            raise CallFailed(f"the pattern passes over {match[0][-60:]!r}, which {OVERFLOW}")
        if re.fullmatch(r"[-+.\d][\d.]|\d[EeDd]", text[max(end - 1, 0) : end + 1]):
            raise CallFailed(f"the pattern ends inside a number, after {match[0][-60:]!r}")
        line_end = text.find("\n", end) % (len(text) + 1)
        line = text[end:line_end].lstrip(" \t=:")
        if self.separator:
            line = line.lstrip("\"'").removeprefix(self.separator)
        below: Iterator[re.Match[str]] = _LINE.finditer(text, line_end)
        for _ in range(self.lines_below):
            if (next_line := next(below, None)) is None:
                raise CallFailed(f"{self.file!r} ends too soon after {match[0][-60:]!r}")
            line = next_line[0]
        return number_in(line, self.field or 1, self.separator)


def returned_response(answer: Any) -> Floats:
    """What a Python response gave. The wrong kind of thing is no fault of the point."""
    try:
        values = numbers_in(answer, None)
    except RunError:
        raise RunError(
            f"A response function returned {repr(answer)[:80]}. Return one number, or an array."
        ) from None
    if not np.isfinite(values).any():
        raise CallFailed(f"its function returned {values.flat[0]}")
    return values.ravel() if values.size == 1 else values


def last_line(path: Path) -> str:
    """The last line that is not blank. A log may be huge, so only its end is read."""
    with path.open("rb") as file:
        start = file.read(4)
        size = file.seek(0, 2)
        file.seek(max(len(start), (size - _END_OF_FILE) // 4 * 4))
        return decode(start + file.read()).rstrip(" \t\n\f\x1a").rpartition("\n")[2]


def _text_of(path: Path) -> str:
    if path.stat().st_size > _LARGEST_FILE:
        raise RunError(
            f"{path} is over {_LARGEST_FILE >> 20} MB. Read it with a Python function instead."
        )
    return decode(path.read_bytes())


def _in_json(text: str, key: str) -> list[str]:
    """The value under a dotted key, or each value of a list there, as text."""
    try:
        value = _parsed(text)
    except (ValueError, RecursionError) as error:
        raise CallFailed(f"the output is not JSON ({error})") from None
    for part in [key] if isinstance(value, dict) and key in value else re.findall(r"[^.[\]]+", key):
        if isinstance(value, list):
            value = {str(index): item for index, item in enumerate(value)}
        members = value if isinstance(value, dict) else {}
        if part not in members:
            raise CallFailed(f"the JSON has no {part!r}. {suggest(part, members)[:200]}")
        value = members[part]
    return [str(item).strip() for item in (value if isinstance(value, list) else [value])]


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        line = text.rstrip().rpartition("\n")[2]
        if not line.startswith("{"):
            raise
        return json.loads(line)  # after a log
