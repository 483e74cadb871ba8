"""Running a job of any kind."""

from pathlib import Path

from hpcrel.job.attempt import attempt
from hpcrel.job.driver import Driver
from hpcrel.job.job import Job
from hpcrel.job.repeats import Repeats
from hpcrel.runtime.backends import Backend
from hpcrel.store.result import Result


def execute(job: Job, out: Path | None, backend: Backend, *, show_progress: bool) -> Result:
    work = Repeats if job.repeats else Driver
    return attempt(work, job, out, backend, show_progress=show_progress)
