"""Small problems with exact answers, and the real command run as users run it."""

import contextlib
import functools
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from hpcrel.expressions.formula import Formula

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
ROOT = Path(__file__).resolve().parents[1]
BIN = Path(sys.executable).parent
HPCREL = [sys.executable, "-m", "hpcrel"]

# Appends a line for every call, so tests can count calls without trusting the package.
LOGGING_MODEL = """
import os, pathlib, time
LOG = pathlib.Path(__file__).with_name("calls.log")

def g(a, b, c):
    with LOG.open("a") as log:
        log.write(f"{{a!r}} {{b!r}} {{c!r}}\\n")
    time.sleep({pause})
    {extra}
    return 2.5 - a + 0.1 * b * b + 0.2 * abs(c - b) * 0.5
"""


def standard(*names):
    return dict.fromkeys(names, NORMAL)


def write_job(folder, model='formula = "2.5 - a + 0.1*b**2 + 0.1*c"', method='name = "mls"'):
    inputs = "".join(f'[inputs.{n}]\ndistribution = "normal"\nmean = 0\nstd = 1\n' for n in "abc")
    path = folder / "job.toml"
    path.write_text(f"seed = 3\n{inputs}[model]\n{model}\n[method]\n{method}\n")
    return path


def write_logging_job(folder, method='name = "mls"', pause=0.0, extra="pass"):
    folder.mkdir(exist_ok=True)
    (folder / "model.py").write_text(LOGGING_MODEL.format(pause=pause, extra=extra))
    return write_job(folder, 'python = "model.py:g"', method)


def logged_calls(folder):
    log = folder / "calls.log"
    return log.read_text().splitlines() if log.exists() else []


def unavailable(reason):
    """Skip, except in CI, which must run everything."""
    (pytest.fail if os.environ.get("HPCREL_NO_SKIPS") else pytest.skip)(reason)


# What 'ip link set lo up' does, for machines without that command.
_WITH_LOOPBACK = """
import fcntl, os, socket, struct, sys
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH22x", b"lo", 0x41))
os.execvp(sys.argv[1], sys.argv[1:])
"""


@functools.cache
def _private_network():
    for flags in ("-n", "-rn"):
        prefix = ["unshare", flags, sys.executable, "-S", "-c", _WITH_LOOPBACK]
        with contextlib.suppress(OSError):
            if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
                return prefix
    return None


def mpirun(ranks):
    """mpirun listens on every address, so it runs in a network namespace of its own."""
    launcher = shutil.which("mpirun", path=f"{BIN}{os.pathsep}{os.environ['PATH']}")
    if launcher is None:
        unavailable("mpirun is not installed")
    if _private_network() is None:
        unavailable("no network namespace for mpirun: it needs 'unshare' and the right to use it")
    return [*_private_network(), launcher, "-n", str(ranks)]


def run_command(*arguments, prefix=(), **options):
    command = [*prefix, *HPCREL, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


def run_json(*arguments, code=0, **options):
    done = run_command(*arguments, "--json", **options)
    assert done.returncode == code, done.stderr
    return json.loads(done.stdout)


@contextlib.contextmanager
def started(*arguments, prefix=()):
    """The command in the background. Whatever is left of it is killed at the end."""
    command = [*prefix, *HPCREL, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            kill_tree(process)


def kill_tree(process):
    if process.poll() is not None:
        return
    root = psutil.Process(process.pid)
    family = [*root.children(recursive=True), root]
    for member in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.kill()
    process.wait()
    wait_until(lambda: not any(map(is_running, family)))


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.002)


def numbers(result):
    """What must be the same however and in however many attempts a run was made."""
    content = result if isinstance(result, dict) else result.to_dict()
    return {key: value for key, value in content.items() if key != "calls_reused"}


def black_box(text):
    """A formula as a Python model, whose kinks the methods cannot see."""
    formula = Formula(text)

    def model(**values):
        return float(formula.array({name: np.array([x]) for name, x in values.items()})[0])

    return model
