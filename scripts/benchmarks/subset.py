"""Subset simulation against OpenTURNS and Pystra, with 10,000 samples a level, time for a call.

The estimator gives what the peers give: pf and its error. The whole of `hpcrel.run` adds
sensitivities and pf against the threshold. Like the peers, neither writes files. OpenTURNS gets a
symbolic function and the best of several block sizes. The three spend different numbers of calls
on a level, so each time is divided by the calls that were made.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import openturns as ot
import pystra

import hpcrel
from benchmarks.common import Row, best_times
from hpcrel.job.job import build_job
from hpcrel.methods.classical import subset
from hpcrel.runtime.backends.base import Serial
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness
from hpcrel.runtime.worker import Setup

SAMPLES = 10_000
PYSTRA_SAMPLES = 500  # it takes one point at a time, so its time for a call is the same
BLOCK_SIZES = (100, 1000, 10_000)
# The Rackwitz function of lognormal variables, its exact pf, and rounds of timing.
CASES = ((2, 0.00492264, 15), (50, 0.00190893, 3))


def capacity(dimension):
    return dimension + 0.6 * dimension**0.5


def estimator_alone(dimension):
    x = hpcrel.Variable(distribution="lognormal", mean=1, std=0.2, size=dimension)
    model = {"formula": f"{capacity(dimension)} - sum(x)"}
    method = {"name": "subset", "samples_per_level": SAMPLES}
    job = build_job({"inputs": {"x": x}, "model": model, "method": method}, Path())
    evaluator = Evaluator(Setup(job.problem), Serial(), job.options.max_calls)
    estimates = subset.estimates(evaluator, job.options, Randomness(1))
    return next(found.pf for found in estimates if found.cov), evaluator.ledger.calls


def in_hpcrel(dimension, stored=False):
    x = hpcrel.Variable(distribution="lognormal", mean=1, std=0.2, size=dimension)
    with tempfile.TemporaryDirectory() as folder:
        # The loose target ends the run at its first error bar: the pilot, the probes and one pass.
        options = {
            "samples_per_level": SAMPLES,
            "target_cov": 0.5,
            "out": folder if stored else None,
        }
        result = hpcrel.run({"x": x}, f"{capacity(dimension)} - sum(x)", "subset", **options)
    return result.pf, result.calls


def in_openturns(dimension, block):
    ot.RandomGenerator.SetSeed(1)
    names = [f"x{i}" for i in range(dimension)]
    g = ot.SymbolicFunction(names, [" - ".join([str(capacity(dimension)), *names])])
    x = ot.JointDistribution([ot.LogNormalMuSigma(1, 0.2).getDistribution()] * dimension)
    event = ot.ThresholdEvent(ot.CompositeRandomVector(g, ot.RandomVector(x)), ot.LessOrEqual(), 0)
    algorithm = ot.SubsetSampling(event)
    algorithm.setConditionalProbability(0.1)
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(SAMPLES // block)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate(), SAMPLES * algorithm.getStepsNumber()


def in_pystra(dimension):
    model = pystra.StochasticModel()
    g = pystra.LimitState(lambda **x: capacity(dimension) - sum(x.values()))
    variables = [pystra.Lognormal(f"x{i}", 1, 0.2) for i in range(dimension)]
    if hasattr(pystra, "SimulationOptions"):  # version 2, which needs Python 3.12
        for variable in variables:
            model.add_variable(variable)
        options = pystra.SimulationOptions(n_samples=PYSTRA_SAMPLES)
        result = pystra.SubsetSimulation(model, g, options=options, rng=1).run()
        return result.failure_probability, result.n_samples
    for variable in variables:
        model.addVariable(variable)
    options = pystra.AnalysisOptions()
    options.setSamples(PYSTRA_SAMPLES)
    np.random.seed(1)  # noqa: NPY002  (the generator that it draws from)
    analysis = pystra.SubsetSimulation(options, g, model)
    analysis.run()
    return analysis.getFailure(), PYSTRA_SAMPLES * analysis.n_levels


def seconds_a_call(rivals, rounds):
    """With each rival's estimate."""
    answers = {}

    def keep(rival):
        answers[rival] = rival()

    times = best_times(*(partial(keep, rival) for rival in rivals), rounds=rounds)
    return [(t / answers[r][1], answers[r][0]) for t, r in zip(times, rivals, strict=True)]


def rows():
    for dimension, exact, rounds in CASES:
        ours = [partial(estimator_alone, dimension)]
        ours += [partial(in_hpcrel, dimension, stored) for stored in (False, True)]
        blocks = [partial(in_openturns, dimension, block) for block in BLOCK_SIZES]
        alone, whole, stored, *in_blocks = seconds_a_call(ours + blocks, rounds)
        openturns = f"OpenTURNS {ot.__version__}", min(in_blocks)
        (in_series,) = seconds_a_call([partial(in_pystra, dimension)], 1)
        for part, (time, pf), (peer, (their_time, their_pf)) in [
            ("estimator", alone, openturns),
            ("whole run", whole, openturns),
            ("whole run", whole, (f"Pystra {pystra.__version__}", in_series)),
        ]:
            storing = f"; stored, ours takes {1e6 * stored[0]:.2f} us" * (part == "whole run")
            yield Row(
                f"Subset simulation, {dimension} variables, {part}, a call",
                peer,
                time,
                their_time,
                1,
                accurate=abs(pf / exact - 1) < 0.25,  # three standard deviations
                note=f"pf over exact {pf / exact:.2f} against {their_pf / exact:.2f}{storing}",
            )
