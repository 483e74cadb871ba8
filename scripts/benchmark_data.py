"""Peak memory and CPU time of streaming synthetic wind data, at 5 and at 50 million rows.

    python scripts/benchmark_data.py

Each step runs in a fresh process. It needs 800 MB in the temporary folder, and exits with 1 if a
limit is exceeded.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

SIZES = (5_000_000, 50_000_000)
STEPS = ("generate", "full pass", "moving window", "subsample")
MOST_MEGABYTES, MOST_GROWTH, MOST_RATIO = 600, 0.2, 2.0
THRESHOLD = 15_000.0
REPEATS = 5


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def bare_pass(path: Path, block_rows: int) -> int:
    import h5py
    import numpy as np

    with h5py.File(path) as file:
        moment = file["moment"]
        blocks = (moment[at : at + block_rows] for at in range(0, len(moment), block_rows))
        return sum(int(np.count_nonzero(block >= THRESHOLD)) for block in blocks)


def measure(step: str, path: Path, rows: int) -> dict[str, float]:
    # Imported here, because a child's peak memory starts from its parent's.
    import numpy as np

    from hpcrel.data.dataset import DataSet
    from hpcrel.data.wind import generate_wind

    if step == "generate":
        return {"seconds": cpu_seconds(lambda: generate_wind(path, rows))}
    data, rng = DataSet(path, ["wind_speed"], "moment"), np.random.default_rng(0)
    if step == "moving window":
        return {"seconds": cpu_seconds(lambda: data.moving_window(np.linspace(3, 25, 111), 0.1))}
    if step == "subsample":
        first, later = (cpu_seconds(lambda: data.take(data.uniform_rows(5000, rng))) for _ in "12")
        scattered = cpu_seconds(lambda: data.take(data.random_rows(100_000, rng)))
        return {"seconds": first, "later": later, "scattered": scattered}

    def full_pass() -> int:
        return data.count_failures(above=THRESHOLD)

    assert full_pass() == bare_pass(path, 2**18)
    # The bare read gets whichever block size suits it best.
    contenders = [full_pass, lambda: bare_pass(path, 2**16), lambda: bare_pass(path, 2**18)]
    contenders.append(lambda: bare_pass(path, 2**20))
    ours, *bare = np.min([list(map(cpu_seconds, contenders)) for _ in range(REPEATS)], axis=0)
    return {"seconds": ours, "ratio": ours / min(bare), "identity": cpu_seconds(data.identity)}


def in_fresh_process(step: str, path: Path, rows: int) -> dict[str, float]:
    printed = subprocess.check_output([sys.executable, __file__, step, str(path), str(rows)])
    figures: dict[str, float] = json.loads(printed)
    return figures


def main() -> int:
    results = []
    for rows in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            results.append({s: in_fresh_process(s, Path(folder, "wind.h5"), rows) for s in STEPS})
    small, large = results
    passed = all(result["full pass"]["ratio"] <= MOST_RATIO for result in results)
    print(f"Synthetic data, {SIZES[0]:,} and {SIZES[1]:,} rows")
    for step in STEPS:
        growth = large[step]["MB"] / small[step]["MB"] - 1
        passed &= small[step]["MB"] < MOST_MEGABYTES and growth < MOST_GROWTH
        pairs = (f"{key} {small[step][key]:.3g} and {large[step][key]:.3g}" for key in small[step])
        print(f"{step:<15}{', '.join(pairs)} ({growth:+.0%})")
    print("Within the limits." if passed else "A limit is exceeded.")
    return 0 if passed else 1


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(main())
    measured = measure(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps(measured | {"MB": peak * (1 if sys.platform == "darwin" else 1024) / 1e6}))
