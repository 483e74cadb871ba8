"""Reading a job file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from hpcrel._errors import InvalidInput, keyed
from hpcrel._files import marked_encoding
from hpcrel.job.catalogue import problems
from hpcrel.job.job import Job, build_job
from hpcrel.job.lines import line_of, syntax_fault

_LARGEST_FILE = 2**22


def read_job(path: Path, method: dict[str, Any] | None = None, **changes: Any) -> Job:
    """A job file or a problem of the catalogue. Entries that are None change nothing."""
    with keyed(file=path):
        named = not path.is_file() and str(path) in problems()
        text = f'problem = "{path}"\n' if named else _read_text(path)
        content, method, changes = _parsed(text), _given(method or {}), _given(changes)
        if method and isinstance(content.setdefault("method", {}), dict):
            content["method"] |= method
        try:
            return build_job(content | changes, path.parent, text)
        except InvalidInput as error:
            overridden = [*changes, *(f"method.{key}" for key in method)]
            if error.file or named or error.key in overridden:
                raise
            line = line_of(error.key, text)
            raise InvalidInput(error.problem, error.key, line=line) from error.__cause__


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        problem, line = syntax_fault(error, text)
        raise InvalidInput(problem, line=line) from None
    except (RecursionError, ValueError):
        raise InvalidInput("is nested too deeply, or holds an endless number.") from None


def default_folder(path: Path, job: Job) -> Path:
    """Beside the job file, and its own for each method and seed, which cannot share one."""
    seeds = "repeats" if job.repeats else f"seed{job.seed}"
    kind = "study" if job.study else f"{job.method}-{seeds}"
    return path.with_name(f"{path.name.removesuffix('.toml')}-{kind}.run")


def _given(entries: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value is not None}


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InvalidInput(
            f"cannot be read ({error.strerror}). Give the path of a job file."
        ) from None
    if len(data) > _LARGEST_FILE:
        raise InvalidInput(f"is over {_LARGEST_FILE >> 20} MB. Give the path of a job file.")
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InvalidInput("is not UTF-8 text. Save the file as UTF-8.", line=line) from None
    if "\0" in text:
        raise InvalidInput("is not UTF-8 text. Save the file as UTF-8.")
    return re.sub(r"\r\n?", "\n", text)
