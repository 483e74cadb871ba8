"""Running a solver once, under its guard."""

import errno
import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hpcrel._errors import RunError
from hpcrel.models.command.responses import last_line
from hpcrel.models.command.text import STDERR, STDOUT, CallFailed

_GUARD = Path(__file__).with_name("guard.py")
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# What makes an MPI program take itself for one of hpcrel's ranks. Users' own settings stay.
_SET_BY_LAUNCHERS = re.compile(
    r"PMI_|PMIX_(?!MCA_)|PRTE_LAUNCHED|MPI_LOCAL|MPIR_CVAR_CH3_INTERFACE_HOSTNAME|HYDI_"
    r"|OMPI_(?!MCA_|ALLOW_)|OMPI_MCA_(?:ess|orte_|pmix|initial_wdir|num_procs|shmem_RUNTIME)"
    r"|SLURM_(?:STEP|PROCID|LOCALID|NODEID|GTIDS|TASK_PID|SRUN_COMM|CPU_BIND|PMI)"
)
# MPICH's mpirun would ask SLURM for a step, and wait for ever for the cores of hpcrel's own.
_RANKS_ON_THIS_NODE = {"HYDRA_LAUNCHER": "fork", "HYDRA_RMK": "user"}
_SECONDS_FOR_A_SIGNAL_TO_SPREAD = 2.0
_REMEDIES = {
    errno.ENOENT: "Check that it is installed on every worker and on the PATH. The first line of "
    "a script must name an interpreter that exists, and end as on Unix.",
    errno.EACCES: 'Make it executable, or name its interpreter first, as in ["python3", ...].',
    errno.ENOEXEC: 'Name its interpreter first, as in ["python3", ...] or ["sh", ...].',
}


def run_solver(
    command: Sequence[str],
    folder: Path,
    stdin: str | None,
    timeout: float | None,
    threads: int | None,
) -> None:
    """When this returns or raises, no process of the solver is left."""
    ours, theirs = socket.socketpair()
    limits = [str(timeout or "inf"), str(threads or 1)]
    with (
        ours,
        theirs,
        (folder / stdin if stdin else Path(os.devnull)).open("rb") as source,
        (folder / STDOUT).open("wb") as stdout,
        (folder / STDERR).open("wb") as stderr,
    ):
        guard = subprocess.Popen(
            [sys.executable, "-IS", _GUARD, str(theirs.fileno()), folder, *limits, *command],
            cwd=folder,
            env=_environment(threads) | {"PWD": str(folder)},
            stdin=source,
            stdout=stdout,
            stderr=stderr,
            pass_fds=[theirs.fileno()],
            process_group=0,
        )
        try:
            theirs.close()
            ours.settimeout(None)
            if not (outcome := ours.recv(100).decode()):  # the guard itself was killed
                with suppress(OSError):
                    os.killpg(guard.pid, signal.SIGKILL)
        finally:
            ours.close()
            guard.wait()
    kind, number = (outcome or "stopped 0").split()
    _judge(kind, int(number), command[0], folder, timeout)


def _environment(threads: int | None) -> dict[str, str]:
    inherited = {k: v for k, v in os.environ.items() if not _SET_BY_LAUNCHERS.match(k)}
    if "SLURM_STEP_ID" in os.environ:
        inherited = _RANKS_ON_THIS_NODE | inherited
    counts = dict.fromkeys(_THREAD_COUNTS, str(threads or 1))
    return inherited | counts if threads else counts | inherited


def _judge(kind: str, number: int, program: str, folder: Path, timeout: float | None) -> None:
    """A `RunError` is no fault of the point, so it never counts as structural failure."""
    if kind == "unstartable":
        remedy = _REMEDIES.get(number, "Check the command.")
        raise RunError(f"Cannot start {program!r} ({os.strerror(number)}). {remedy}")
    if kind == "timeout":
        raise CallFailed(f"the solver was ended at its timeout of {timeout:g} s")
    if kind == "stopped" or -number in (signal.SIGTERM, signal.SIGKILL):
        # A queue signals every process of a job, and this worker's turn may be yet to come.
        time.sleep(_SECONDS_FOR_A_SIGNAL_TO_SPREAD)
    if kind == "stopped":
        raise RunError(f"{program!r} was stopped from outside. Run the same command to continue.")
    if number:
        how = f"exited with {number}" if number > 0 else f"died ({signal.strsignal(-number)})"
        logs = [log for log in (folder / STDERR, folder / STDOUT) if log.is_file()]
        said = next(filter(None, map(last_line, logs)), "").strip()
        raise CallFailed(f"the solver {how}" + (f" after {said[-200:]!r}" if said else ""))
