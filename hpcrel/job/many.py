"""Many whole runs of one job, each a worker's task and resumable in a folder of its own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hpcrel._errors import InvalidInput, RunError
from hpcrel.job.attempt import attempt
from hpcrel.job.driver import STOPS, Driver, stopped
from hpcrel.job.job import Job
from hpcrel.job.progress import Snapshot
from hpcrel.runtime import signals
from hpcrel.runtime.backends.base import Backend, Serial
from hpcrel.runtime.dispatch import Dispatcher
from hpcrel.runtime.worker import Reply, Setup, Worker
from hpcrel.store.journal import Journal, call_type
from hpcrel.store.result import Result, plain
from hpcrel.store.run_file import Design, read_job, read_result


class ManyRuns:
    """A subclass lists the runs and sums them up."""

    stops_at_an_error = True

    def __init__(self, job: Job, setup: Setup, backend: Backend, _journal: Journal | None) -> None:
        self.job, self._backend = job, backend
        self._folder = setup.journal_folder and setup.journal_folder.parent
        self._runs = list(self.runs().items())
        self.results: dict[str, Result] = {}
        problem = job.problem
        self.design = Design(problem.inputs.names, problem.limit_states, call_type(*problem.layout))
        backend.start(Setup(problem))

    def runs(self) -> dict[str, Job]:
        """Each run, by the name of its folder."""
        raise NotImplementedError

    def summary(self, results: Sequence[Result]) -> Result:
        """`results` are in the order of `runs`."""
        raise NotImplementedError

    def run(self) -> Result:
        def task(part: range) -> Any:
            runs = self._runs[part.start : part.stop]
            return partial(_run_each, runs, self._folder, self.stops_at_an_error)

        def receive(reply: Reply) -> None:
            self.results |= reply.value or {}

        try:
            Dispatcher(self._backend).run("runs", [range(len(self._runs))], task, receive)
            result = self.summary([self.results[name] for name, _ in self._runs])
        except STOPS as reason:
            status, warning = stopped(reason)
            result = Result(status=status, warnings=(warning,))
        return replace(result, method=self.job.method, seed=self.job.seed, **self._counts())

    def snapshot(self) -> Snapshot:
        stage = f"{len(self.results)} of {len(self._runs)} runs done"
        return {"pf": None, "cov": None, "stage": stage, **self._counts()}

    def _counts(self) -> dict[str, Any]:
        results, keys = list(self.results.values()), ("calls", "calls_reused", "calls_failed")
        return {key: sum(getattr(result, key) for result in results) for key in keys}


def _run_each(
    runs: list[tuple[str, Job]], folder: Path | None, stop_at_an_error: bool, _worker: Worker
) -> dict[str, Result]:
    results = {}
    for name, job in runs:
        try:
            out = folder and folder / name
            results[name] = result = _finished(job, out) or attempt(Driver, job, out, Serial())
        except InvalidInput as error:
            raise RunError(str(error)) from None
        signals.check()
        if result.status == "error" and stop_at_an_error:
            raise RunError(f"{name}: {result.warnings[0]}")
    return results


def _finished(job: Job, out: Path | None) -> Result | None:
    """The stored result of this very job. Replaying it could take as long as making it."""
    if out is None or not (path := out / "run.h5").exists():
        return None
    result = read_result(path)
    if result.status in ("converged", "incomplete") and read_job(path) == plain(job.describe()):
        return replace(result, calls_reused=result.calls)
    return None


def coverage(results: Sequence[Result], exact: float | None) -> float | None:
    """The share of runs whose interval holds the exact value. One without an interval does not."""
    intervals = [result.ci95 for result in results if result.ci95 is not None]
    if exact is None or not intervals:
        return None
    return sum(low <= exact <= high for low, high in intervals) / len(results)
