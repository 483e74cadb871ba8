import numpy as np
import pytest

import hpcrel
from hpcrel.store.folder import RunFolder
from tests.support import (
    kill_tree,
    logged_calls,
    mpirun,
    numbers,
    run_command,
    run_json,
    started,
    wait_until,
    write_logging_job,
)


@pytest.mark.parametrize(("backend", "kills"), [("serial", 10), ("mpi", 7), ("dask", 3)])
def test_after_kill_9_only_the_calls_in_flight_are_repeated(backend, kills, tmp_path):
    whole = hpcrel.run_job(write_logging_job(tmp_path / "whole", pause=0.004))
    job = write_logging_job(tmp_path, pause=0.004)
    prefix = mpirun(3) if backend == "mpi" else ()
    flags = ["--workers", 2] if backend == "dask" else []
    in_flight = 1 if backend == "serial" else 2
    folder, stored, made = tmp_path / "run", 0, 0
    command = ["run", job, "--out", folder, *flags]
    for moment in np.sort(np.random.default_rng(kills).choice(whole.calls - 20, kills, False)):
        wanted = made + max(1, moment - stored)
        with started(*command, prefix=prefix) as process:
            wait_until(lambda n=wanted: len(logged_calls(tmp_path)) >= n)
            kill_tree(process)
        killed = RunFolder(folder).status()
        lost = len(logged_calls(tmp_path)) - made - (killed["calls"] - stored)
        assert killed["status"] == "interrupted"
        assert 0 <= lost <= in_flight
        stored, made = killed["calls"], len(logged_calls(tmp_path))
    result = run_json(*command, prefix=prefix)
    assert numbers(result) == numbers(whole)
    assert result["calls_reused"] == stored
    assert len(logged_calls(tmp_path)) - made == whole.calls - stored
    assert set(logged_calls(tmp_path)) == set(logged_calls(tmp_path / "whole"))


def test_a_second_master_is_refused_and_status_sees_the_first(tmp_path):
    job = write_logging_job(tmp_path, 'name = "monte-carlo"', pause=0.05)
    with started("run", job, "--out", tmp_path / "run") as first:
        wait_until(lambda: len(logged_calls(tmp_path)) > 30)
        second = run_command("run", job, "--out", tmp_path / "run")
        status = run_json("status", tmp_path / "run")
        assert first.poll() is None
    assert second.returncode == 2
    assert f"another master is running here (process {first.pid}" in second.stderr
    assert (status["status"], status["stage"]) == ("running", "sampling")
    assert status["calls"] > 0
