"""A function in a user's file, as named by `python = "model.py:g"`."""

import ast
import hashlib
import importlib
import importlib.util
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from hpcrel._errors import InvalidInput, suggest
from hpcrel.models.carried import CarriedFiles


class SourceFunction:
    """It carries the source it was made from, so workers run what the store has on record."""

    def __init__(self, reference: str, folder: Path) -> None:
        file, _, self._name = reference.rpartition(":")
        if not file or not self._name.isidentifier():
            raise InvalidInput(
                f"expected a file and a function, as in 'model.py:g'; got '{reference}'."
            )
        self._path = (folder / file).resolve()
        self._source = _read(self._path)
        self._neighbours = imported_neighbours(self._path)
        home = self._path.parent
        self._files = CarriedFiles(home, [home / name for name in self._neighbours])
        self._function: Callable[..., Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_function": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A worker that cannot import the file must fail as a worker, not as one model call.
        vars(self).update(state)
        self.load()

    def __call__(self, /, *arguments: Any, **values: Any) -> Any:
        return (self._function or self.load())(*arguments, **values)

    def identity(self) -> dict[str, str]:
        sources = {"source file": self._source, **self._neighbours}
        digests = {
            name: hashlib.sha256(text.encode()).hexdigest() for name, text in sources.items()
        }
        return {"function": self._name, **digests}

    def load(self) -> Callable[..., Any]:
        if self._function is None:
            members = vars(self._execute())
            if not callable(members.get(self._name)):
                functions = [n for n, m in members.items() if isinstance(m, types.FunctionType)]
                remedy = suggest(self._name, functions) if functions else "Define it."
                raise InvalidInput(f"{self._path.name} has no function '{self._name}'. {remedy}")
            self._function = members[self._name]
        return self._function

    def _execute(self) -> types.ModuleType:
        folders = dict.fromkeys(map(str, (self._files.folder(), self._path.parent)))
        sys.path[:] = [*folders, *(entry for entry in sys.path if entry not in folders)]
        # A long-lived process may hold an older version of a neighbour, or another job's.
        packages = {Path(name).parts[0].removesuffix(".py") for name in self._neighbours}
        for name in [name for name in sys.modules if name.split(".")[0] in packages]:
            del sys.modules[name]
        importlib.invalidate_caches()
        module = types.ModuleType(f"_hpcrel_model_{self._path.stem}")
        module.__file__ = str(self._path)
        sys.modules[module.__name__] = module
        try:
            exec(compile(self._source, self._path, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            lines = [
                f.lineno
                for f in traceback.extract_tb(error.__traceback__)
                if f.filename == module.__file__
            ]
            where = f" at line {lines[-1]}" if lines else ""
            raise InvalidInput(
                f"importing {self._path.name} failed{where}: {type(error).__name__}: {error}. "
                "Mend the file."
            ) from error
        return module


def _read(path: Path) -> str:
    """The text as Python reads it, so that line endings and a byte-order mark do not count."""
    try:
        return importlib.util.decode_source(path.read_bytes())
    except OSError as error:
        remedy = "The path is relative to the job file."
        raise InvalidInput(f"cannot read {path} ({error.strerror}). {remedy}") from None
    except (SyntaxError, UnicodeDecodeError) as error:
        raise InvalidInput(f"cannot decode {path} ({error}). Save it as UTF-8.") from None


def imported_neighbours(model: Path) -> dict[str, str]:
    """The source of every module in the model's folder that it imports, directly or not."""
    sources: dict[Path, str] = {}
    pending = [model]
    while pending:
        if (path := pending.pop()) not in sources:
            sources[path] = _read(path)
            for name in _imported_names(sources[path]):
                found = model.parent / name
                if name != "hpcrel":
                    pending += found.rglob("*.py") if found.is_dir() else []
                    pending += model.parent.glob(f"{name}.py")
    del sources[model]
    return {path.relative_to(model.parent).as_posix(): text for path, text in sources.items()}


def _imported_names(source: str) -> Iterator[str]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # Loading reports it.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.split(".")[0]
