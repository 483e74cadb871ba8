"""A launcher that does not belong to the MPI library."""

import pytest

from tests.runtime.slurm.jobs import OPEN_MPI, write_job
from tests.runtime.slurm.machine import require
from tests.support import HPCREL, logged_calls


@pytest.mark.parametrize(
    ("launcher", "library", "code", "remedy"),
    [
        ("srun --mpi=none", "wheel", 2, "srun --mpi=pmi2"),
        ("srun --mpi=pmix", "wheel", 2, "srun --mpi=pmi2"),
        ("mpirun.openmpi --oversubscribe", "wheel", 2, "pip uninstall mpich"),
        ("mpirun", "Open MPI", 2, "loads Open MPI. Use its own mpirun"),
        ("srun --mpi=pmi2", "Open MPI", 1, "srun --mpi=pmix"),
    ],
)
def test_a_mismatch_gets_the_remedy(slurm, tmp_path, launcher, library, code, remedy):
    require("mpirun.openmpi")
    environment = dict(OPEN_MPI)
    if library == "wheel":
        del environment["MPI4PY_LIBMPI"]
    command = [*launcher.split(), "-n", 2, *HPCREL, "run", write_job(tmp_path)]
    done = slurm.run(*command, **environment)
    assert (done.returncode, done.stderr.count(remedy)) == (code, 1), done.stderr
    assert not logged_calls(tmp_path)
