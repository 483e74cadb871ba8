"""Ten times the samples, and ten times the stored evaluations. Each step has its own process."""

import tempfile
from collections.abc import Iterator

import hpcrel
from benchmarks.common import Row, in_fresh_process, seconds

INPUTS = {name: {"distribution": "normal", "mean": 0, "std": 1} for name in "ab"}
MOST_TIME_GROWTH, MOST_MEMORY_GROWTH, MOST_RESUME_SECONDS = 11, 1.2, 10


def g(a, b):
    return 3 - a + 0.1 * b * b


def sample(model, calls: int, out: str, reused: int) -> float:
    def run() -> None:
        result = hpcrel.run(INPUTS, model, "monte-carlo", out=out, max_calls=calls, target_cov=1e-6)
        assert (result.calls, result.calls_reused) == (calls, reused)

    hpcrel.run(INPUTS, model, "monte-carlo", max_calls=100)  # loads the package
    return seconds(run)


def run_and_resume(model, calls: int) -> list[tuple[float, float]]:
    """Seconds and peak megabytes of each."""
    with tempfile.TemporaryDirectory() as out:
        return [in_fresh_process(sample, model, calls, out, reused) for reused in (0, calls)]


def growth(work: str, large: float, small: float, most: float = MOST_TIME_GROWTH, **more) -> Row:
    return Row(work, "a tenth of that", large, small, most, at_most=True, **more)


def rows() -> Iterator[Row]:
    small, large = (run_and_resume("3 - a + 0.1*b*b", calls)[0] for calls in (10**7, 10**8))
    yield growth("1e8 samples of a formula", large[0], small[0])
    yield growth("Their peak memory", large[1], small[1], MOST_MEMORY_GROWTH, unit="MB")
    # A model that takes one point at a time is the worst case: a journal record for each call.
    small, large = (run_and_resume(g, calls) for calls in (10**5, 10**6))
    yield growth("1e6 calls, journalled one by one", large[0][0], small[0][0])
    resume, megabytes = large[1]
    note = f"peak {megabytes:.0f} MB"
    in_seconds = resume < MOST_RESUME_SECONDS
    yield growth("Resuming those 1e6", resume, small[1][0], accurate=in_seconds, note=note)
