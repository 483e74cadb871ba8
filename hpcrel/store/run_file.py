"""`run.h5`, which people read: published whole by rename, and never changed afterwards."""

import json
import platform
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput
from hpcrel._files import FORMAT_VERSION, check_version, replacing
from hpcrel._version import VERSION
from hpcrel.store.journal import Rows
from hpcrel.store.result import Result, result_from

Loaded = TypeVar("Loaded")

_VALUES_PER_READ = 2**20
_HISTORY = np.dtype([("calls", "<i8"), ("pf", "<f8"), ("low", "<f8"), ("high", "<f8")])


@dataclass
class Design:
    """The evaluations that a result rests on, round by round."""

    names: Sequence[str]
    limit_states: Sequence[str]
    row_type: np.dtype[np.void]
    rounds: list[list[Rows]] = field(default_factory=list)
    totals: list[Rows] = field(default_factory=list)
    emulator: Any = None
    history: list[tuple[int, float, float, float]] = field(default_factory=list)
    """Calls, pf and the ends of its interval, for each estimate on the way."""


def publish(
    path: Path,
    design: Design,
    job: dict[str, Any],
    result: Result,
    usage: dict[str, Any] | None = None,
) -> None:
    # Through a Python file, a full disk is a plain OSError and HDF5 takes no lock.
    with replacing(path) as draft, draft.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["hpcrel_version"] = VERSION
        file.attrs["libraries"] = _libraries()
        file["job"] = json.dumps(job)
        file["result"] = json.dumps(result.to_dict())
        if usage is not None:
            file["workers"] = json.dumps(usage)
        _write_design(file.create_group("doe"), design)
        file["history"] = np.array(design.history, dtype=_HISTORY)
        if design.emulator is not None:
            design.emulator.save(file.create_group("emulator"))


def _libraries() -> str:
    import scipy  # 'hpcrel status' does without it

    return f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}"


def _write_design(doe: h5py.Group, design: Design) -> None:
    pieces = [rows for parts in design.rounds for rows in parts]
    sizes = [sum(map(len, parts)) for parts in design.rounds]
    rounds = np.repeat(np.arange(len(sizes)), sizes)

    def column(name: str) -> Any:
        return np.concatenate([np.empty(0, design.row_type)[name], *(p[name] for p in pieces)])

    # Replies arrive in any order; the file must not depend on it.
    order = np.lexsort((column("step"), column("item"), rounds))
    doe["round"] = rounds
    for name in ("x", "u", "g", "errors", "started", "seconds"):
        doe[name] = column(name)[order]
    doe["x"].attrs["names"] = np.array(design.names, dtype=h5py.string_dtype())
    if design.limit_states:
        doe["limit_states"] = column("limit_states")[order]
        names = np.array(design.limit_states, dtype=h5py.string_dtype())
        doe["limit_states"].attrs["names"] = names
    if design.totals:
        doe["totals"] = np.sort(np.concatenate(design.totals))
        doe["totals"].attrs["note"] = (
            "Samples start to stop - 1 are stored as a count of failures, not as rows of doe/x."
        )


@contextmanager
def _reading(path: Path) -> Iterator[h5py.File]:
    with ExitStack() as stack:
        try:
            # HDF5's own opening takes a lock, and without one it clashes with a user's handle.
            file = stack.enter_context(h5py.File(stack.enter_context(path.open("rb")), "r"))
        except OSError as error:
            cause = "is not a readable HDF5 file" if path.exists() else "does not exist"
            raise InvalidInput(
                f"{cause}. Give the run.h5 of an earlier run.", file=str(path)
            ) from error
        check_version(file.attrs.get("format_version", FORMAT_VERSION), path)
        yield file


def read_result(path: Path) -> Result:
    with _reading(path) as file:
        if "result" not in file:
            raise InvalidInput("holds no result. Give the run.h5 of a run.", file=str(path))
        return result_from(json.loads(file["result"][()]))


def read_job(path: Path) -> dict[str, Any]:
    with _reading(path) as file:
        job: dict[str, Any] = json.loads(file["job"][()])
    return job


def read_usage(path: Path) -> dict[str, Any] | None:
    """How busy the workers were. None for a serial run."""
    with _reading(path) as file:
        return json.loads(file["workers"][()]) if "workers" in file else None


def read_versions(path: Path) -> str:
    with _reading(path) as file:
        return "hpcrel {hpcrel_version}, {libraries}".format_map(file.attrs)


def read_arrays(path: Path) -> dict[str, Any]:
    """The datasets of `doe`, and `history`."""
    with _reading(path) as file:
        return {
            name: data[()] for name, data in [*file["doe"].items(), ("history", file["history"])]
        }


def read_emulator(path: Path, load: Callable[[h5py.Group], Loaded]) -> Loaded | None:
    with _reading(path) as file:
        return load(file["emulator"]) if "emulator" in file else None


def stream_design(path: Path, names: Sequence[str]) -> Iterator[tuple[Floats, Floats]]:
    """Blocks of x and g from any file with `doe/x` and `doe/g`, columns in the order of `names`."""
    with _reading(path) as file:
        x, g = file.get("doe/x"), file.get("doe/g")
        numeric = all(isinstance(d, h5py.Dataset) and d.dtype.kind in "fiu" for d in (x, g))
        if not numeric or x.ndim != 2 or g.shape not in [x.shape[:1], (len(x), 1)]:
            raise InvalidInput(
                "needs the numeric datasets doe/x (points by variables) and doe/g (one value "
                "for each point).",
                file=str(path),
            )
        stored = [
            name.decode() if isinstance(name, bytes) else str(name)
            for name in np.atleast_1d(x.attrs.get("names", []))
        ]
        if sorted(stored) != sorted(names) or len(stored) != x.shape[1]:
            odd = sorted(set(stored) ^ set(names))[:8]
            raise InvalidInput(
                "the attribute 'names' of doe/x must name each column after one variable of "
                f"this job. These do not match: {', '.join(odd) or 'their number'}.",
                file=str(path),
            )
        columns = [stored.index(name) for name in names]
        size = max(1, _VALUES_PER_READ // len(names))
        for start in range(0, len(x), size):
            rows = slice(start, start + size)
            yield x[rows].astype(float)[:, columns], g[rows].astype(float).ravel()
