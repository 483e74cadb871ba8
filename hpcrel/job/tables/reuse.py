"""The key `reuse`: where calls that were already paid for are kept."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from hpcrel._errors import InvalidInput
from hpcrel._spec import Spec
from hpcrel.runtime.reuse import Entry


class ReuseTable(Spec):
    file: Path
    same_simulator: bool = False
    import_options: dict[str, Any] = Field(default_factory=dict)

    def entry(self, folder: Path) -> Entry:
        path = (folder / self.file).absolute()
        return Entry(path, str(self.file), "reuse", self.same_simulator, self.import_options)


def _as_tables(given: Any) -> Any:
    """A path alone stands for a table with only `file`."""
    items = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(item, dict | str | os.PathLike) and item != "" for item in items):
        raise InvalidInput('expected paths, as in reuse = ["first-try.run", "old-runs.csv"].')
    return [item if isinstance(item, dict) else {"file": item} for item in items]


Reuse = Annotated[list[ReuseTable], BeforeValidator(_as_tables)]


def from_here(given: Any) -> list[dict[str, Any]]:
    """The same entries, with paths that no longer depend on where the job file is."""
    tables = _as_tables(given)
    return [t | {"file": Path(t["file"]).absolute()} if "file" in t else t for t in tables]


def reuse_line(entries: Sequence[Entry], out: Path, folder: Path) -> str:
    """What a job in `folder` would say to reuse the run in `out` too."""
    path = out.absolute()
    if path.is_relative_to(folder.absolute()):
        path = path.relative_to(folder.absolute())
    items = [_in_toml(entry) for entry in entries if entry.key == "reuse"]
    return f"reuse = [{', '.join([*items, _text(str(path))])}]"


def _in_toml(entry: Entry) -> str:
    keys = ["same_simulator = true"] if entry.same_simulator else []
    keys += [f"import_options.{key} = {_text(v)}" for key, v in entry.import_options.items()]
    file = _text(entry.as_written)
    return f"{{ file = {file}, {', '.join(keys)} }}" if keys else file


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
