"""No process of a solver is left behind, and solvers may be MPI programs."""

import json
import os
import shutil
import signal
import sys

import psutil
import pytest

import hpcrel
from tests.runtime.slurm.jobs import OPEN_MPI
from tests.runtime.slurm.slurm import Slurm
from tests.support import (
    HPCREL,
    is_running,
    mpirun,
    run_json,
    standard,
    started,
    unavailable,
    wait_until,
    write_job,
)

# A child, and an orphan in a session of its own that ignores SIGTERM.
FAMILY = """
cd "$(dirname "$0")"
sleep 600 & echo $! >> pids
(setsid sh -c 'trap "" TERM; echo $$ >> pids; exec sleep 600' &)
echo $$ >> pids
until [ "$(wc -l < pids)" -ge 3 ]; do sleep 0.01; done
"""
LOOPBACK = {"OMPI_MCA_oob_tcp_if_include": "lo"}
MPI_SOLVER = """
import mpi4py.MPI
world = mpi4py.MPI.COMM_WORLD
total = world.allreduce(world.rank + 1)
if world.rank == 0:
    print("total", total)
"""


def family(folder):
    path = folder / "pids"
    return [int(pid) for pid in path.read_text().split()] if path.exists() else []


def survivors(folder):
    assert len(family(folder)) >= 3
    return [pid for pid in family(folder) if psutil.pid_exists(pid)]


def sample(folder, script, **options):
    (folder / "solver.sh").write_text(script)
    model = hpcrel.Command(["sh", folder / "solver.sh"], **options)
    return hpcrel.run(standard("a"), model, "monte-carlo", max_calls=1, out=folder / "run")


def test_the_time_limit_ends_the_whole_tree(tmp_path):
    with pytest.raises(hpcrel.RunError, match="timeout of 2 s"):
        sample(tmp_path, FAMILY + "wait", timeout=2)
    assert not survivors(tmp_path)


def test_a_solver_that_exits_takes_its_background_processes_along(tmp_path):
    assert sample(tmp_path, FAMILY + "echo 1").calls == 1
    assert not survivors(tmp_path)


@pytest.mark.parametrize(
    ("ranks", "number"), [(1, signal.SIGKILL), (1, signal.SIGINT), (2, signal.SIGTERM)]
)
def test_no_solver_outlives_its_run(tmp_path, ranks, number):
    (tmp_path / "solver.sh").write_text(FAMILY + "wait")
    job = write_job(tmp_path, 'command = ["sh", "solver.sh"]\non_error = "failure"')
    prefix = mpirun(ranks) if ranks > 1 else ()
    with started("run", job, "--out", tmp_path / "run", prefix=prefix) as process:
        wait_until(lambda: len(family(tmp_path)) >= 3)
        everyone = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, number)
        process.communicate(timeout=60)
        wait_until(lambda: not any(map(is_running, everyone)), 30)
    assert not survivors(tmp_path)
    assert not list(tmp_path.glob("run/*/hpcrel-*"))
    assert number == signal.SIGKILL or hpcrel.load(tmp_path / "run").calls_failed == 0


@pytest.mark.parametrize("library", ["mpich", "Open MPI"])
def test_a_solver_that_is_an_mpi_program_runs_under_mpirun(tmp_path, library):
    *namespace, program, _, _ = mpirun(2)
    launcher, environment = [program], {}
    if library == "Open MPI":
        if not shutil.which("mpirun.openmpi"):
            unavailable("Open MPI is not installed")
        launcher, environment = ["mpirun.openmpi", "--oversubscribe"], OPEN_MPI | LOOPBACK
        namespace += ["sh", "-c", 'ip address add 127.0.0.2/8 dev lo; exec "$@"', "sh"]
    (tmp_path / "solver.py").write_text(MPI_SOLVER)
    # With its own launcher, and then alone as a world of one.
    twice = '"$@" -n 2 "$0" "$SOLVER"; "$0" "$SOLVER"'
    command = json.dumps(["sh", "-c", twice, sys.executable, *launcher])
    model = f"""command = {command}
        timeout = 100
        g = "where((both == 3) * (alone == 1), 1, -1)"
        responses.both = {{ pattern = "total", pick = "first" }}
        responses.alone = {{ pattern = "total", pick = "last" }}"""
    job = write_job(tmp_path, model, 'name = "monte-carlo"\nmax_calls = 1')
    environment = os.environ | environment | {"SOLVER": str(tmp_path / "solver.py")}
    result = run_json(
        "run", job, prefix=[*namespace, *launcher, "-n", "2"], env=environment, code=3
    )
    assert (result["calls"], result["calls_failed"], result["pf"]) == (1, 0, None)


def test_a_threaded_solver_is_freed_from_its_worker_s_one_core(tmp_path):
    if len(cores := os.sched_getaffinity(0)) < 2:
        unavailable("this needs two cores")
    os.sched_setaffinity(0, {min(cores)})
    try:
        sample(tmp_path, "env -u OMP_NUM_THREADS nproc", threads=2, keep="all")
    finally:
        os.sched_setaffinity(0, cores)
    (log,) = tmp_path.glob("run/calls/*/stdout.log")
    assert int(log.read_text()) >= 2


def test_a_solver_s_own_mpirun_starts_under_srun(tmp_path, tmp_path_factory):
    (tmp_path / "solver.py").write_text(MPI_SOLVER)
    command = json.dumps(["mpirun", "-n", "2", sys.executable, "solver.py"])
    model = f'command = {command}\ntimeout = 60\ng = "total"\nresponses.total.pattern = "total"'
    with Slurm(tmp_path_factory.mktemp("slurm")) as slurm:
        slurm.boot()
        check = [*HPCREL, "check", write_job(tmp_path, model), "--json"]
        printed = slurm.call("srun", "--mpi=pmi2", "-n", 2, *check)
    assert json.loads(printed)["g_at_medians"] == 3
