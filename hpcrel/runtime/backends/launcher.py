"""What `mpirun` or `srun` says it started, read from the environment."""

import os

SRUN = "srun"
# The order matters: mpirun inside sbatch also sees SLURM's variables. SLURM_NTASKS is left out,
# because a lone process in a batch script sees it too.
_SIZE_AND_RANK = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def name() -> str:
    marks = {
        "OMPI_COMM_WORLD_SIZE": "Open MPI's mpirun",
        "MPI_LOCALNRANKS": "The mpirun of MPICH or Intel MPI",
        "SLURM_STEP_NUM_TASKS": SRUN,
    }
    return next((name for mark, name in marks.items() if mark in os.environ), "The launcher")


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def size() -> int | None:
    """How many copies of this program were started, if a launcher says so."""
    return next((count for name, _ in _SIZE_AND_RANK if (count := _number(name))), None)


def rank() -> int:
    for size_name, rank_name in _SIZE_AND_RANK:
        if _number(size_name):
            return _number(rank_name) or 0
    return _number("PMIX_RANK") or 0


def is_parallel() -> bool:
    count = size()
    return "PMIX_RANK" in os.environ if count is None else count > 1
