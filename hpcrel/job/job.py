"""A job: inputs, model, method and seed, checked and ready to run."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from hpcrel._errors import keyed
from hpcrel._spec import Positive, Spec, Whole
from hpcrel.inputs import Inputs
from hpcrel.job.catalogue import with_problem
from hpcrel.job.model_table import ModelTable
from hpcrel.methods.base import Options
from hpcrel.methods.registry import method_named
from hpcrel.runtime.problem import Problem

_MAY_CHANGE_ON_RESUME = {"target_cov", "max_calls"}


class JobTable(Spec):
    seed: Annotated[Whole, Field(ge=0)] = 1
    repeats: Annotated[Whole, Field(ge=2, le=100_000)] | None = None
    problem: str | None = None
    exact_pf: Annotated[Positive, Field(le=1)] | None = None
    correlation: list[Any] = Field(default_factory=list)
    inputs: dict[str, Any]
    model: ModelTable
    method: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    problem: Problem
    method: str
    options: Options
    seed: int
    dependencies: dict[str, str]
    text: str | None = None
    """The job file, if there is one."""
    repeats: int | None = None
    exact_pf: float | None = None

    def identity(self) -> dict[str, str]:
        """What a resumed run must share with the stored one.

        Options at their defaults are left out, so that adding an option refuses no old run.
        """
        options = self.options.model_dump(
            mode="json", exclude_defaults=True, exclude=_MAY_CHANGE_ON_RESUME
        )
        if "design" in options:
            options["design"] = Path(options["design"]).name
        tables: dict[str, dict[str, Any]] = {
            "model": self.problem.identity() | self.dependencies,
            "method": {"name": self.method, **options},
        }
        parts: dict[str, Any] = {"repeats": True} if self.repeats else {"seed": self.seed}
        parts |= self.problem.inputs.describe()
        for table, entries in tables.items():
            parts |= {f"{table}.{key}": value for key, value in entries.items()}
        return {key: json.dumps(value, sort_keys=True) for key, value in parts.items()}

    def describe(self) -> dict[str, Any]:
        """The record that is stored with the run."""
        policy = {"retries": self.problem.retries, "on_error": self.problem.on_error}
        return {
            "seed": self.seed,
            **self.problem.inputs.describe(),
            "model": self.problem.identity() | self.dependencies | policy,
            "method": {"name": self.method, **self.options.model_dump(mode="json")},
            "repeats": self.repeats,
            "text": self.text,
        }


def build_job(content: dict[str, Any], folder: Path, text: str | None = None) -> Job:
    """Paths in `content` are relative to `folder`."""
    table = JobTable(**(with_problem(content) if "problem" in content else content))
    inputs = Inputs(table.inputs, table.correlation)
    with keyed("method"):
        given = dict(table.method)
        name = given.pop("name", None)
        if isinstance(given.get("design"), str | Path):
            given["design"] = folder / given["design"]
        options = method_named(name).Options(**given)
        options.check(inputs)
    with keyed("model"):
        problem = table.model.problem(inputs, folder)
        dependencies = table.model.dependencies(folder)
    return Job(
        problem, name, options, table.seed, dependencies, text, table.repeats, table.exact_pf
    )
