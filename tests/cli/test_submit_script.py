"""What `hpcrel submit` writes, and the tables that it reads. These need no SLURM."""

import json
import os
import subprocess

import pytest

import hpcrel
from hpcrel.job.file import default_folder, read_job
from hpcrel.job.submit import submit
from tests.support import BIN, numbers, run_command, run_json, write_job

LINES = 'name = "line-sampling"\n'


def script_of(folder, tables, out=None):
    path = write_job(folder, method=LINES + tables)
    job = read_job(path)
    return submit(job, path, out or default_folder(path, job), [], dry_run=True)["script"]


def test_a_dry_run_prints_the_script_and_writes_nothing(tmp_path):
    table = """[slurm]
        tasks = 4
        cpus_per_task = 2
        time = "1-00:00:00"
        options = ["--qos=long", "--exclusive"]
        setup = ["module load solver"]"""
    job = write_job(tmp_path, method=LINES + table)
    script = run_command("submit", job, "--dry-run", "--seed", 7).stdout
    for option in ("ntasks=4", "time=1-00:00:00", "qos=long", "exclusive", "signal=B:USR1@120"):
        assert f"\n#SBATCH --{option}\n" in script
    assert script.index("module load solver") < script.index("\nsrun --cpus-per-task=2 ")
    assert f"--out {tmp_path}/job-line-sampling-seed7.run --seed=7 &" in script
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0
    report = run_json("submit", job, "--dry-run", "--seed", 7)
    assert (report["job_id"], report["script"]) == (None, script)
    assert list(tmp_path.iterdir()) == [job]


def test_a_short_job_gets_a_short_notice(tmp_path):
    assert "--signal=B:USR1@30\n" in script_of(tmp_path, '[slurm]\ntime = "0:02:00"')


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("", r"slurm: add a \[slurm\] table"),
        ("[slurm]\nntasks = 2", "slurm.ntasks: unknown key. Did you mean 'tasks'"),
        ('[slurm]\ntime = "4:00"', 'slurm.time: .*"4:00:00"'),
        ("[slurm]\ntime = 04:00:00", "slurm.time: .*in quotes"),
        ("[slurm]\nmemory_per_cpu = 2", "slurm.memory_per_cpu: .*unit"),
        ('[slurm]\ntime = "0:02:00"\nsave_seconds = 90', "slurm.save_seconds: is over half"),
        ('[slurm]\npartition = "a\\nb"', "slurm.partition: .*line break"),
        ('[slurm]\noptions = ["--qos=a\\nb"]', r"slurm.options\[0\]: .*line break"),
        ('[slurm]\noptions = ["-q long"]', "one long option"),
        ('[slurm]\noptions = ["--time=5"]', "Use the key time"),
        ("[slurm]\n[dask]", "dask: give scheduler or jobs"),
        ('[dask]\njobs = 2\nscheduler = "s.json"', "dask.jobs: .*remove scheduler"),
        ('[dask]\ninterface = "ib0"', "dask.interface: .*add jobs"),
        ('[dask]\ntls_ca = "ca.pem"', "dask.tls_cert: is needed with tls_ca"),
    ],
)
def test_a_bad_table_is_refused_by_key(tmp_path, tables, message):
    with pytest.raises(hpcrel.InvalidInput, match=message):
        script_of(tmp_path, tables)


@pytest.mark.parametrize("name", ["a\nb", "a\rb", "a\\b"])
def test_a_path_that_slurm_cannot_carry_is_refused_by_name(tmp_path, name):
    with pytest.raises(hpcrel.InvalidInput) as refusal:
        script_of(tmp_path, "[slurm]", tmp_path / name)
    assert repr(name)[1:-1] in str(refusal.value)


def test_without_slurm_the_message_says_where_to_submit(tmp_path):
    job = write_job(tmp_path, method=LINES + "[slurm]")
    done = run_command("submit", job, env=os.environ | {"PATH": str(BIN)})
    assert (done.returncode, done.stderr.count("login node")) == (2, 1)


def test_the_tables_are_no_part_of_a_runs_identity(tmp_path):
    first = hpcrel.run_job(write_job(tmp_path, method=LINES))
    job = write_job(tmp_path, method=LINES + "[slurm]\ntasks = 2\n[dask]\njobs = 2")
    again = hpcrel.run_job(job, backend="serial")
    assert (numbers(again), again.calls_reused) == (numbers(first), first.calls)


TLS = "".join(f'tls_{part} = "job.toml"\n' for part in ("ca", "cert", "key"))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('scheduler = "absent.json"', "dask.scheduler: cannot read .*absent.json"),
        ('scheduler = "job.toml"', "holds no address"),
        ('scheduler = "tls://127.0.0.1"', "Write tls://HOST:PORT"),
        ('scheduler = "tls://127.0.0.1:0"', "asks for a certificate"),
        (f'{TLS}scheduler = "tcp://127.0.0.1:0"', "would not use the TLS files"),
        (f'{TLS}scheduler = "tls://127.0.0.1:0"', "TLS files cannot be loaded"),
    ],
)
def test_a_bad_scheduler_is_refused_without_connecting(tmp_path, table, message):
    job = read_job(write_job(tmp_path, method=f"{LINES}[dask]\n{table}"))
    with pytest.raises(hpcrel.InvalidInput, match=message):
        job.cluster(tmp_path).check()


def test_the_scheduler_flag_takes_the_place_of_the_table(tmp_path):
    job = write_job(tmp_path, method=LINES + "[dask]\njobs = 2")
    done = run_command("run", job, "--scheduler", tmp_path / "absent.json", "--json")
    assert (done.returncode, json.loads(done.stdout)["status"]) == (2, "invalid")
    assert "absent.json" in done.stderr
    assert not list(tmp_path.glob("*.run"))
