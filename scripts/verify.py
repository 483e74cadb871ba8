"""Regenerates docs/verification.md: published and exact values beside our own runs and the peers'.

    python scripts/verify.py [START ...]

Each case is kept in build/verification, so the script resumes. Delete that folder, or the files
of one method in it, to measure again. The peers need the extra `benchmark` and Python 3.12.
"""

import argparse
import os

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # before NumPy loads

from verification import auto, papers, reuse
from verification.cases import ROOT, Cases

INTRODUCTION = """# Verification

`python scripts/verify.py` writes this page. Every method runs with its default options, from seed
1 up, at a target CoV of 5% unless stated. Exact values come from closed forms or quadrature, and
for the piles from an independent solver.

*Mean* and *median* are over the exact value. *Scatter* is the CoV from run to run, and *CoV* is
what the runs reported. *Covered* is the share of 95% intervals that hold the exact value, and
*done* the number of runs that converged. A baseline that the papers ran for over two million calls
is not run, and subset simulation stops at the published count.
"""


def page(cases: Cases) -> str:
    return "\n".join(
        [INTRODUCTION, *auto.sections(cases), *reuse.sections(cases), *papers.sections(cases)]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("start", nargs="*", help="measure only cases whose names start like this")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    page(cases := Cases())
    cases.measure(arguments.start, arguments.processes)
    (ROOT / "docs" / "verification.md").write_text(page(cases := Cases()))
    print(f"{len(cases.missing)} cases are not measured.")


if __name__ == "__main__":
    main()
