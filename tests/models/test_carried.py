"""A worker in another process, which finds none of the user's files where the master did."""

import json
import shutil
import subprocess
import sys

import cloudpickle
import pytest

import hpcrel
from hpcrel.job.file import read_job
from tests.support import numbers, write_job

WORKER = """
import pickle, sys, numpy
model = pickle.load(sys.stdin.buffer)
print(model.run(dict.fromkeys("abc", numpy.ones(1)), 1)["output"][0])
"""
FILES = {
    "model.py": "import near\ndef g(**_):\n from package import far\n return near.X + far.X",
    "near.py": "X = 2",
    "package/__init__.py": "",
    "package/far.py": "X = 3",
    "solver.py": "import model\nprint(model.g() * int(open('data').read()))",
    "data": "1",
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "job" / "package").mkdir(parents=True)
    for name, text in FILES.items():
        (tmp_path / "job" / name).write_text(text)
    return tmp_path / "job"


def on_a_worker(pickled):
    done = subprocess.run([sys.executable, "-c", WORKER], input=pickled, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return float(done.stdout)


@pytest.mark.parametrize(
    "model",
    [
        'python = "model.py:g"',
        f"command = {json.dumps([sys.executable, 'solver.py'])}\nfiles = ['data']",
    ],
    ids=["python", "command"],
)
def test_the_files_of_a_job_travel(folder, model):
    pickled = cloudpickle.dumps(read_job(write_job(folder, model)).problem.model.simulator)
    shutil.rmtree(folder)
    assert on_a_worker(pickled) == 5


def test_a_worker_imports_the_version_on_record(folder):
    pickled = cloudpickle.dumps(
        read_job(write_job(folder, 'python = "model.py:g"')).problem.model.simulator
    )
    (folder / "near.py").write_text("X = 100")
    assert on_a_worker(pickled) == 5


def test_the_modules_of_a_script_travel(folder):
    (folder / "script.py").write_text(
        "import sys, cloudpickle, model, package.far\n"
        "from hpcrel.models.function import FunctionSimulator\n"
        "cloudpickle.dump(FunctionSimulator(model.g), sys.stdout.buffer)"
    )
    pickled = subprocess.check_output([sys.executable, folder / "script.py"])
    shutil.rmtree(folder)
    assert on_a_worker(pickled) == 5


def test_run_job_uses_the_scheduler_of_the_job(tmp_path, client):
    (tmp_path / "model.py").write_text(
        "from threading import current_thread\n"
        "def g(a, b, c): return 1 - a if 'Dask' in current_thread().name else None"
    )
    method = 'name = "monte-carlo"\nmax_calls = 50'
    table = f'\n[dask]\nscheduler = "{client.scheduler.address}"'
    result = hpcrel.run_job(write_job(tmp_path, 'python = "model.py:g"', method + table))
    same = write_job(tmp_path, 'formula = "1 - a"', method)
    assert numbers(result) == numbers(hpcrel.run_job(same, out=tmp_path / "serial"))
