"""All that goes into a call: the command line, the input files, and the scripts that it names."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from hpcrel._arrays import Floats, Shapes
from hpcrel._errors import InvalidInput, RunError, keyed
from hpcrel.models.carried import CarriedFiles
from hpcrel.models.command.options import CommandOptions
from hpcrel.models.command.template import Placeholder, Template, read_template
from hpcrel.models.command.text import INPUTS, OWN_FILES, encode
from hpcrel.models.source_file import imported_neighbours

_SCRIPT = re.compile(r"(?![-/])[\w./-]+\.(?:py|sh)")


class Launch:
    def __init__(self, options: CommandOptions, folder: Path) -> None:
        self._folder = folder = absolute(folder)
        _check_names(options)
        with keyed("templates"):
            self._templates = {n: read_template(folder / p) for n, p in options.templates.items()}
        self._copies = {name: absolute(folder / path) for name, path in options.files.items()}
        for path in (path for path in self._copies.values() if not os.path.isfile(path)):  # noqa: PTH113
            raise InvalidInput(f"there is no file {str(path)!r}. Check the path.", "files")
        outputs = [response.file for response in options.responses.values()]
        self._local_names = {*OWN_FILES, *options.templates, *options.files, *outputs}
        self._words, self._stdin = options.command or [], options.stdin
        with keyed("command"):
            self._arguments = [self._argument(i, word) for i, word in enumerate(self._words)]
            self._named = self._named_files()
            self._files = CarriedFiles(folder, self._named.values())

    @property
    def placeholders(self) -> list[Placeholder]:
        templates = [*self._templates.values(), *self._arguments]
        return [p for each in templates if isinstance(each, Template) for p in each.placeholders]

    def check(self, shapes: Shapes) -> None:
        for key, templates in ("templates", self._templates.values()), ("command", self._arguments):
            with keyed(key):
                for template in templates:
                    if isinstance(template, Template):
                        template.check(shapes)

    def identity(self) -> dict[str, str]:
        parts = {"command": json.dumps(self._words)}
        parts |= {"stdin": self._stdin} if self._stdin else {}
        parts |= {f"file {name}": self._files.digest(path) for name, path in self._named.items()}
        for name, template in self._templates.items():
            parts[f"template {name}"] = hashlib.sha256(encode(template.text)).hexdigest()
        return parts

    def prepare(self, folder: Path, point: Mapping[str, Floats]) -> list[str]:
        """Write the call's files, and return its command line."""
        inputs = {name: values[0].tolist() for name, values in point.items()}
        (folder / INPUTS).write_text(json.dumps(inputs, indent=1) + "\n", encoding="ascii")
        for name in (*self._templates, *self._copies):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, template in self._templates.items():
            (folder / name).write_bytes(encode(template.fill(point)))
        for name, path in self._copies.items():
            shutil.copy(self._files.locate(path), folder / name)
        return [
            str(self._files.locate(word)) if isinstance(word, Path) else word.fill(point)
            for word in self._arguments
        ]

    def refuse_changes(self) -> None:
        """One run must not mix the answers of two versions of a solver."""
        for path in self._files.changed():
            raise RunError(
                f"{path} is not as it was when the run began. Restore it to continue. If the "
                "solver writes a file of this name, delete this one, so that each call has its own."
            )

    def _argument(self, place: int, word: str) -> Path | Template:
        """A word that names a file beside the job is a path; the solver runs elsewhere."""
        path, is_program = absolute(self._folder / word), place == 0
        if os.path.normpath(word) in self._local_names:
            return Template(word)
        if os.path.isfile(path):  # noqa: PTH113  (unlike Path's, it takes a word of any length)
            is_namesake = is_program and not os.access(path, os.X_OK) and shutil.which(word)
            return Template(word) if is_namesake else path
        if _SCRIPT.fullmatch(word) or (is_program and word.startswith(".")):
            remedy = "The path is relative to the job file."
            raise InvalidInput(f"there is no file {str(path)!r}. {remedy}")
        return Template(word)

    def _named_files(self) -> dict[str, Path]:
        pairs = zip(self._words, self._arguments, strict=True)
        named = {word: path for word, path in pairs if isinstance(path, Path)}
        for script in [path for path in named.values() if path.suffix == ".py"]:
            named |= {name: script.parent / name for name in imported_neighbours(script)}
        return named | {f"copied to {name}": path for name, path in self._copies.items()}


def absolute(path: Path) -> Path:
    """Links stay: the Python of a virtual environment is one, and is another Python if followed."""
    path = path.absolute()
    return path.parent.resolve() / path.name if ".." in path.parts else path


def _check_names(options: CommandOptions) -> None:
    taken = list(OWN_FILES)
    for key, names in ("templates", options.templates), ("files", options.files):
        for name in names:
            if name in taken:
                raise InvalidInput(f"a call's folder has a {name!r} already; rename it.", key)
            taken.append(name)
    if options.stdin not in (None, INPUTS, *options.templates, *options.files):
        raise InvalidInput(f"name {INPUTS}, or one of templates or files.", "stdin")
    for name, response in options.responses.items():
        if response.file in (*options.files, *options.templates):
            raise InvalidInput(
                f"{response.file!r} is also in files or templates, so a call that failed to write "
                "it would seem to have an answer. Have the solver write another file.",
                f"responses.{name}.file",
            )
