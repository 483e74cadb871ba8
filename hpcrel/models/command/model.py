"""An external solver as a model."""

import copy
import keyword
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcrel._arrays import Floats, Shapes
from hpcrel._errors import InvalidInput, RunError, keyed
from hpcrel.expressions.formula import Formula
from hpcrel.models.base import Model
from hpcrel.models.command.folders import CallFolders
from hpcrel.models.command.launch import Launch, absolute
from hpcrel.models.command.options import CommandOptions
from hpcrel.models.command.process import run_solver
from hpcrel.models.command.responses import Response, returned_number
from hpcrel.models.command.text import CallFailed
from hpcrel.models.function import PythonModel
from hpcrel.models.source_file import SourceFunction
from hpcrel.models.system import Formulas

_PRINTED = "output"


class CommandModel:
    vectorized = False

    def __init__(self, options: CommandOptions, folder: Path) -> None:
        self.launch = Launch(options, folder)
        self._limits = options.stdin, options.timeout, options.threads
        scratch = None if options.scratch is None else absolute(folder / options.scratch)
        self.folders = CallFolders(scratch, options.keep == "all")
        self._responses = options.responses or {_PRINTED: Response()}
        self._functions: dict[str, Callable[..., Any]] = {}
        for name, response in self._responses.items():
            with keyed(f"responses.{name}.python"):
                if isinstance(response.python, str):
                    self._functions[name] = function = SourceFunction(response.python, folder)
                    function.load()
                elif response.python is not None:
                    self._functions[name] = response.python
        self._g: Formula | Formulas | None = None
        if g := options.g:
            with keyed("g"):
                self._g = Formulas(g) if isinstance(g, dict) else Formula(g)

    def check(self, shapes: Shapes) -> None:
        self.launch.check(shapes)
        if self._g is None:
            return
        for name in self._responses:
            if name in shapes or not name.isidentifier() or keyword.iskeyword(name):
                raise InvalidInput(
                    f"{name!r} cannot stand in a formula. Give the response a name of letters, "
                    "digits and _ that no input has.",
                    "responses",
                )
        with keyed("g"):
            self._g.check({**shapes, **dict.fromkeys(self._responses, ())})
        try:
            self._g.check(shapes)
        except InvalidInput:
            return
        raise InvalidInput(f"uses nothing from the solver; use {', '.join(self._responses)}.", "g")

    def evaluate(self, values: Mapping[str, Floats]) -> Floats:
        count = len(next(iter(values.values())))
        points = ({name: x[i : i + 1] for name, x in values.items()} for i in range(count))
        return np.concatenate([self._call(point) for point in points])

    def identity(self) -> dict[str, str]:
        parts = self.launch.identity() | (self._g.identity() if self._g else {})
        for name, response in self._responses.items():
            if name in self._functions:
                code = PythonModel(self._functions[name]).identity()
                parts |= {f"responses.{name}.{part}": text for part, text in code.items()}
            else:
                parts[f"responses.{name}"] = response.model_dump_json(exclude_defaults=True)
        return parts

    def _call(self, point: Mapping[str, Floats]) -> Floats:
        self.launch.refuse_changes()
        with self.folders.new() as folder:
            try:
                run_solver(self.launch.prepare(folder, point), folder, *self._limits)
            except OSError as error:
                raise RunError(f"Cannot set up a call of the solver: {error}.") from None
            except CallFailed:
                self.launch.refuse_changes()
                raise
            self.launch.refuse_changes()
            read = {name: self._read(name, folder) for name in self._responses}
            responses = {name: np.array([value]) for name, value in read.items()}
            g = self._g.evaluate({**point, **responses}) if self._g else responses[_PRINTED]
            if not np.isfinite(g).all():
                raise CallFailed(f"g is {g[0]} for the responses {read}")
        return g

    def _read(self, name: str, folder: Path) -> float:
        try:
            if name in self._functions:
                return returned_number(self._functions[name](folder))
            return self._responses[name].read(folder)
        except RunError:
            raise
        except (Exception, SystemExit) as error:
            cause = error if isinstance(error, CallFailed) else f"{type(error).__name__}: {error}"
            raise CallFailed(f"cannot read {name}: {cause}") from None


def storing_in(run_folder: Path | None, model: Model) -> Model:
    """The same model. If it is a solver, it works and keeps its failures in the run's folder."""
    if isinstance(model, CommandModel) and run_folder is not None:
        model = copy.copy(model)
        model.folders = replace(model.folders, run_folder=run_folder.absolute())
    return model
