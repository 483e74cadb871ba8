"""Subset simulation against OpenTURNS and Pystra, with 10,000 samples a level, time for a call.

Ours is the whole of `hpcrel.run`, which also finds sensitivities and pf against the threshold.
Like the peers, it writes nothing; the note gives the time with every call stored. OpenTURNS gets a
symbolic function and the best of several block sizes. The three spend different numbers of calls
on a level, so each time is divided by the calls that were made.
"""

import tempfile
from functools import partial

import numpy as np
import openturns as ot
import pystra

import hpcrel
from benchmarks.common import Row, best_times

SAMPLES = 10_000
PYSTRA_SAMPLES = 500  # it takes one point at a time, so its time for a call is the same
BLOCK_SIZES = (100, 1000, 10_000)
# The Rackwitz function of lognormal variables, its exact pf, and rounds of timing.
CASES = ((2, 0.00492264, 15), (50, 0.00190893, 3))


def capacity(dimension):
    return dimension + 0.6 * dimension**0.5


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
        blocks = [partial(in_openturns, dimension, block) for block in BLOCK_SIZES]
        runs = [partial(in_hpcrel, dimension, stored) for stored in (False, True)]
        (ours, pf), (with_storage, _), *in_blocks = seconds_a_call(runs + blocks, rounds)
        peers = {
            f"OpenTURNS {ot.__version__}": min(in_blocks),
            f"Pystra {pystra.__version__}": seconds_a_call([partial(in_pystra, dimension)], 1)[0],
        }
        for peer, (theirs, their_pf) in peers.items():
            yield Row(
                f"Subset simulation, {dimension} variables, a call",
                peer,
                ours,
                theirs,
                1,
                accurate=abs(pf / exact - 1) < 0.25,  # three standard deviations
                note=f"pf over exact {pf / exact:.2f} against {their_pf / exact:.2f}; "
                f"stored, ours takes {1e6 * with_storage:.2f} us",
            )
