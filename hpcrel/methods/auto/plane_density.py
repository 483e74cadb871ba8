"""An importance density with components on each of many planes (Au and Beck 2001)."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, softmax

from hpcrel._arrays import Floats
from hpcrel.methods.auto import tuning
from hpcrel.methods.auto.tangents import Tangent
from hpcrel.numerics.design_point import DesignPoint
from hpcrel.numerics.population import BLOCK
from hpcrel.numerics.shifted_normals import ShiftedNormals, effective_count
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

_EM_STEPS = 20
_EVEN = np.full(len(tuning.LAYERS), 1 / len(tuning.LAYERS))


def plane_density(
    evaluator: Evaluator, random: Randomness, tangents: list[Tangent]
) -> ShiftedNormals | None:
    """Pilot samples share it out among the layers. None if their weights stay degenerate."""
    evaluator.stage = "fitting an importance density"
    layers, shares = _layers_on(evaluator, random, tangents), _EVEN
    for number in range(tuning.PILOTS):
        source = _mixture(layers, shares)
        u = source.draw(random.generator("pilot", number), tuning.PILOT_POINTS)
        weights = source.weights(u) * (evaluator.points(u) <= 0)
        if not weights.any():
            return None
        logs = np.column_stack([logsumexp(layer.log_terms(u), axis=1) for layer in layers])
        for _ in range(_EM_STEPS):
            shares = weights @ softmax(logs + np.log(shares), axis=1) / weights.sum() + 1e-12
        shares = shares + tuning.EVEN_SHARE * (_EVEN - shares)
        if effective_count(weights) >= tuning.PILOT_FAILURES:
            return _mixture(layers, shares)
    return None


def _layers_on(
    evaluator: Evaluator, random: Randomness, tangents: list[Tangent]
) -> list[ShiftedNormals]:
    """A curved tangent gives more planes without a call, one at each of its own likely failures."""
    planes, to_physical = [tangent.plane for tangent in tangents], evaluator.inputs.to_physical
    shares = softmax(tuning.PLANE_SHARE_POWER * log_ndtr([-plane.beta for plane in planes]))
    layers = first = _layers(planes, shares)
    if all(tangent.slopes is None for tangent in tangents):
        return layers
    for number in range(tuning.FREE_ROUNDS):
        source, rng = _mixture(layers, _EVEN), random.generator("free planes", number)
        u = source.draw(rng, 2 * BLOCK)
        x = to_physical(u)
        distances = np.array([tangent.distances(u, x) for tangent in tangents])
        failed = np.flatnonzero(distances.min(axis=0) <= 0)
        if not len(failed):
            break
        weights, modes = source.weights(u[failed]), distances.argmin(axis=0)
        picks = rng.choice(failed, tuning.FREE_PLANES, p=weights / weights.sum())
        picks, counts = np.unique(picks, return_counts=True)
        planes = [tangents[modes[i]].plane_at(u[i], to_physical) for i in picks]
        pairs = zip(_layers(planes, counts / counts.sum()), first, strict=True)
        layers = [free.mixed_with(paid, tuning.EVEN_SHARE) for free, paid in pairs]
    return layers


def _layers(planes: list[DesignPoint], shares: Floats) -> list[ShiftedNormals]:
    alphas, betas = np.array([p.alpha for p in planes]), np.array([[p.beta] for p in planes])
    ones = np.ones(len(planes))
    return [
        ShiftedNormals(np.maximum(betas + depth, 0.0) * alphas, shares, variance * ones, ones)
        for depth, variance in tuning.LAYERS
    ]


def _mixture(layers: list[ShiftedNormals], shares: Floats) -> ShiftedNormals:
    mixture = layers[0]
    for layer, share in zip(layers[1:], (shares / np.cumsum(shares))[1:], strict=True):
        mixture = mixture.mixed_with(layer, share)
    return mixture
