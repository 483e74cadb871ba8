"""The `[model]` table."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hpcrel._errors import InvalidInput, keyed, suggest
from hpcrel._spec import Unit, Whole
from hpcrel.expressions.formula import Formula
from hpcrel.inputs import Inputs
from hpcrel.models.base import Model
from hpcrel.models.carried import file_digest
from hpcrel.models.command import CommandModel, CommandOptions
from hpcrel.models.function import PythonModel
from hpcrel.models.pile import Pile
from hpcrel.models.source_file import SourceFunction
from hpcrel.models.system import Formulas, system_of
from hpcrel.runtime.problem import Problem

_SEEDS = 2**31 - 1  # what any generator takes
_KINDS = ("formula", "python", "command", "builtin")


class ModelTable(CommandOptions):
    formula: str | dict[str, str] | None = None
    python: str | Callable[..., Any] | None = None
    vectorized: bool = False
    builtin: Literal["pile"] | None = None
    pile: Pile | None = None
    limit_states: list[str] | None = None
    system: str | list[list[str]] | None = None
    latent: list[str] = Field(default_factory=list)
    seed_argument: str | None = None
    depends_on: list[Path] = Field(default_factory=list)
    retries: Annotated[Whole, Field(ge=0, le=100)] = 0
    on_error: Literal["stop", "failure"] = "stop"
    unit: Unit | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = [kind for kind in _KINDS if getattr(self, kind) is not None]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            if given == ["formula", "command"]:
                found += ". With a command, the formula over its responses is named g"
            raise InvalidInput(f"give exactly one of {', '.join(_KINDS)}; found {found}.")
        if (self.builtin is None) != (self.pile is None):
            raise InvalidInput('builtin = "pile" and a [model.pile] table go together.', "pile")
        for key in ("vectorized", "limit_states"):
            if getattr(self, key) and self.python is None:
                raise InvalidInput("only a Python function takes this; remove it.", key)
        return self

    @model_validator(mode="after")
    def _several_limit_states_make_a_system(self) -> Self:
        if len(set(self._names)) < len(self._names):
            raise InvalidInput("each name may stand once only.", "limit_states")
        if bool(self._names) != (self.system is not None):
            raise InvalidInput(
                'goes with several limit states: give "series", "parallel" or cut sets, and either '
                "a table of formulas or the names in limit_states.",
                "system",
            )
        return self

    @property
    def _names(self) -> tuple[str, ...]:
        formulas = self.g or self.formula
        return tuple(formulas if isinstance(formulas, dict) else self.limit_states or ())

    def with_seed(self, inputs: dict[str, Any]) -> dict[str, Any]:
        """A seed is one more random input, so it is keyed, stored and replayed like the others."""
        if self.seed_argument is None:
            return inputs
        if self.seed_argument in inputs or not self.seed_argument.isidentifier():
            problem = "name a parameter of the model that is not an input, such as 'seed'."
            raise InvalidInput(problem, "model.seed_argument")
        return inputs | {
            self.seed_argument: {"distribution": "uniform", "lower": 1, "upper": _SEEDS}
        }

    def problem(self, inputs: Inputs, folder: Path) -> Problem:
        key = "pile" if self.pile else "python" if self.python else "formula"
        with keyed("" if self.command else key):
            model = self._model(folder)
            model.check(inputs.shapes)
        with keyed("system"):
            system = None if self.system is None else system_of(self._names, self.system)
        for name in (name for name in self.latent if name not in inputs.normal_slices):
            remedy = suggest(name, inputs.normal_slices)
            raise InvalidInput(f"'{name}' is not a random input. {remedy}", "latent")
        latent = tuple(dict.fromkeys(filter(None, [*self.latent, self.seed_argument])))
        policy = (self.retries, self.on_error)
        return Problem(inputs, model, *policy, system, latent, self.seed_argument)

    def dependencies(self, folder: Path) -> dict[str, str]:
        with keyed("depends_on"):
            return {f"file {path}": file_digest(folder / path) for path in self.depends_on}

    def _model(self, folder: Path) -> Model:
        if self.command is not None:
            return CommandModel(self, folder)
        if self.pile is not None:
            return self.pile
        if isinstance(self.python, str):
            return PythonModel(SourceFunction(self.python, folder), self.vectorized, self._names)
        if self.python is not None:
            return PythonModel(self.python, self.vectorized, self._names)
        if isinstance(self.formula, dict) and self.formula:
            return Formulas(self.formula)
        return Formula(str(self.formula or ""))
