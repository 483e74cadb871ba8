"""Digests of a callable's code and of the values that it reads, stable from process to process."""

import argparse
import functools
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_PLAIN = (bool, int, float, complex, str, bytes, range, PurePath, np.generic, type(None))
_DEEPEST = 12


def fingerprint(function: Any) -> dict[str, str]:
    """One digest for the function's code, and one for each name that it reads."""
    digests: dict[str, Any] = {}
    for path, text in _walk(function, ("function",), ()):
        digests.setdefault(".".join(path[:3]), hashlib.sha256()).update(f"{path}{text}".encode())
    return {name: digest.hexdigest() for name, digest in digests.items()}


def _walk(
    value: Any, path: tuple[str, ...], parents: tuple[int, ...]
) -> Iterator[tuple[tuple[str, ...], str]]:
    if id(value) in parents or len(parents) > _DEEPEST:
        return
    text, members = _open(value)
    yield path, text
    for name, member in members.items():
        # Positions in a list stay under the list's name, so that its length may vary.
        own = (*path, name) if isinstance(name, str) else path
        yield from _walk(member, own, (*parents, id(value)))


def _open(value: Any) -> tuple[str, dict[Any, Any]]:
    """A value's own content, and the values that it holds."""
    if isinstance(value, _PLAIN):
        return repr(value), {}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}", {}
    if isinstance(value, dict):
        return "dict", {**value, object(): list(value)}
    if isinstance(value, list | tuple | np.ndarray):
        return "sequence", dict(enumerate(value.flat if isinstance(value, np.ndarray) else value))
    if isinstance(value, set | frozenset):
        return "set", dict(enumerate(sorted(value, key=repr)))
    if isinstance(value, types.CodeType):
        names = (value.co_names, value.co_varnames, value.co_freevars)
        return f"{value.co_code.hex()}{names}", dict(enumerate(value.co_consts))
    if isinstance(value, types.MethodType):
        return "method", {0: value.__func__, 1: value.__self__}
    if isinstance(value, functools.partial):
        return "partial", {0: value.func, 1: value.args, **value.keywords}
    if isinstance(value, types.FunctionType):
        return _open_function(value)
    if isinstance(value, type | types.ModuleType):
        return _open_namespace(value)
    if hasattr(type(value), "__call__") and hasattr(value, "__wrapped__"):  # noqa: B004
        return "wrapper", {0: value.__wrapped__}
    if isinstance(value, types.SimpleNamespace | argparse.Namespace):
        return "namespace", vars(value)
    if hasattr(type(value), "to_numpy") and hasattr(type(value), "__array__"):  # as in pandas
        return "table", {0: np.asarray(value), 1: getattr(value, "axes", None)}
    slots = getattr(type(value), "__slots__", ())
    state = {n: getattr(value, n, None) for n in slots} | dict(getattr(value, "__dict__", {}))
    if is_library(type(value).__module__):
        state = {
            name: item if _is_data(item) or isinstance(item, dict) else type(item)
            for name, item in state.items()
            if _is_data(item) or not name.startswith("_")
        }
    return str(getattr(value, "__name__", "object")), {0: type(value), **state}


def _open_function(function: types.FunctionType) -> tuple[str, dict[Any, Any]]:
    members: dict[Any, Any] = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        members[name] = cell.cell_contents if cell != types.CellType() else None
    if function.__code__.co_filename.startswith(_LIBRARIES):
        return function.__qualname__, members
    members |= {0: function.__code__, 1: function.__defaults__, 2: function.__kwdefaults__}
    read = sorted(set(_names(function.__code__)) & function.__globals__.keys())
    return "function", members | {name: function.__globals__[name] for name in read}


def _open_namespace(value: type | types.ModuleType) -> tuple[str, dict[Any, Any]]:
    module = value.__module__ if isinstance(value, type) else value.__name__
    if is_library(module):
        return value.__name__, {}
    members: dict[Any, Any] = {
        name: getattr(member, "fget", None) or getattr(member, "__func__", member)
        for name, member in vars(value).items()
        if not name.startswith("__") or isinstance(member, types.FunctionType)
    }
    return value.__name__, members | {0: getattr(value, "__bases__", ())}


def _is_data(value: Any) -> bool:
    """What an object of a library is taken to depend on; the rest is its machinery."""
    return isinstance(value, (*_PLAIN, np.ndarray, list, tuple, types.FunctionType))


def is_library(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None)
    if module.split(".")[0] == "hpcrel" or module in sys.builtin_module_names:
        return True
    return file is not None and file.startswith(_LIBRARIES)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
