"""A dry run: one model call, and what a run would do."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from hpcrel.job.job import Job
from hpcrel.runtime.backends import Serial
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.worker import Setup
from hpcrel.store.folder import RunFolder
from hpcrel.store.result import plain


def check_job(job: Job, out: Path) -> dict[str, Any]:
    """Writes nothing. The call is at the origin of standard normal space: the inputs' medians."""
    stored = RunFolder(out).check(job.identity())
    evaluator = Evaluator(Setup(job.problem), Serial(), max_calls=1)
    start = time.perf_counter()
    notes, facts = job.problem.remarks()
    g = None if job.problem.is_data else evaluator.points(np.zeros((1, evaluator.dimension)))[0]
    return {
        "status": "valid",
        "method": job.method,
        "options": {} if job.study else job.options.model_dump(mode="json", exclude_none=True),
        "seed": job.seed,
        "variables": evaluator.dimension,
        "g_at_medians": plain(g),
        "seconds": time.perf_counter() - start,
        "out": str(out),
        "calls_stored": stored,
        "runs": len(job.seeds) * max(1, len(job.study)),
        "warnings": notes,
        **facts,
    }
