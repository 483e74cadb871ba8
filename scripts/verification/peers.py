"""OpenTURNS and Pystra 2 on the same problems, which they get in standard normal space."""

import math
import multiprocessing
import resource
import signal
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from verification.cases import Record
from verification.own_problems import Floats
from verification.subjects import dimension, subject

SAMPLES_A_LEVEL = 10_000
SAMPLES_A_LEVEL_IN_PYSTRA = 1_000
ADDED_POINTS = 100
BETA_TOLERANCE = 0.01
MOST_SECONDS = {"kriging": 60, "subset": 15}

Function = Callable[[Floats], Floats]
Answer = tuple[float, tuple[float, float]]


def run(problem: str, peer: str, seed: int) -> Record:
    """In a process of its own, since a peer may never return."""
    context = multiprocessing.get_context("fork")
    seconds = MOST_SECONDS[peer.partition("-")[2]]
    receiver, sender = context.Pipe(duplex=False)

    def child() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
        sender.send(_run(problem, peer, seed))

    process = context.Process(target=child)
    process.start()
    process.join()
    if receiver.poll():
        return receiver.recv()
    if process.exitcode != -signal.SIGKILL:
        raise RuntimeError(f"{peer} ended with exit code {process.exitcode}")
    return {"pf": None, "ci95": None, "calls": None, "error": "out of time"}


def _run(problem: str, peer: str, seed: int) -> Record:
    g, calls = subject(problem, seed).g, 0

    def counted(u: Floats) -> Floats:
        nonlocal calls
        calls += len(u)
        return np.ravel(g(np.ascontiguousarray(u, dtype=float)))

    try:
        with warnings.catch_warnings(action="ignore"):
            pf, interval = PEERS[peer](counted, dimension(problem), seed)
    except (ArithmeticError, RuntimeError, TypeError, ValueError) as error:
        return {"pf": None, "ci95": None, "calls": calls, "error": repr(error)}
    return {"pf": pf, "ci95": interval, "calls": calls}


def _with_interval(pf: float, cov: float) -> Answer:
    half = 1.96 * cov * pf if math.isfinite(cov) else 0.0
    return pf, (pf - half, pf + half)


def _openturns_event(g: Function, size: int, seed: int) -> Any:
    import openturns as ot

    ot.RandomGenerator.SetSeed(seed)
    ot.TBB.Disable()
    ot.Log.Show(ot.Log.NONE)
    model = ot.PythonFunction(size, 1, func_sample=lambda u: g(np.array(u))[:, None])
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(size)))
    return ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)


def _openturns_sampler(event: Any, samples: int) -> Any:
    import openturns as ot

    sampler = ot.SubsetSampling(event, 2.0, 0.1)
    sampler.setMaximumOuterSampling(samples // 500)
    sampler.setBlockSize(500)
    return sampler


def openturns_subset(g: Function, size: int, seed: int) -> Answer:
    sampler = _openturns_sampler(_openturns_event(g, size, seed), SAMPLES_A_LEVEL)
    sampler.run()
    result = sampler.getResult()
    return _with_interval(result.getProbabilityEstimate(), result.getCoefficientOfVariation())


def openturns_kriging(g: Function, size: int, seed: int) -> Answer:
    import openturns as ot
    import openturns.experimental as experimental

    event = _openturns_event(g, size, seed)
    # A wide design, since its sampler never ends on a surrogate that cannot fail.
    box = ot.JointDistribution([ot.Uniform(-5.0, 5.0)] * size)
    u = ot.LHSExperiment(box, max(20, 5 * size)).generate()
    kernel, trend = ot.MaternModel([1.0] * size, 2.5), ot.ConstantBasisFactory(size).build()
    fitter = ot.GaussianProcessFitter(u, g(np.array(u))[:, None], kernel, trend)
    criterion = experimental.ActiveLearningUFunction(0.0, 2.0)
    sampler = _openturns_sampler(event, 2000)
    learning = experimental.ActiveLearningReliabilityAlgorithm(fitter, sampler, criterion)
    learning.setConvergenceCriterion(learning.RELIABILITY_INDEX_UNCERTAINTY)
    learning.setConvergenceCriterionThreshold(BETA_TOLERANCE)
    learning.setMaximumIterations(ADDED_POINTS)
    learning.run()
    result = learning.getResult()
    return _with_interval(result.getProbabilityEstimate(), result.getCoefficientOfVariation())


def _pystra_problem(g: Function, size: int) -> tuple[Any, Any]:
    import pystra

    model = pystra.StochasticModel()
    for number in range(size):
        model.add_variable(pystra.Normal(f"u{number}", 0.0, 1.0))
    return model, pystra.LimitState(lambda **u: g(np.column_stack(list(u.values()))))


def pystra_subset(g: Function, size: int, seed: int) -> Answer:
    import pystra

    options = pystra.SimulationOptions(n_samples=SAMPLES_A_LEVEL_IN_PYSTRA)
    result = pystra.SubsetSimulation(*_pystra_problem(g, size), options=options, rng=seed).run()
    return _with_interval(result.failure_probability, result.coefficient_of_variation)


def pystra_kriging(g: Function, size: int, seed: int) -> Answer:
    from pystra import active_learning

    result = active_learning.ActiveLearning(
        *_pystra_problem(g, size),
        estimator=active_learning.SubsetSimulationEstimator(),
        stopping_criterion=active_learning.BetaBounds(tolerance=BETA_TOLERANCE),
        max_iterations=ADDED_POINTS,
        rng=seed,
    ).run()
    return _with_interval(result.failure_probability, result.sampling_cov)


PEERS = {
    "openturns-kriging": openturns_kriging,
    "pystra-kriging": pystra_kriging,
    "openturns-subset": openturns_subset,
    "pystra-subset": pystra_subset,
}
