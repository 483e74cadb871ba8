"""Text as editors and solvers write it, and the names of files in a call's folder."""

import os
import re
from pathlib import PurePosixPath
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from hpcrel._errors import InvalidInput
from hpcrel._files import marked_encoding

INPUTS, STDOUT, STDERR, REASON = "inputs.json", "stdout.log", "stderr.log", "failure.log"
OWN_FILES = (INPUTS, STDOUT, STDERR, REASON)


class CallFailed(Exception):
    """The solver gave no answer at this point. `retries` and `on_error` say what follows."""


def decode(data: bytes) -> str:
    """With Unix line ends. Bytes that are not UTF-8 come back unchanged from `encode`."""
    encoding = marked_encoding(data) or "utf-8-sig"
    text = data.decode(encoding, "surrogateescape" if encoding == "utf-8-sig" else "replace")
    return re.sub(r"\r\r?\n|\r", "\n", text)


def encode(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def _as_text(given: Any) -> Any:
    given = os.fspath(given) if isinstance(given, os.PathLike) else given
    if isinstance(given, str) and "\0" in given:
        raise InvalidInput(f"{given!r} holds a null character; remove it.")
    return given


def _inside_the_folder(name: str) -> str:
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise InvalidInput(
            f"{name!r} is not a name inside the call's folder. Calls run side by side, so each "
            "must have files of its own."
        )
    return str(path)


Text = Annotated[str, BeforeValidator(_as_text)]
Name = Annotated[Text, AfterValidator(_inside_the_folder)]
