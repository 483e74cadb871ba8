"""Do the error bars of the sensitivities, and the band of the curve, hold over seeds?

python scripts/check_sensitivities.py [--seeds N] [METHOD ...]
"""

import argparse
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

import hpcrel

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.postprocess.exact_sensitivities import CASES

METHODS = [
    *("auto", "mls", "meta-is", "unbiased-metamodel", "line-sampling"),
    *("importance-sampling", "directional", "subset", "monte-carlo"),
]
KEYS = ("share", "dpf_dmean", "dpf_dstd")


def row(method, seeds):
    misses, holds, spans, without = defaultdict(list), [], [], 0
    for case in CASES.values():
        for seed in range(1, seeds + 1):
            result = hpcrel.run(case.inputs, case.formula, method, seed=seed)
            without += result.sensitivities is None
            for key, miss in case.misses(result) if result.sensitivities else ():
                misses[key].append(miss)
            if result.curve:
                holds.append(np.mean(case.curve_holds(result)))
                spans.append(np.log10(result.curve[-1]["pf"] / result.curve[0]["pf"]))
    cells = [f"{np.mean(np.abs(misses[key]) <= 2):.0%}" for key in KEYS]
    cells.append(f"{max(np.abs(misses[key]).max() for key in KEYS):.1f}")
    cells += [f"{np.mean(holds):.0%}", f"{np.median(spans):.1f}"] if holds else ["-", "-"]
    return f"| `{method}` | {' | '.join(cells)} | {without} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=METHODS)
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    print("| Method | Shares | d/d mean | d/d std | Worst miss | Curve | Decades | Runs without |")
    print("|---" * 8 + "|")
    for method in arguments.methods:
        print(row(method, arguments.seeds), flush=True)


if __name__ == "__main__":
    main()
