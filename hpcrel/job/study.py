"""A study: methods by sizes by repeats, summed up as in the tables of Pires et al. (2024)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcrel.job.job import Job
from hpcrel.job.many import ManyRuns, coverage
from hpcrel.store.result import Result, plain


class Study(ManyRuns):
    stops_at_an_error = False

    def runs(self) -> dict[str, Job]:
        job = self.job
        return {
            f"{method}-{size}/seed-{seed}": replace(
                job.one_run(seed), method=method, options=options
            )
            for (method, size), options in job.study.items()
            for seed in job.seeds
        }

    def summary(self, results: Sequence[Result]) -> Result:
        repeats, rows = len(self.job.seeds), []
        warnings, details = self.job.problem.remarks()
        reference = self.job.exact_pf or details.get("reference_pf")
        for number, (method, size) in enumerate(self.job.study):
            own = results[number * repeats : (number + 1) * repeats]
            rows.append({"method": method, "size": size, **_statistics(own, method, reference)})
            causes = Counter(result.warnings[0] for result in own if result.status == "error")
            if causes:
                count, cause = causes.total(), causes.most_common(1)[0][0]
                warnings += (f"{method} at {size:,}: {count} of {repeats} runs failed. {cause}",)
        return Result(
            status="converged" if all(row["failed"] < repeats for row in rows) else "incomplete",
            warnings=warnings,
            details=details | {"exact_pf": self.job.exact_pf},
            study=tuple(plain(rows)),
        )


def _statistics(results: Sequence[Result], method: str, reference: float | None) -> dict[str, Any]:
    finished = [result for result in results if result.status != "error"]
    # A run that finds no failure has estimated zero, and must weigh in as that.
    pf = np.array([result.pf or 0.0 for result in finished])
    return {
        "median_pf": np.median(pf) if len(pf) else None,
        "cov": pf.std(ddof=1) / pf.mean() if len(pf) > 1 and pf.any() else None,
        "rmse": np.sqrt(np.mean((pf / reference - 1) ** 2)) if reference and len(pf) else None,
        "coverage": coverage(results, reference),
        "repeats": len(results),
        "failed": len(results) - len(finished),
        "doubted": sum(r.status == "incomplete" for r in finished) * (method != "monte-carlo"),
        "pf": [None if result.status == "error" else result.pf or 0.0 for result in results],
    }
