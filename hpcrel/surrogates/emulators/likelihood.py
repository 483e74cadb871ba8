"""Maximum likelihood for a fixed set of effects (Pires et al. 2024, eqs. 14 and 15)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.surrogates.emulators.chaos import Basis
from hpcrel.surrogates.emulators.family import BEND
from hpcrel.surrogates.emulators.model import Effect, Law, Regressors, blocks

_MOST_STEPS = 150
_STEPS_PER_RESTART = 25
_BEND_PRIOR = (0.0, 1.0)


@dataclass(frozen=True)
class Training:
    law: Law
    basis: Basis
    x: Floats
    y: Floats
    expected_sizes: Mapping[Effect, float] = field(default_factory=dict)
    """Effects that are shrunk to about these sizes, in place of the family's weak penalty."""

    def design(self, effects: Sequence[Effect]) -> Regressors:
        return Regressors(self.basis, self.x, effects, self.law.size)

    def prior(self, effects: Sequence[Effect]) -> tuple[Floats, Floats]:
        """The centre and the precision of each coefficient's penalty."""
        centres, stds = np.array([self._prior(effect) for effect in effects]).T
        return centres, 1 / stds**2

    def _prior(self, effect: Effect) -> tuple[float, float]:
        if effect in self.expected_sizes:
            return 0.0, self.expected_sizes[effect]
        if effect.parameter == BEND:
            return _BEND_PRIOR
        return self.law.family.prior(effect.parameter, sum(effect.term))


class Fit(NamedTuple):
    effects: list[Effect]
    coefficients: Floats
    objective: float
    """The penalised log-likelihood; minus infinity if some row is impossible."""
    scores: Floats
    """The gradient of each row's log density in its parameters."""
    shortfall: float = math.inf
    """Twice the gain that further steps promise."""
    evaluations: int = 1


def inverse(information: Floats) -> Floats:
    """The inverse of a positive matrix that may be badly scaled or nearly singular."""
    lengths = np.sqrt(np.diag(information)) + 1e-100
    scales = np.outer(lengths, lengths)
    inverted: Floats = np.linalg.inv(information / scales + 1e-10 * np.eye(len(scales))) / scales
    return inverted


def outer_information(design: Regressors, scores: Floats, precisions: Floats) -> Floats:
    """The information from products of scores (Berndt, Hall, Hall and Hausman 1974)."""
    information = np.diag(precisions)
    for block in blocks(len(scores)):
        rows = design.by_row(scores, block)
        information += rows.T @ rows
    return information


def maximise(
    training: Training, effects: list[Effect], start: Floats, tolerance: float = 0.02
) -> Fit:
    """BFGS, begun from the scores' information so that its first steps are nearly Newton's.

    The density falls to zero at the end of a bounded support, so shortening a step is enough to
    keep every row inside.
    """
    design = training.design(effects)
    centres, precisions = training.prior(effects)

    def at(coefficients: Floats) -> Fit:
        densities, scores = training.law.evaluate(design.parameters(coefficients), training.y)
        objective = float(densities.sum() - precisions @ (coefficients - centres) ** 2 / 2)
        usable = math.isfinite(objective + scores.sum())
        return Fit(effects, coefficients, objective if usable else -math.inf, scores)

    def slope(fit: Fit) -> Floats:
        return design.total(fit.scores) - precisions * (fit.coefficients - centres)

    fit = at(start)
    if fit.objective == -math.inf:
        return fit
    gradient, promise, evaluations = slope(fit), math.inf, 1
    for count in range(_MOST_STEPS):
        if count % _STEPS_PER_RESTART == 0:
            metric = inverse(outer_information(design, fit.scores, precisions))
        step = metric @ gradient
        promise = float(step @ gradient)
        if promise < tolerance:
            break
        for length in 0.4 ** np.arange(16):
            trial = at(fit.coefficients + length * step)
            evaluations += 1
            if trial.objective > fit.objective + 1e-3 * length * promise:
                break
        else:
            break
        new_gradient = slope(trial)
        metric = _bfgs_update(metric, length * step, gradient - new_gradient)
        fit, gradient = trial, new_gradient
    return fit._replace(shortfall=promise, evaluations=evaluations)


def _bfgs_update(metric: Floats, step: Floats, change: Floats) -> Floats:
    curvature = float(step @ change)
    if curvature <= 1e-12:
        return metric
    projector = np.eye(len(step)) - np.outer(step, change) / curvature
    return projector @ metric @ projector.T + np.outer(step, step) / curvature
