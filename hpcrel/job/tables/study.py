"""The `[study]` table."""

from typing import Annotated, Any

from pydantic import Field

from hpcrel._errors import InvalidInput, keyed, suggest
from hpcrel._spec import Count, Spec, Whole
from hpcrel.methods.base import Options
from hpcrel.methods.registry import EMULATORS, method_named
from hpcrel.runtime.problem import AnyProblem, DataProblem

_STUDIED = (*EMULATORS, "monte-carlo")
_MOST_RUNS = 100_000
_OUT_OF_REACH = 1e-9


class StudyTable(Spec):
    methods: Annotated[list[str], Field(min_length=1)]
    sizes: Annotated[list[Count], Field(min_length=1)]
    repeats: Annotated[Whole, Field(ge=2)] = 50
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)

    def cases(self, problem: AnyProblem) -> dict[tuple[str, int], Options]:
        """The checked options of each method at each size."""
        if len(self.methods) * len(self.sizes) * self.repeats > _MOST_RUNS:
            raise InvalidInput(f"a study may have {_MOST_RUNS:,} runs at most.", "repeats")
        for key, names, known in (
            ("methods", self.methods, _STUDIED),
            ("options", self.options, self.methods),
        ):
            for name in (name for name in names if name not in known):
                raise InvalidInput(f"'{name}' is not studied. {suggest(name, known)}", key)
        return {
            (name, size): self._options(name, size, problem)
            for name in self.methods
            for size in self.sizes
        }

    def _options(self, name: str, size: int, problem: AnyProblem) -> Options:
        fixed: dict[str, Any] = {"max_calls": size}
        fixed |= (
            {"train_size": size} if name in EMULATORS or isinstance(problem, DataProblem) else {}
        )
        fixed |= {"target_cov": None if "train_size" in fixed else _OUT_OF_REACH}
        with keyed(f"options.{name}"):
            for key in self.options.get(name, {}).keys() & fixed.keys():
                raise InvalidInput("the study's sizes decide this; remove it.", key)
            options = method_named(name, problem).Options(**self.options.get(name, {}), **fixed)
        try:
            options.check_against(problem)
        except InvalidInput as error:
            key = "sizes" if error.key == "train_size" else "methods"
            raise InvalidInput(f"{name}: {error.problem}", key) from None
        return options
