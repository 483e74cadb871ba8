"""One attempt at a job: claim its folder, do the work, and publish the outcome."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from hpcrel._errors import InvalidInput
from hpcrel.job import progress
from hpcrel.job.job import Job
from hpcrel.runtime.backends.base import Backend
from hpcrel.runtime.worker import Setup
from hpcrel.store.folder import RunFolder
from hpcrel.store.journal import Journal
from hpcrel.store.result import Result
from hpcrel.store.run_file import Design, publish, read_usage

_HEARTBEAT_SECONDS = 1.0
_ROUNDS_NOT_SET_BY_BATCH = ("form", "sorm", "monte-carlo")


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
    def watched(work: Work) -> tuple[Result, dict[str, Any] | None]:
        with progress.shown(work.snapshot) if show_progress else nullcontext():
            result = work.run()
        usage = _usage(job, work, backend)
        if show_progress and usage:
            progress.show_usage(usage)
        return result, usage

    def snapshot(work: Work) -> progress.Snapshot:
        return _with_usage(work.snapshot(), _usage(job, work, backend))

    if out is None:
        return watched(make_work(job, Setup(job.problem), backend, None))[0]
    folder, identity = RunFolder(out.absolute()), job.identity()
    claim = folder.claim(identity, job.describe(), job.problem.layout)
    outcome: progress.Snapshot = {}
    try:
        setup = Setup(job.problem, folder.journal_folder, claim.attempt)
        work = make_work(job, setup, backend, folder.journal())
        with progress.every(_HEARTBEAT_SECONDS, lambda: claim.beat(snapshot(work))):
            result, usage = watched(work)
            if result.calls_reused == result.calls:
                usage = _earlier_usage(folder) or usage
            try:
                folder.stop_comparing(
                    {part for part, _ in identity.items() ^ job.identity().items()}
                )
                publish(folder.run_file, work.design, job.describe(), result, usage)
            except OSError as error:
                reason = f"Could not write {folder.run_file}: {error}. Mend that and run again."
                result = replace(result, status="error", warnings=(reason, *result.warnings))
        outcome = _with_usage(result.to_dict(), usage)
    finally:
        claim.release(outcome)
    return result


def _usage(job: Job, work: Work, backend: Backend) -> dict[str, Any] | None:
    if (usage := backend.usage()) is None:
        return None
    batch = None if job.repeats or job.method in _ROUNDS_NOT_SET_BY_BATCH else job.options.batch
    calls_ahead = work.snapshot().get("calls_ahead", 0)
    return usage | {"calls_ahead": calls_ahead, "advice": progress.advice(usage, batch)}


def _earlier_usage(folder: RunFolder) -> dict[str, Any] | None:
    """An attempt that only replays keeps the record of the one that made the calls."""
    with suppress(InvalidInput):
        return read_usage(folder.run_file)
    return None


def _with_usage(state: progress.Snapshot, usage: dict[str, Any] | None) -> progress.Snapshot:
    return state | {"workers": usage} if usage else state
