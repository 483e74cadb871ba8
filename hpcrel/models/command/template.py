"""An input deck, or an argument, with placeholders such as `{{ E:12.5e }}`."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from hpcrel._arrays import Floats, Shapes
from hpcrel._errors import InvalidInput, RunError
from hpcrel.expressions.formula import Formula
from hpcrel.models.command.text import CallFailed, decode

_LARGEST_FILE = 2**26
_COARSE = 1e-3
"""Of the range of some samples, which is about five standard deviations."""
_BRACES = re.compile(r"\{\{\{\{|\{\{(?!\{)(?:([^{}\n]*)\}\})?")
_FORMAT = re.compile(r"[<>]?[+ ]?#?0?(?P<width>[1-9]\d?)?(?:(?:\.\d\d?)?[eEDfgG]|d)", re.ASCII)


class Placeholder:
    """`formula`, `formula:format` or, for a whole vector, `name:format|separator`."""

    def __init__(self, content: str, place: str) -> None:
        self.label = f"{place}{{{{{content}}}}}"
        content, bar, separator = content.partition("|")
        self._separator = separator.replace(r"\n", "\n").replace(r"\t", "\t") if bar else None
        has_format = content.rfind(":") > content.rfind("]")
        expression, _, spec = content.rpartition(":") if has_format else (content, "", "")
        self._expression, self._format = expression.strip(), spec.strip()
        self._formula = Formula(expression)
        match = _FORMAT.fullmatch(self._format)
        if has_format and match is None:
            raise InvalidInput(
                f"{spec!r} is not a number format. Write width.digits and then e, E, D, f or g, "
                "as in 12.5e or .3f, or d for a whole number."
            )
        self._width = int(match["width"]) if match and match["width"] else math.inf

    def check(self, shapes: Shapes) -> None:
        is_vector = bool(shapes.get(self._expression))
        if is_vector and self._separator is None:
            name = self._expression
            raise InvalidInput(
                f"is a vector. Write one value as {{{{{name}[0]}}}}, or all with a separator, as "
                f"{{{{{name}:.6e|, }}}}."
            )
        if not is_vector:
            self._formula.check(shapes)
            if self._separator is not None:
                raise InvalidInput("only the name of a vector takes a separator; remove the |.")

    def numbers(self, values: Mapping[str, Floats]) -> Floats:
        if self._expression in values:
            return values[self._expression]
        return self._formula.evaluate(values)

    def fill(self, point: Mapping[str, Floats]) -> str:
        return (self._separator or "").join(map(self.spell, self.numbers(point).ravel().tolist()))

    def doubt(self, samples: Mapping[str, Floats], extremes: Mapping[str, Floats]) -> str | None:
        """What is wrong with the format for such inputs, if anything."""
        try:
            for value in self.numbers(extremes).ravel().tolist():
                with suppress(CallFailed):
                    self.spell(value)
        except RunError as error:
            return f"Far from the medians, {error}"
        exact = self.numbers(samples)
        if not np.isfinite(exact).all() or self._format.endswith("d"):
            return None
        spec = self._format.replace("D", "E")
        written = np.vectorize(lambda value: float(format(value, spec).replace(" ", "")))(exact)
        spread = np.ptp(exact, axis=0)
        if ((np.abs(written - exact).max(axis=0) > _COARSE * spread) & (spread > 0)).any():
            return f"{self.label} rounds away much of its scatter. Give it more digits."
        return None

    def spell(self, value: float) -> str:
        if not math.isfinite(value):
            raise CallFailed(f"{self.label} is {value}")
        if self._format.endswith("d"):
            if value != int(value):
                raise RunError(f"{self.label} is {value}, not a whole number. Use .0f to round it.")
            value = int(value)
        text = format(value, self._format.replace("D", "E"))
        if len(text) > self._width:
            # It would shift the columns after it, and the solver would read other numbers.
            raise RunError(
                f"{self.label} is {text}, which is wider than {self._width} characters. Give it "
                "fewer digits, more width, or no width."
            )
        return text.replace("E", "D") if self._format.endswith("D") else text


class Template:
    def __init__(self, text: str, name: str = "") -> None:
        self.text = text
        self._parts: list[str | Placeholder] = []
        done, line = 0, 1
        for match in _BRACES.finditer(text):
            line += text.count("\n", done, match.start())
            self._parts += [text[done : match.start()], _part(match, name, line)]
            done = match.end()
        self._parts.append(text[done:])
        self.placeholders = [part for part in self._parts if isinstance(part, Placeholder)]

    def check(self, shapes: Shapes) -> None:
        for placeholder in self.placeholders:
            try:
                placeholder.check(shapes)
            except InvalidInput as error:
                raise InvalidInput(f"{placeholder.label}: {error.problem}") from None

    def fill(self, point: Mapping[str, Floats]) -> str:
        return "".join(part if isinstance(part, str) else part.fill(point) for part in self._parts)


def read_template(path: Path) -> Template:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        remedy = "The path is relative to the job file."
        raise InvalidInput(f"cannot read {str(path)!r} ({error.strerror}). {remedy}") from None
    if len(data) > _LARGEST_FILE:
        raise InvalidInput(
            f"{path.name!r} is over {_LARGEST_FILE >> 20} MB. Move the part that never changes to "
            "a file of its own, and list that in files."
        )
    if "\0" in (text := decode(data)):
        raise InvalidInput(f"{path.name!r} is not plain text. Save it as UTF-8.")
    template = Template(text, path.name)
    if not template.placeholders:
        raise InvalidInput(
            f"{path.name!r} has no placeholder such as {{{{load}}}}, so every call would get the "
            "same file. Add one, or list it in files."
        )
    return template


def _part(match: re.Match[str], name: str, line: int) -> str | Placeholder:
    place = f"{name!r}, line {line}: " if name else ""
    if match[0] == "{{{{":
        return "{{"
    if match[1] is None:
        raise InvalidInput(f"{place}{{{{ is not closed. Add }}}}, or write {'{' * 4} for {{{{.")
    try:
        return Placeholder(match[1], place)
    except InvalidInput as error:
        raise InvalidInput(f"{place}{match[0][:80]}: {error.problem}") from None
