"""A job: a problem, a method and a seed, checked and ready to run."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from hpcrel._errors import InvalidInput, keyed
from hpcrel._spec import Positive, Spec, Whole
from hpcrel.data.past_runs import PastRuns
from hpcrel.inputs import Inputs
from hpcrel.job.catalogue import with_problem
from hpcrel.job.tables.dask import DaskTable
from hpcrel.job.tables.data import DataTable
from hpcrel.job.tables.model import ModelTable
from hpcrel.job.tables.slurm import SlurmTable
from hpcrel.job.tables.study import StudyTable
from hpcrel.methods.base import Options
from hpcrel.methods.registry import chosen_name, method_named
from hpcrel.runtime.backends.dask.backend import Cluster
from hpcrel.runtime.problem import Problem

_MAY_CHANGE_ON_RESUME = {"target_cov", "max_calls"}


class JobTable(Spec):
    seed: Annotated[Whole, Field(ge=0)] = 1
    repeats: Annotated[Whole, Field(ge=2, le=100_000)] | None = None
    problem: str | None = None
    exact_pf: Annotated[Positive, Field(le=1)] | None = None
    correlation: list[Any] = Field(default_factory=list)
    inputs: dict[str, Any] | None = None
    model: ModelTable | None = None
    data: DataTable | None = None
    method: dict[str, Any] = Field(default_factory=dict)
    study: StudyTable | None = None
    slurm: SlurmTable | None = None
    dask: DaskTable | None = None

    @model_validator(mode="after")
    def _tables_go_together(self) -> Self:
        if (self.model is None) == (self.data is None):
            raise InvalidInput("give exactly one of the tables [model] and [data].", "model")
        if self.inputs is None and (self.model or self.correlation):
            raise InvalidInput("add a table such as [inputs.load] for each input.", "inputs")
        if self.study and (self.method or self.repeats):
            raise InvalidInput("takes the place of [method] and repeats; remove those.", "study")
        return self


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
    study: dict[tuple[str, int], Options] = field(default_factory=dict)
    slurm: SlurmTable | None = None
    dask: DaskTable | None = None
    """These two say where the job runs, which is no part of its identity."""
    labels: dict[str, Any] = field(default_factory=dict)
    """What a report needs to label its axes. No part of the identity either."""

    @property
    def seeds(self) -> range:
        return range(self.seed, self.seed + (self.repeats or 1))

    def one_run(self, seed: int) -> "Job":
        return replace(self, seed=seed, text=None, repeats=None, study={})

    def cluster(self, out: Path, scheduler: str | None = None) -> Cluster | None:
        """The Dask cluster that the job, or `scheduler`, names."""
        if self.dask is None and not scheduler:
            return None
        return (self.dask or DaskTable()).cluster(self.slurm or SlurmTable(), out, scheduler)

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
            "columns": {"x": self.problem.inputs.names, "limit_states": self.problem.limit_states},
            **self.labels,
        }


def build_job(content: dict[str, Any], folder: Path, text: str | None = None) -> Job:
    """Paths in `content` are relative to `folder`."""
    table = JobTable(**(with_problem(content) if "problem" in content else content))
    problem, dependencies = _problem(table, folder)
    job = Job(
        problem, "study", Options(), table.seed, dependencies, text, table.repeats, table.exact_pf
    )
    job = replace(job, slurm=table.slurm, dask=table.dask and table.dask.relative_to(folder))
    job = replace(job, labels=_labels(table, problem))
    if table.study is not None:
        with keyed("study"):
            return replace(job, repeats=table.study.repeats, study=table.study.cases(problem))
    with keyed("method"):
        given = dict(table.method)
        name = chosen_name(given.pop("name", None), problem)
        if isinstance(given.get("design"), str | Path):
            given["design"] = folder / given["design"]
        options = method_named(name, problem).Options(**given)
        options.check_against(problem)
    return replace(job, method=name, options=options)


def _labels(table: JobTable, problem: Problem) -> dict[str, Any]:
    if not isinstance(runs := problem.model, PastRuns):
        assert table.model is not None
        return {"units": {"inputs": problem.inputs.units(), "g": table.model.unit}}
    assert table.data is not None
    units = runs.data.units | (runs.distribution.units() if runs.distribution else {})
    units |= table.data.units
    inputs = {name: units[name] for name in runs.data.inputs if units[name]}
    return {
        "units": {"inputs": inputs, "g": units[runs.data.output] or None},
        "data": {
            "output": runs.data.output,
            "threshold": runs.threshold,
            "above": runs.fails_above,
        },
    }


def _problem(table: JobTable, folder: Path) -> tuple[Problem, dict[str, str]]:
    if table.data is not None:
        inputs = None if table.inputs is None else Inputs(table.inputs, table.correlation)
        return table.data.problem(inputs, folder), {}
    assert table.model is not None
    inputs = Inputs(table.model.with_seed(table.inputs or {}), table.correlation)
    with keyed("model"):
        return table.model.problem(inputs, folder), table.model.dependencies(folder)
