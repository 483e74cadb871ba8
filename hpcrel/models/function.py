"""A Python function as the model."""

import inspect
import pickle
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from hpcrel._arrays import Floats, Shapes
from hpcrel._errors import InvalidInput, RunError
from hpcrel.models.carried import CarriedFiles
from hpcrel.models.fingerprint import fingerprint, is_library
from hpcrel.models.source_file import SourceFunction


@dataclass(frozen=True)
class PythonModel:
    function: Callable[..., Any]
    vectorized: bool = False
    limit_states: tuple[str, ...] = ()

    def __getstate__(self) -> tuple[CarriedFiles | None, bytes]:
        """A function is pickled as its name, so the user's modules must go with it."""
        modules = None if isinstance(self.function, SourceFunction) else _modules_of_script()
        return modules, cloudpickle.dumps((self.function, self.vectorized, self.limit_states))

    def __setstate__(self, state: tuple[CarriedFiles | None, bytes]) -> None:
        modules, pickled = state
        if modules is not None and (folder := str(modules.folder())) not in sys.path:
            sys.path.append(folder)
        fields = zip(("function", "vectorized", "limit_states"), pickle.loads(pickled), strict=True)
        vars(self).update(fields, _modules=modules)  # their copy lasts as long as they do

    def check(self, shapes: Shapes) -> None:
        function = self.function
        loaded = function.load() if isinstance(function, SourceFunction) else function
        try:
            signature = inspect.signature(loaded)
        except (TypeError, ValueError):
            return  # Some compiled callables have none; the first call will tell.
        try:
            signature.bind(**shapes)
        except TypeError as error:
            raise InvalidInput(
                f"the function is called with one keyword for each input ({', '.join(shapes)}), "
                f"but takes {signature}: {error}. Rename its parameters, or add **others."
            ) from None

    def evaluate(self, values: Mapping[str, Floats]) -> Floats:
        # The function gets copies, as it may well change its arguments in place.
        count = len(next(iter(values.values())))
        if self.vectorized:
            return self._read(self.function(**{n: v.copy() for n, v in values.items()}), count)
        g = np.empty((count, len(self.limit_states)) if self.limit_states else count)
        for i in range(count):
            point = {n: v.item(i) if v.ndim == 1 else v[i].copy() for n, v in values.items()}
            answer = self.function(**point)
            g[i] = answer if isinstance(answer, float) and g.ndim == 1 else self._read(answer, 1)[0]
        return g

    def _read(self, answer: Any, count: int) -> Floats:
        names = self.limit_states
        if not names:
            return _numbers(answer, count)
        if isinstance(answer, Mapping) and answer.keys() == set(names):
            answer = [answer[name] for name in names]
        elif isinstance(answer, np.ndarray) and answer.ndim:
            answer = list(answer.T)
        if not isinstance(answer, list | tuple) or len(answer) != len(names):
            raise RunError(
                f"The model returned {repr(answer)[:80]}. Return a dict or a list with one value "
                f"for each of {', '.join(names)}."
            )
        return np.column_stack([_numbers(column, count) for column in answer])

    def identity(self) -> dict[str, str]:
        if isinstance(self.function, SourceFunction):
            return self.function.identity()
        return fingerprint(self.function)


def _modules_of_script() -> CarriedFiles | None:
    """The modules imported from the folder of the script, or the notebook's working folder."""
    folder = Path(getattr(sys.modules["__main__"], "__file__", None) or "notebook").resolve().parent
    loaded = {name: vars(m) for name, m in list(sys.modules.items()) if inspect.ismodule(m)}
    files = {
        Path(file)
        for name, members in loaded.items()
        if (file := members.get("__file__") or "").endswith(".py")
        and not (name.startswith("__") or is_library(name))
    }
    inside = sorted(path for path in files if path.is_relative_to(folder) and path.is_file())
    return CarriedFiles(folder, inside) if inside else None


def _numbers(answer: Any, count: int) -> Floats:
    """A wrong kind of answer is a fault of the function and not of the point: it always stops."""
    try:
        g = np.asarray(answer)
    except ValueError:
        g = np.asarray(None)
    if g.dtype.kind == "c":
        # Python's own power of a negative float.
        g = np.where(g.imag == 0, g.real, np.nan)
    if g.dtype.kind == "b":
        raise RunError(
            "The model returned True or False. Return g, a number that is <= 0 at failure."
        )
    if g.dtype.kind not in "fiu":
        raise RunError(f"The model returned {repr(answer)[:80]}. Return g, a number.")
    if g.size != count:
        raise RunError(
            f"The model returned an array of shape {g.shape} for {count} point(s). Return one g "
            "for each point, or name several in limit_states. A vectorised function gets "
            "vectors as (points, size)."
        )
    if np.ma.is_masked(answer):  # such as np.ma.sqrt of a negative number
        g = np.where(np.ma.getmaskarray(answer), np.nan, g)
    return g.astype(float).ravel()
