"""The user's files travel with a model, for workers that do not share the file system."""

import hashlib
import shutil
import stat
import tempfile
import weakref
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcrel._errors import InvalidInput, RunError

_MOST_BYTES = 2**24


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InvalidInput(f"cannot read {path} ({error.strerror}). Check the path.") from None


@dataclass(frozen=True)
class _File:
    digest: str
    mode: int
    content: bytes | None


class CarriedFiles:
    """Files as they were when the job was read. Those inside `folder` travel, up to 16 MB."""

    def __init__(self, folder: Path, paths: Iterable[Path]) -> None:
        self._folder = folder
        self._files: dict[Path, _File] = {}
        room = _MOST_BYTES
        for path in paths:
            digest, status = file_digest(path), path.stat()
            travels = path.is_relative_to(folder) and status.st_size <= room
            room -= status.st_size if travels else 0
            content = path.read_bytes() if travels else None
            self._files[path] = _File(digest, stat.S_IMODE(status.st_mode), content)
        self._verified: dict[Path, tuple[int, int]] = {}
        self._copy: Path | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_verified": {}, "_copy": None}

    def digest(self, path: Path) -> str:
        return self._files[path].digest

    def changed(self) -> list[Path]:
        """The files that this machine holds in another version."""
        return [path for path in self._files if path.is_file() and not self._is_intact(path)]

    def locate(self, path: Path) -> Path:
        """The original if this machine has all the files as recorded, or else a copy."""
        if self._files[path].content is None:
            if not path.is_file():
                raise RunError(
                    f"A worker cannot see {path}. Put it on a shared file system: only files "
                    f"in {self._folder} are sent to workers, and {_MOST_BYTES >> 20} MB at most."
                )
            return path
        return self.folder() / path.relative_to(self._folder)

    def folder(self) -> Path:
        travelling = [path for path, file in self._files.items() if file.content is not None]
        if self._copy is None and not all(map(self._is_intact, travelling)):
            self._copy = self._unpack()
        return self._copy or self._folder

    def _is_intact(self, path: Path) -> bool:
        if not path.is_file():
            return False
        status = path.stat()
        stamp = status.st_size, status.st_ctime_ns
        if self._verified.get(path) != stamp and file_digest(path) == self.digest(path):
            self._verified[path] = stamp
        return self._verified.get(path) == stamp

    def _unpack(self) -> Path:
        copy = Path(tempfile.mkdtemp(prefix="hpcrel-model-"))
        weakref.finalize(self, shutil.rmtree, copy, ignore_errors=True)
        for path, file in self._files.items():
            if file.content is not None:
                target = copy / path.relative_to(self._folder)
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(file.content)
                target.chmod(file.mode)
        return copy
