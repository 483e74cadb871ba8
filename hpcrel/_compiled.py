"""The one way to compile a hot loop."""

import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _node_local_cache() -> str:
    """A private folder on this node, as numba's cache can race on NFS. Empty if there is none."""
    folder = Path(tempfile.gettempdir()) / f"hpcrel-kernels-{os.getuid()}"
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return ""
    # The cache holds machine code, so nobody else may be able to write to it.
    private = found.st_uid == os.getuid() and not found.st_mode & 0o077
    return str(folder) if private and stat.S_ISDIR(found.st_mode) else ""


def compiled(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` with IEEE division, no GIL and a safe cache."""

    def compile_lazily(function: Function) -> Function:
        config: Any = numba.config
        users_cache = config.CACHE_DIR
        config.CACHE_DIR = users_cache or _node_local_cache()
        try:
            jit = numba.njit(
                cache=bool(config.CACHE_DIR), nogil=True, error_model="numpy", **options
            )
            return cast(Function, jit(function))
        finally:
            config.CACHE_DIR = users_cache

    return compile_lazily
