"""Pointing at the line of a job file that a fault is on, and saying what to type there."""

import re
import tomllib
from collections import Counter

_PART = r"""(?:[\w\u0300-\u036f-]+|"[^"\n]*"|'[^'\n]*')"""
_KEY = rf"{_PART}(?:[ \t]*\.[ \t]*{_PART})*"
_HEADER = re.compile(rf"\s*(\[\[?)\s*({_KEY})\s*\]")
_ASSIGNMENT = re.compile(rf"\s*({_KEY})\s*=")
_TEXT_OR_COMMENT = re.compile(r"""\"[^"]*"|'[^']*'|#.*""")
_LONGEST_LINE = 500

# What people type, outside quotes and comments, and what to type instead. The first match counts.
_SLIPS = (
    (r"^\s*```", "Remove this line, which came with the copied text."),
    (r"[\u2018-\u201f\u00ab\u00bb`\u00b4]", 'Replace the curly quotes with straight ones: "...".'),
    (r"[\u00a0\u2000-\u200b\u202f\ufeff]", "It holds an invisible or no-break space; retype it."),
    (r"[\u2010-\u2015\u2212]", "Replace the long dash with a plain minus sign."),
    (r"^\s*(//|;|%|!)", "A comment starts with #."),
    (r"^[^=]*[^\x00-\x7f]", 'Put a name with accents in quotes, as in [inputs."höhe"].'),
    (r"^\s*\w+\s*:", "Write key = value, with an equals sign."),
    (r"^\s*\[[^\]]*\w +\w", "A name has no spaces; join its words with _."),
    (r"=\s*[-+]?[\d.]+,\d", "Write a decimal point and no thousands separator: 2500.5."),
    (r"\d\s*%", "Write a percentage as a fraction: 0.1 for 10%."),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "Write a digit on both sides of the point: 0.5, or 5.0."),
    (r"=\s*[-+]?[\d.]+(\s*[*/^\u00d7x]\s*\d|[dD][-+]?\d)", "Write one number, as in 2.1e8."),
    (r"\d[ '.]\d{3}\b", "Write the number without thousands separators."),
    (
        r"=\s*[-+]?[\d.]+(e[-+]?\d+)?\s*[a-df-zA-Z]",
        'Write the number alone, and unit = "..." below.',
    ),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "Write true or false, in lower case."),
    (r"=\s*[A-Za-z]", 'Put text in straight quotes: "...".'),
)


def line_of(key: str, text: str) -> int | None:
    """The line that sets a dotted key, or else the nearest table or key that encloses it."""
    wanted, table = _parts(re.sub(r"\[(\d+)\]", r".\1", key)), list[str]()
    best: tuple[int, int | None] = (0, None)
    counts: Counter[str] = Counter()
    in_long_text = False
    for number, line in enumerate(text.split("\n"), 1):
        path = []
        if in_long_text:
            pass
        elif header := _HEADER.match(line[:_LONGEST_LINE]):
            path = table = _parts(header[2]) + [str(counts[header[2]])] * (header[1] == "[[")
            counts[header[2]] += 1
        elif assignment := _ASSIGNMENT.match(line[:_LONGEST_LINE]):
            path = table + _parts(assignment[1])
        in_long_text ^= bool((line.count('"""') + line.count("'''")) % 2)
        if len(path) > best[0] and wanted[: len(path)] == path:
            best = (len(path), number)
    return best[1]


def _parts(key: str) -> list[str]:
    return [part.strip("\"'") for part in re.findall(_PART, key)]


def syntax_fault(error: tomllib.TOMLDecodeError, text: str) -> tuple[str, int]:
    """The problem with its remedy, and the line."""
    cause, lines = str(error), text.rstrip().split("\n")
    place = re.search(r" \(at (line (\d+), column \d+|end of document)\)", cause)
    number = min(len(lines), int(place[2])) if place and place[2] else len(lines)
    cause, line = cause[: place.start() if place else None], lines[number - 1][:_LONGEST_LINE]
    return f"{line.strip()[:100]!r} is not valid TOML ({cause}). {_remedy(cause, line)}", number


def _remedy(cause: str, line: str) -> str:
    if cause.startswith("Cannot"):
        return "Give each key and each table once."
    if "\\" in line:
        return "Write paths with /, or put text that has a backslash in single quotes."
    bare = _TEXT_OR_COMMENT.sub('""', line)
    remedies = (remedy for slip, remedy in _SLIPS if re.search(slip, bare))
    return next(remedies, "Write key = value, and close every quote and bracket.")
