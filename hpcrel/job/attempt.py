"""One attempt at a job: claim its folder, do the work, and publish the outcome."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from hpcrel.job import progress
from hpcrel.job.job import Job
from hpcrel.runtime.backends import Backend
from hpcrel.runtime.worker import Setup
from hpcrel.store.folder import RunFolder
from hpcrel.store.journal import Journal
from hpcrel.store.result import Result
from hpcrel.store.run_file import Design, publish

_HEARTBEAT_SECONDS = 1.0


class Work(Protocol):
    @property
    def design(self) -> Design: ...

    def run(self) -> Result:
        """For the statuses `error` and `interrupted`, the first warning is the reason."""

    def snapshot(self) -> progress.Snapshot: ...


def attempt(
    make_work: Callable[[Job, Setup, Backend, Journal | None], Work],
    job: Job,
    out: Path | None,
    backend: Backend,
    *,
    show_progress: bool = False,
) -> Result:
    def watched(work: Work) -> Result:
        with progress.shown(work.snapshot) if show_progress else nullcontext():
            return work.run()

    if out is None:
        return watched(make_work(job, Setup(job.problem), backend, None))
    folder, identity = RunFolder(out.absolute()), job.identity()
    claim = folder.claim(identity, job.describe(), job.problem.layout)
    outcome: progress.Snapshot = {}
    try:
        setup = Setup(job.problem, folder.journal_folder, claim.attempt)
        work = make_work(job, setup, backend, folder.journal())
        with progress.every(_HEARTBEAT_SECONDS, lambda: claim.beat(work.snapshot())):
            result = watched(work)
            try:
                folder.overlook({part for part, _ in identity.items() ^ job.identity().items()})
                publish(folder.run_file, work.design, job.describe(), result)
            except OSError as error:
                reason = f"Could not write {folder.run_file}: {error}. Mend that and run again."
                result = replace(result, status="error", warnings=(reason, *result.warnings))
        outcome = result.to_dict()
    finally:
        claim.release(outcome)
    return result
