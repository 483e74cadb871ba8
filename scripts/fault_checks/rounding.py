"""Resuming on a processor that rounds differently."""

import json
import os
import subprocess
import sys
import tempfile

ROUNDING_METHODS = (
    "auto",
    "mls",
    "meta-is",
    "unbiased-metamodel",
    "limit-state-sampling",
    "ak-mcs",
    "subset",
    "form",
    "line-sampling",
    "directional",
    "importance-sampling",
)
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
