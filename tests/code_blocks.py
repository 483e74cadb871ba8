"""The code blocks of a page of the manual, as shell commands."""

import re
import shlex


def commands(page, folder):
    """A block that names a file in its first line is written to `folder` when its turn comes."""
    text = page.read_text(encoding="utf-8")
    assert not re.search(r"\n\n {4}\S", re.sub(r"(?s)```.*?```", "", text)), "an indented block"
    for language, code in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", text):
        if name := re.match(r"(?:#|\*\*) (\w+\.\w+)\n", code):
            (folder / name[1]).write_text(code, encoding="utf-8")
        else:
            yield {"sh": code, "python": f"python -c {shlex.quote(code)}"}[language]
