"""Interrupts real runs at random, and checks against the model's own log that nothing is lost.

    .venv/bin/python scripts/faults.py [--serial 130] [--mpi 46] [--dask 24] [--seed 1]

It needs Linux and `unshare`: the disks that it fills are small, and in a mount namespace of its
own. It also resumes each method under another processor's rounding. Exits with 1 on any finding.
"""

import argparse
import contextlib
import ctypes
import itertools
import json
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import h5py
import numpy as np
import psutil

import hpcrel
import hpcrel.job.api  # loaded once here, and not by every forked run
from hpcrel.cli.main import main as hpcrel_main
from hpcrel.store.folder import RunFolder
from hpcrel.store.journal import Kind, call_type, read_records
from tests.support import HPCREL, is_running, mpirun, numbers, write_job

KINDS = ("kill-master", "kill-worker", "sigterm", "ctrl-c", "torn-journal", "full-disk")
METHODS = ("line-sampling", "monte-carlo", "subset", "mls", "monte-carlo")
WORKERS = {"serial": 1, "mpi": 2, "dask": 2}
PATIENCE_SECONDS = 120
_BECOME_SUBREAPER = 36

# Both a Python model and a solver. A call that finds the file 'hold' never ends.
MODEL = """
import json, os, time
HERE = os.path.dirname(os.path.abspath(__file__))

def g(a, b, c):
    try:
        os.rename(f"{HERE}/hold", f"{HERE}/held-by-{os.getpid()}")
    except FileNotFoundError:
        time.sleep(0.003)
    else:
        if __name__ == "__main__":
            os.fork()  # a solver with a process of its own
        time.sleep(3600)
    with open(f"{HERE}/calls.log", "a") as log:
        log.write(f"{float(a)!r} {float(b)!r} {float(c)!r}\\n")
    return 2.5 - a + 0.1 * b * b + 0.1 * abs(c - b)

if __name__ == "__main__":
    with open("inputs.json") as file:
        print(repr(g(**json.load(file))))
"""


