"""One attempt at a job: claim its folder, drive the method until it may stop, and publish."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from hpcrel._errors import RunError
from hpcrel.job import progress
from hpcrel.job.job import Job
from hpcrel.methods.base import Estimate
from hpcrel.methods.registry import method_named
from hpcrel.runtime import signals
from hpcrel.runtime.backends import Backend
from hpcrel.runtime.evaluator import BudgetSpent, Evaluator
from hpcrel.runtime.randomness import Randomness
from hpcrel.runtime.worker import Setup
from hpcrel.store.folder import RunFolder
from hpcrel.store.journal import Journal
from hpcrel.store.result import Result, Status, plain
from hpcrel.store.run_file import publish

_HEARTBEAT_SECONDS = 1.0


def attempt(job: Job, out: Path | None, backend: Backend, *, show_progress: bool) -> Result:
    """For the statuses `error` and `interrupted`, the first warning is the reason."""
    if out is None:
        return _Driver(job, Setup(job.problem), backend, None).run(show_progress)
    folder, identity = RunFolder(out.absolute()), job.identity()
    claim = folder.claim(identity, job.describe(), job.problem.layout)
    outcome: progress.Snapshot = {}
    try:
        setup = Setup(job.problem, folder.journal_folder, claim.attempt)
        driver = _Driver(job, setup, backend, folder.journal())
        with progress.every(_HEARTBEAT_SECONDS, lambda: claim.beat(driver.snapshot())):
            result = driver.run(show_progress)
            try:
                folder.overlook({part for part, _ in identity.items() ^ job.identity().items()})
                publish(folder.run_file, driver.evaluator.ledger.design, job.describe(), result)
            except OSError as error:
                reason = f"Could not write {folder.run_file}: {error}. Mend that and run again."
                result = replace(result, status="error", warnings=(reason, *result.warnings))
        outcome = result.to_dict()
    finally:
        claim.release(outcome)
    return result


class _Driver:
    def __init__(self, job: Job, setup: Setup, backend: Backend, journal: Journal | None) -> None:
        self._job = job
        self._estimate = Estimate()
        self.evaluator = Evaluator(setup, backend, job.options.max_calls, journal)

    def run(self, show_progress: bool) -> Result:
        with ExitStack() as stack:
            if show_progress:
                stack.enter_context(progress.shown(self.snapshot))
            return self._result(*self._drive())

    def snapshot(self) -> progress.Snapshot:
        ledger, estimate = self.evaluator.ledger, self._estimate
        counts = {
            "calls": ledger.calls,
            "calls_reused": ledger.reused,
            "calls_failed": ledger.errors,
        }
        numbers = {key: getattr(estimate, key) for key in ("pf", "cov", "ci95", "beta")}
        return plain(counts | numbers | {"stage": self.evaluator.stage})  # type: ignore[no-any-return]

    def _drive(self) -> tuple[Status, tuple[str, ...]]:
        job = self._job
        estimates = method_named(job.method).estimates
        try:
            with signals.interruptible():
                for estimate in estimates(self.evaluator, job.options, Randomness(job.seed)):
                    self._estimate = estimate
                    if job.options.is_met_by(estimate):
                        return "converged", ()
        except BudgetSpent:
            return "incomplete", (
                f"The budget of {job.options.max_calls:,} calls ran out before the target was met. "
                "Raise max_calls and run again to continue.",
            )
        except signals.Interrupted as signal:
            return "interrupted", (f"Stopped by {signal}. Run the same command to continue.",)
        except RunError as error:
            return "error", (str(error),)
        except OSError as error:
            return "error", (f"The machine failed: {error}. Mend that and run again.",)
        unmet = ("The method can do no better than this, which misses the target.",)
        return "incomplete", () if self._estimate.doubts else unmet

    def _result(self, status: Status, reasons: tuple[str, ...]) -> Result:
        estimate, ledger = self._estimate, self.evaluator.ledger
        warnings = [*reasons, *estimate.doubts, *estimate.warnings]
        details = dict(estimate.details)
        if ledger.counted_as_failure:
            warnings.append(f"{ledger.counted_as_failure:,} failed model calls count as failures.")
        if ledger.design.totals:
            in_totals = sum(int((t["stop"] - t["start"]).sum()) for t in ledger.design.totals)
            details["calls_stored_as_totals"] = in_totals
        return Result(
            status=status,
            method=self._job.method,
            seed=self._job.seed,
            pf=estimate.pf,
            cov=estimate.cov,
            ci95=estimate.ci95,
            beta=estimate.beta,
            calls=ledger.calls,
            calls_reused=ledger.reused,
            calls_failed=ledger.errors,
            warnings=tuple(warnings),
            details=plain(details),
        )
