"""Monte Carlo on a formula, with its journal, run.h5 and sensitivities, beside OpenTURNS."""

import math
import tempfile
from collections.abc import Iterator

import openturns as ot

import hpcrel
from benchmarks.common import Row, best_times

SAMPLES = 10**7
BLOCK_SIZES = (10**3, 10**4)
"""OpenTURNS gets the better of these. Larger blocks are no faster."""
PROBLEMS = ("four_branch", "oscillator")


def marginal(table: dict) -> ot.Distribution:
    if table["distribution"] == "normal":
        return ot.Normal(table["mean"], table["std"])
    family = {"lognormal": ot.LogNormalMuSigma, "gumbel": ot.GumbelMuSigma}[table["distribution"]]
    return family(table["mean"], table["std"]).getDistribution()


def row(name: str, inputs: dict, formula: str) -> Row:
    found = {}

    def ours() -> None:
        with tempfile.TemporaryDirectory() as out:
            options = {"max_calls": SAMPLES, "target_cov": 1e-6}
            found["ours"] = hpcrel.run(inputs, formula, "monte-carlo", out=out, **options).pf

    def theirs(block: int) -> None:
        g = ot.SymbolicFunction(list(inputs), [formula.replace("**", "^")])
        x = ot.RandomVector(ot.JointDistribution(list(map(marginal, inputs.values()))))
        event = ot.ThresholdEvent(ot.CompositeRandomVector(g, x), ot.LessOrEqual(), 0.0)
        algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
        algorithm.setBlockSize(block)
        algorithm.setMaximumOuterSampling(SAMPLES // block)
        algorithm.setMaximumCoefficientOfVariation(0.0)
        algorithm.run()
        found["theirs"] = algorithm.getResult().getProbabilityEstimate()

    rivals = [lambda block=block: theirs(block) for block in BLOCK_SIZES]
    our_time, *their_times = best_times(ours, *rivals, rounds=3)
    agree = abs(found["ours"] - found["theirs"]) < 4 * math.sqrt(2 * found["theirs"] / SAMPLES)
    work = f"Monte Carlo, 1e7 samples, stored: {name}"
    return Row(work, "OpenTURNS, symbolic", our_time, min(their_times), 2, accurate=agree)


def rows() -> Iterator[Row]:
    for name in PROBLEMS:
        problem = hpcrel.problems()[name]
        yield row(f"`{name}`", problem["inputs"], problem["model"]["formula"])
    strength = {"distribution": "lognormal", "mean": 7, "std": 1}
    load = {"distribution": "gumbel", "mean": 2, "std": 0.6}
    yield row("lognormal less Gumbel", {"r": strength, "s": load}, "r - s")
