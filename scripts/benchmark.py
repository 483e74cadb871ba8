"""Time hpcrel beside its peers, in one run and on one thread each. Exits with 1 if a row misses.

pip install -e '.[benchmark]'
python scripts/benchmark.py [NAME ...]
"""

import argparse
import importlib
import os
import pkgutil
import platform
import sys
from pathlib import Path

import benchmarks

# Set before any library loads, and inherited by every process that a benchmark starts.
ONE_THREAD = ("OMP", "OPENBLAS", "MKL", "NUMBA", "OPENTURNS")


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    facts = {key.strip(): value.strip() for key, _, value in (s.partition(":") for s in lines)}
    lanes = [name for name in ("avx2", "avx512f") if name in facts.get("flags", "").split()]
    processor = ", ".join([facts.get("model name", platform.machine()), *lanes])
    return f"{processor}; {os.cpu_count()} cores; Python {platform.python_version()}"


def amount(value: float, unit: str) -> str:
    if unit == "s" and value < 0.1:
        value, unit = (1e3 * value, "ms") if value >= 1e-3 else (1e6 * value, "us")
    return f"{float(f'{value:.3g}'):g} {unit}"


def line(row) -> str:
    target = f"{'at most' if row.at_most else 'at least'} {row.target:g}"
    cells = [row.work, row.peer, amount(row.ours, row.unit), amount(row.theirs, row.unit)]
    cells += [f"{row.ratio:.3g}", target, "holds" if row.holds else "MISSES", row.note]
    return f"| {' | '.join(cells)} |"


def main() -> int:
    known = sorted({module.name for module in pkgutil.iter_modules(benchmarks.__path__)})
    known = [name for name in known if name != "common" and not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: {', '.join(known)}")
    names = parser.parse_args().names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no benchmark is called {unknown[0]}; choose from {', '.join(known)}")
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in ONE_THREAD})

    print(f"{hardware()}\n")
    print("| Work | Beside | Ours | Theirs | Ratio | Target | Verdict | Notes |")
    print("|---" * 8 + "|", flush=True)
    all_hold = True
    for name in names:
        try:
            for row in importlib.import_module(f"benchmarks.{name}").rows():
                print(line(row), flush=True)
                all_hold &= row.holds
        except ImportError as error:
            print(f"{name} did not run: {error}. Install hpcrel[benchmark].", file=sys.stderr)
            all_hold = False
    return 0 if all_hold else 1


if __name__ == "__main__":
    sys.exit(main())
