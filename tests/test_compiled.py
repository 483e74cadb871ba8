"""The cache of compiled kernels, as separate processes use it."""

import json
import os
import subprocess
import sys

import pytest

INNER = """
from hpcrel._compiled import compiled

@compiled(forceinline=True)
def scale(x):
    return {factor} * x
"""
OUTER = """
from hpcrel._compiled import compiled
from inner import scale

@compiled()
def kernel(x):
    return scale(x) + 1
"""
RUN = """
import json, sys
from outer import kernel

values = [repr(kernel(json.loads(text))) for text in sys.argv[1:]]
print(json.dumps([sorted(values), len(kernel.stats.cache_misses)]))
"""
FULL_DISK = """
import resource, signal

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
"""


class Machine:
    """An installed package of two kernels, and a temporary folder."""

    def __init__(self, root):
        self.package, self.scratch = root / "package", root / "scratch"
        self.package.mkdir()
        self.scratch.mkdir()
        (self.package / "inner.py").write_text(INNER.format(factor=2))
        (self.package / "outer.py").write_text(OUTER)

    def start(self, *arguments, code=RUN):
        environment = os.environ | {"TMPDIR": str(self.scratch)}
        environment.pop("NUMBA_CACHE_DIR", None)
        command = [sys.executable, "-B", "-c", code, *arguments]
        return subprocess.Popen(command, cwd=self.package, env=environment, stdout=subprocess.PIPE)

    def run(self, *arguments, code=RUN):
        return outcome(self.start(*arguments, code=code))

    def cached(self):
        return [path for path in self.scratch.rglob("*") if path.is_file()]


def outcome(process):
    """The values, and how many builds the process had to compile."""
    printed = process.communicate()[0]
    assert process.returncode == 0
    return tuple(json.loads(printed))


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_ranks_fill_the_cache_together_and_the_next_run_compiles_nothing(machine):
    ranks = [machine.start("3", "0.5"), machine.start("0.5", "3"), machine.start("3", "0.5")]
    assert [outcome(rank)[0] for rank in ranks] == [["2.0", "7"]] * 3
    assert machine.run("0.5", "3") == (["2.0", "7"], 0)
    # Nothing is written beside the code, so a read-only installation is no different.
    assert sorted(path.name for path in machine.package.iterdir()) == ["inner.py", "outer.py"]


def test_damaged_and_outdated_builds_are_compiled_again(machine):
    assert machine.run("3") == (["7"], 1)
    for path in machine.cached():
        path.write_bytes(path.read_bytes()[:-200])
    assert machine.run("3") == (["7"], 1)
    (machine.package / "inner.py").write_text(INNER.format(factor=5))
    assert machine.run("3") == (["16"], 1)


def test_a_full_disk_does_not_stop_a_run(machine):
    assert machine.run("3", code=FULL_DISK + RUN) == (["7"], 1)
    assert not machine.cached()


def test_a_folder_that_others_can_write_to_is_not_used(machine):
    shared = machine.scratch / f"hpcrel-kernels-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    assert machine.run("3") == (["7"], 1)
    assert not machine.cached()