class Finding(Exception):
    """A promise was broken."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise Finding(problem)


def wait_for(condition: Callable[[], object], what: str, seconds: float = PATIENCE_SECONDS) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        require(time.monotonic() < deadline, f"waited {seconds} s for {what}")
        time.sleep(0.01)


def descendants() -> list[psutil.Process]:
    return [process for process in psutil.Process().children(recursive=True) if is_running(process)]


@dataclass(frozen=True)
class Plan:
    backend: str
    model: str
    method: str
    faults: tuple[str, ...]
    seed: int


class Run:
    """A job that never meets its target, the command that runs it, and what it left on disk."""

    def __init__(self, folder: Path, backend: str, model: str, method: str) -> None:
        self.folder, self.out = folder, folder / "disk" / "run"
        self.backend, self._model, self._method = backend, model, method
        self.out.parent.mkdir(parents=True)
        (folder / "model.py").write_text(MODEL)
        (folder / "calls.log").touch()
        self.last_fault = "no fault"

    def job(self, max_calls: int) -> Path:
        command = json.dumps([sys.executable, "-S", str(self.folder / "model.py")])
        model = f"command = {command}" if self._model == "solver" else 'python = "model.py:g"'
        method = f'name = "{self._method}"\ntarget_cov = 0.001\nmax_calls = {max_calls}\n'
        method += "samples_per_level = 100" if self._method == "subset" else ""
        return write_job(self.folder, model, method)

    def start(self, max_calls: int = 1_000_000) -> psutil.Process:
        arguments = ["run", str(self.job(max_calls)), "--out", str(self.out), "--json"]
        launcher = mpirun(WORKERS["mpi"] + 1) if self.backend == "mpi" else []
        flags = ["--workers", str(WORKERS["dask"])] if self.backend == "dask" else []
        if pid := os.fork():
            return psutil.Process(pid)
        code: Any = 1
        try:
            os.setsid()
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            for descriptor, name in ((1, "stdout"), (2, "stderr")):
                with (self.folder / name).open("w") as file:
                    os.dup2(file.fileno(), descriptor)
            if self.backend != "serial":
                command = [*launcher, *HPCREL, *arguments, *flags]
                os.execvp(command[0], command)
            # Loading the package anew would take most of this script's time.
            sys.argv[1:] = arguments
            hpcrel_main()
        except SystemExit as end:
            code = end.code
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(code)

    def printed(self, stream: str) -> str:
        return (self.folder / stream).read_text()

    def logged(self) -> Counter[str]:
        return Counter((self.folder / "calls.log").read_text().splitlines())

    def journalled(self) -> Counter[str]:
        files = self.out.glob("journal/*.journal")
        records = itertools.chain.from_iterable(map(read_records, files))
        payloads = b"".join(payload for kind, _, payload in records if kind == Kind.CALLS)
        rows = np.frombuffer(payloads, call_type(3, 3, 0))
        return Counter(" ".join(map(repr, x)) for x in rows["x"][np.isfinite(rows["g"])].tolist())

    def check_store(self) -> None:
        if (self.out / "journal" / "manifest.json").exists():
            require(RunFolder(self.out).status()["status"] != "running", "it shows as running")
        if (self.out / "run.h5").exists():
            with h5py.File(self.out / "run.h5") as file:
                require(len(file["doe/x"][:]) == hpcrel.load(self.out).calls, "run.h5 is short")


class Attempt:
    """One start of the command, and the faults that it suffers."""

    def __init__(self, run: Run, rng: random.Random, max_calls: int = 1_000_000) -> None:
        self._run, self._rng = run, rng
        self._logged, self._journalled = run.logged(), run.journalled()
        self._may_lose = 0
        self._process = run.start(max_calls)

    def suffer(self, kind: str) -> bool:
        """Returns whether the attempt has ended."""
        run, rng, in_flight = self._run, self._rng, WORKERS[self._run.backend]
        holder = self._await_moment(kind)
        run.last_fault = f"{kind} in an endless call" if holder else kind
        if kind == "full-disk":
            with filled(run.out.parent):
                self._may_lose += in_flight
                self.end(code=1)
            require("No space left" in run.printed("stderr"), "no word of the full disk")
        elif kind == "sigterm":
            self._process.terminate()
            self.end(code=75)
        elif kind == "ctrl-c":
            os.killpg(self._process.pid, signal.SIGINT)
            self.end(code=75)
        elif kind == "kill-worker":
            workers = self._ranks()[1:]
            line = [holder, *holder.parents()] if holder else []
            rng.choice([worker for worker in workers if worker in line] or workers).kill()
            if run.backend == "dask":
                self._may_lose += 1
                self._await_calls(30)
                return False
            self._may_lose += in_flight
            self.end()
        else:
            self._ranks()[0].kill()
            self._may_lose += in_flight
            self.end()
            if kind == "torn-journal":
                tear(run, rng)
        return True

    def end(self, code: int | None = None) -> None:
        run = self._run
        wait_for(lambda: not is_running(self._process), "the command to end")
        actual = self._process.wait()
        with contextlib.suppress(Finding):
            wait_for(lambda: not descendants(), "its processes", seconds=20)
        require(not (left := descendants()), f"left behind: {[p.cmdline() for p in left]}")
        psutil.wait_procs(psutil.Process().children(), timeout=1)
        if code is not None:
            require(actual == code, f"exit code {actual}, not {code}")
            require("Traceback" not in run.printed("stderr"), "a traceback")
        run.check_store()
        journalled = run.journalled()
        require(journalled >= self._journalled, "stored calls have vanished")
        lost = ((run.logged() - self._logged) - (journalled - self._journalled)).total()
        require(lost <= self._may_lose, f"{lost} calls lost, with {self._may_lose} in flight")

    def _await_moment(self, kind: str) -> psutil.Process | None:
        """Returns the process that is stuck in a call, if the fault is to meet one."""
        rng, folder, chance = self._rng, self._run.folder, self._rng.random()
        if chance < 0.2 and self._run.backend == "serial" and kind not in ("sigterm", "ctrl-c"):
            time.sleep(rng.uniform(0, 0.1))  # while it claims the folder, or replays
            return None
        self._await_calls(rng.randint(1, 30))
        if chance < 0.7 or kind == "full-disk":
            time.sleep(rng.uniform(0, 0.01))
            return None
        (folder / "hold").touch()
        wait_for(lambda: not (folder / "hold").exists(), "a call to begin")
        (held,) = folder.glob("held-by-*")
        held.unlink()
        return psutil.Process(int(held.name.removeprefix("held-by-")))

    def _await_calls(self, count: int) -> None:
        log = self._run.folder / "calls.log"
        wanted = log.read_bytes().count(b"\n") + count

        def reached() -> bool:
            require(is_running(self._process), "it ended by itself")
            return log.read_bytes().count(b"\n") >= wanted

        wait_for(reached, "further calls")

    def _ranks(self) -> list[psutil.Process]:
        """The master, and then the workers."""
        if self._run.backend == "mpi":
            ranks = [rank for proxy in self._process.children() for rank in proxy.children()]
            return sorted(ranks, key=lambda rank: rank.environ()["PMI_RANK"])
        children = self._process.children() if self._run.backend == "dask" else []
        workers = [c for c in children if is_running(c) and "spawn_main" in " ".join(c.cmdline())]
        return [self._process, *workers]


@contextlib.contextmanager
def filled(disk: Path) -> Iterator[None]:
    with (disk / "filler").open("wb", buffering=0) as filler, contextlib.suppress(OSError):
        while True:
            filler.write(bytes(2**16))
    yield
    (disk / "filler").unlink()


def tear(run: Run, rng: random.Random) -> None:
    """Cut the newest record short, or leave zeros in its end, as a crashed machine does."""
    files = [file for file in run.out.glob("journal/*.journal") if file.stat().st_size > 40]
    if files:
        before, newest = run.journalled(), max(files, key=lambda file: file.stat().st_mtime_ns)
        cut = rng.randint(8, 40)
        newest.write_bytes(newest.read_bytes()[:-cut] + bytes(rng.choice([0, cut])))
        require((before - run.journalled()).total() <= 1, "a torn record cost others")
        run.check_store()


def suffer_and_finish(plan: Plan, run: Run) -> None:
    rng, attempt = random.Random(plan.seed), None
    for kind in plan.faults:
        attempt = attempt or Attempt(run, rng)
        attempt = None if attempt.suffer(kind) else attempt
    if attempt:
        attempt.suffer("ctrl-c")
    budget = run.journalled().total() + 40
    Attempt(run, rng, budget).end(code=3)
    whole = Run(run.folder / "whole", "serial", "python", plan.method)
    expected = hpcrel.run_job(whole.job(budget), out=whole.out)
    require(numbers(json.loads(run.printed("stdout"))) == numbers(expected), "another result")
    with h5py.File(run.out / "run.h5") as ours, h5py.File(whole.out / "run.h5") as theirs:
        same = all(np.array_equal(ours[name], theirs[name]) for name in ("doe/x", "doe/g"))
    require(same, "another design")
    needed = whole.logged()
    twice = [x for x, times in run.journalled().items() if times > max(1, needed[x])]
    require(not twice, f"{len(twice)} stored calls were made again")


def findings_of(plan: Plan) -> list[str]:
    # Orphans then stay this process's descendants, so none can hide and no stranger is ended.
    ctypes.CDLL(None).prctl(_BECOME_SUBREAPER, 1, 0, 0, 0)
    with tempfile.TemporaryDirectory() as folder:
        run = Run(Path(folder), plan.backend, plan.model, plan.method)
        subprocess.run(
            ["mount", "-t", "tmpfs", "-o", "size=8m", "disk", run.out.parent], check=True
        )
        try:
            suffer_and_finish(plan, run)
        except Exception as error:
            return [f"{plan}, after {run.last_fault}: {error!r}\n{run.printed('stderr')[-2000:]}"]
        finally:
            for process in descendants():
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            subprocess.run(["umount", "--lazy", run.out.parent], check=True)
    return []


def plans(counts: dict[str, int], kinds: list[str], models: list[str], seed: int) -> Iterator[Plan]:
    """Each run suffers every kind of fault once, in a random order."""
    rng = random.Random(seed)
    for backend, count in counts.items():
        possible = [kind for kind in kinds if (backend, kind) != ("serial", "kill-worker")]
        choices = zip(itertools.cycle(models), itertools.cycle(METHODS))
        while count > 0 and possible:
            faults = tuple(rng.sample(possible, len(possible))[:count])
            yield Plan(backend, *next(choices), faults, rng.getrandbits(32))
            count -= len(faults)


ROUNDING_METHODS = ("mls", "meta-is", "unbiased-metamodel", "ak-mcs", "subset", "form")
ROUNDING_METHODS += ("line-sampling",)
OLD_PROCESSOR = {
    "OPENBLAS_CORETYPE": "Nehalem",
    "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX2 FMA3 AVX512F AVX512_SKX AVX512_ICL AVX512_SPR",
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA,-FMA4,-AVX512F",
}
# Prints what shows this process's rounding, and when each call of each round began.
ROUNDING_SCRIPT = """
import json, sys, zlib, h5py, hpcrel, numpy as np
folder, seed, *methods = sys.argv[1:]
inputs = {
    "r": {"distribution": "lognormal", "mean": 1, "std": 0.2, "size": 4},
    "s": {"distribution": "gumbel", "mean": 2, "std": 0.25},
}
matrix = np.random.default_rng(0).random((60, 60))
report = {"rounding": zlib.crc32(np.exp(matrix @ matrix / 60))}
for method in methods:
    out = f"{folder}/{method}"
    hpcrel.run(inputs, "sum(r) - s**1.1", method, seed=int(seed), out=out, max_calls=12000)
    with h5py.File(f"{out}/run.h5") as file:
        report[method] = list(zip(file["doe/round"][:].tolist(), file["doe/started"][:].tolist()))
