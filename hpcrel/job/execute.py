"""Running a job of any kind."""

from dataclasses import replace
from pathlib import Path

from hpcrel.job.attempt import attempt
from hpcrel.job.driver import Driver
from hpcrel.job.job import Job
from hpcrel.job.many import ManyRuns
from hpcrel.job.repeats import Repeats
from hpcrel.job.study import Study
from hpcrel.models.command import storing_in
from hpcrel.runtime.backends.base import Backend
from hpcrel.store.result import Result


def execute(job: Job, out: Path | None, backend: Backend, *, show_progress: bool) -> Result:
    job = replace(job, problem=replace(job.problem, model=storing_in(out, job.problem.model)))
    work: type[Driver | ManyRuns] = Study if job.study else Repeats if job.repeats else Driver
    return attempt(work, job, out, backend, show_progress=show_progress)
