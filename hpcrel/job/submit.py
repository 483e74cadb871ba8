"""A job as a batch script that saves and requeues itself before the time limit."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpcrel._errors import InvalidInput, keyed
from hpcrel.job.job import Job
from hpcrel.job.tables.slurm import SlurmTable
from hpcrel.runtime.backends import mpi_library
from hpcrel.runtime.slurm import sbatch
from hpcrel.store.folder import RunFolder

# Only the notice of the time limit requeues: scancel stops the run too, and must end the job.
# The wait is bounded, so that a launcher which hangs cannot cost the requeue.
# The run's exit code decides little, because srun reports that of a rank which it has killed.
_BODY = """
# SLURM sends USR1 shortly before the time limit.
save_and_requeue() {{
    trap '' USR1
    trap - TERM
    kill -USR1 $!
    timeout {patience} tail --pid=$! -f /dev/null && wait $! && exit 0
    if [ "${{SLURM_RESTART_COUNT:-0}}" -lt {cap} ]; then
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "hpcrel: max_requeues = {cap} is used up. Submit the job again to continue." >&2
    fi
    exit 75
}}

{run} &
trap save_and_requeue USR1
trap 'wait $!' TERM
wait $!
"""


def submit(
    job: Job, path: Path, out: Path, flags: Sequence[str], *, dry_run: bool
) -> dict[str, Any]:
    """`flags` are passed on to `hpcrel run`. A dry run writes nothing."""
    if job.slurm is None:
        raise InvalidInput(
            'add a [slurm] table, with for example tasks = 8 and time = "4:00:00".',
            "slurm",
            str(path),
        )
    out = out.resolve()
    log = Path(f"{out}.log")
    with keyed(file=path):
        job.cluster(out)
    # With [dask], the tasks are those of the workers' jobs, and this job holds only the master.
    table = job.slurm if job.dask is None else job.slurm.for_master()
    run = [sys.executable, "-m", "hpcrel", "run", path.absolute(), "--out", out, *flags]
    body = _BODY.format(
        run=sbatch.command([*_launcher(table), *run]),
        patience=table.notice_seconds * 3 // 4,
        cap=table.max_requeues,
    )
    own = {"signal": f"B:USR1@{table.notice_seconds}", "requeue": None, "open-mode": "append"}
    script = table.request(dict(own)).script(path.name.removesuffix(".toml"), log, body)
    RunFolder(out).check(job.identity(), job.reuse_line(out))
    job_id = None
    if not dry_run:
        out.mkdir(parents=True, exist_ok=True)
        (out / "submit.sbatch").write_text(script, encoding="utf-8")
        job_id = sbatch.job_id(sbatch.call("sbatch", "--parsable", text=script))
    return {"job_id": job_id, "out": str(out), "log": str(log), "script": script}


def _launcher(table: SlurmTable) -> list[str]:
    if table.tasks == 1:
        return []
    # Without the first flag, a rank that is killed leaves the others waiting for it.
    flags = ["--kill-on-bad-exit", *(["--mpi=pmi2"] if mpi_library.is_the_wheel() else [])]
    return table.launcher or [*table.srun, *flags]
