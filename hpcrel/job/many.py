"""Many whole runs of one job, each a worker's task and resumable in a folder of its own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hpcrel._errors import InvalidInput, RunError
from hpcrel.analyses import repeats, study
from hpcrel.job.attempt import attempt, finished
from hpcrel.job.driver import STOPS, Driver, stopped
from hpcrel.job.job import Job
from hpcrel.job.progress import Snapshot
from hpcrel.runtime import signals
from hpcrel.runtime.backends.base import Backend, Serial
from hpcrel.runtime.dispatch import Dispatcher
from hpcrel.runtime.worker import Reply, Setup, Worker
from hpcrel.store.call_log import CallLog
from hpcrel.store.folder import RunFolder
from hpcrel.store.journal import Journal, call_type
from hpcrel.store.result import Result


class ManyRuns:
    """Repeats, or a study."""

    def __init__(self, job: Job, setup: Setup, backend: Backend, _journal: Journal | None) -> None:
        self.job, self._backend = job, backend
        self._folder = setup.journal_folder and setup.journal_folder.parent
        self._runs = list(_runs_by_folder(job).items())
        self.results: dict[str, Result] = {}
        problem = job.problem
        self.log = CallLog(problem.names, problem.limit_states, call_type(*problem.layout))
        backend.start(Setup(problem))

    def run(self) -> Result:
        def task(part: range) -> Any:
            runs = self._runs[part.start : part.stop]
            return partial(_run_each, runs, self._folder, not self.job.study)

        def receive(reply: Reply) -> None:
            self.results |= reply.value or {}

        try:
            Dispatcher(self._backend).run("runs", [range(len(self._runs))], task, receive)
            result = self._summary([self.results[name] for name, _ in self._runs])
        except STOPS as reason:
            status, warning = stopped(reason)
            result = Result(status=status, warnings=(warning,))
        return replace(result, method=self.job.method, seed=self.job.seed, **self._counts())

    def snapshot(self) -> Snapshot:
        stage = f"{len(self.results)} of {len(self._runs)} runs done"
        return {"pf": None, "cov": None, "stage": stage, **self._counts()}

    def _summary(self, results: Sequence[Result]) -> Result:
        job = self.job
        if job.study:
            return study.summary(results, list(job.study), job.exact_pf, job.problem.remarks())
        return repeats.summary(results, job.exact_pf)

    def _counts(self) -> dict[str, Any]:
        results, keys = list(self.results.values()), ("calls", "calls_reused", "calls_failed")
        return {key: sum(getattr(result, key) for result in results) for key in keys}


def _runs_by_folder(job: Job) -> dict[str, Job]:
    if not job.study:
        return {f"seed-{seed}": job.one_run(seed) for seed in job.seeds}
    return {
        f"{method}-{size}/seed-{seed}": replace(job.one_run(seed), method=method, options=options)
        for (method, size), options in job.study.items()
        for seed in job.seeds
    }


def _run_each(
    runs: list[tuple[str, Job]], folder: Path | None, stop_at_an_error: bool, _worker: Worker
) -> dict[str, Result]:
    results = {}
    for name, job in runs:
        try:
            out = folder and folder / name
            # Replaying a run could take as long as making it.
            stored = finished(job, RunFolder(out)) if out else None
            results[name] = result = stored or attempt(Driver, job, out, Serial())
        except InvalidInput as error:
            raise RunError(str(error)) from None
        signals.check()
        if result.status == "error" and stop_at_an_error:
            raise RunError(f"{name}: {result.warnings[0]}")
    return results