print(json.dumps(report))
"""


def rounding_findings(methods: list[str], seed: int) -> list[str]:
    """Run each method to its end, and then replay all of it with other machine code."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", ROUNDING_SCRIPT, folder, str(seed), *methods]
        first = json.loads(subprocess.check_output(command))
        second = json.loads(subprocess.check_output(command, env=os.environ | OLD_PROCESSOR))
    if first["rounding"] == second["rounding"]:
        print("rounding: not checked, because this processor offers only one kind")
        return []
    findings = []
    for method in methods:
        kept = {started for _, started in second[method]}
        repeated = {number for number, started in first[method] if started not in kept}
        rounds = len({number for number, _ in first[method]})
        line = f"rounding: {method} repeated {len(repeated)} of {rounds} rounds"
        print(line, flush=True)
        findings += [line] * (len(repeated) > 1)
    return findings


def main() -> None:
    parser = argparse.ArgumentParser(description="Interrupt real runs, and check what survives.")
    for backend, count in {"serial": 130, "mpi": 46, "dask": 24}.items():
        parser.add_argument(f"--{backend}", type=int, default=count, help="number of faults")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    models = ("solver", "python")
    parser.add_argument("--models", nargs="+", choices=models, default=models)
    parser.add_argument("--rounding", nargs="*", metavar="METHOD", default=ROUNDING_METHODS)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=2, help="runs side by side")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    counts = {backend: getattr(options, backend) for backend in WORKERS}
    if any(counts.values()) and not options.inside:
        os.execvp("unshare", ["unshare", "-rm", sys.executable, *sys.argv, "--inside"])
    planned = list(plans(counts, options.kinds, options.models, options.seed))
    findings = []
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("fork")) as pool:
        for plan, found in zip(planned, pool.map(findings_of, planned), strict=True):
            case = f"{plan.backend}, {plan.model}, {plan.method}: {' '.join(plan.faults)}"
            print(*found or [f"ok {case}"], flush=True)
            findings += found
    if options.rounding:
        findings += rounding_findings(options.rounding, options.seed)
    faults = sum(len(plan.faults) for plan in planned)
    print(f"{faults} interruptions in {len(planned)} runs, {len(findings)} findings")
    sys.exit(bool(findings))


if __name__ == "__main__":
    main()
