"""The covariance of the coefficients, with what the choice of effects adds to it."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from hpcrel._arrays import Floats
from hpcrel.surrogates.emulators.likelihood import Fit, Training, outer_information
from hpcrel.surrogates.emulators.model import Effect
from hpcrel.surrogates.emulators.selection import Outlook

_STEP = 1e-6
_FLATTEST = 0.3  # the least curvature believed, as a share of what the scores imply
_MOST_RUNNERS_UP = 40


class Covariances(NamedTuple):
    inverse_information: Floats
    sandwich: Floats
    """Huber's (1967), which holds even if the data come from outside the family."""


def covariances(training: Training, fit: Fit) -> Covariances:
    design = training.design(fit.effects)
    precisions = training.prior(fit.effects)[1]
    parameters, columns = design.parameters(fit.coefficients), design.columns()

    # Differences of the analytic scores: one pass for each parameter, whatever its terms.
    curvature = np.diag(precisions)
    for parameter in np.unique(design.owners):
        moved = parameters.copy()
        moved[:, parameter] += _STEP
        change = (fit.scores - training.law.evaluate(moved, training.y)[1]) / _STEP
        own = design.owners == parameter
        curvature[own] += columns[:, own].T @ design.by_row(change)

    outer = outer_information(design, fit.scores, precisions)
    lengths = np.sqrt(np.diag(outer))
    sizes, axes = np.linalg.eigh(outer / np.outer(lengths, lengths))
    whitener = axes / np.sqrt(np.maximum(sizes, 1e-10)) / lengths[:, None]
    ratios, axes = np.linalg.eigh(whitener.T @ (curvature + curvature.T) @ whitener / 2)
    ratios, axes = np.maximum(ratios, _FLATTEST), whitener @ axes
    # A sandwich runs small in small samples, so it may only widen the plain covariance.
    return Covariances(axes / ratios @ axes.T, axes / np.minimum(ratios, ratios**2) @ axes.T)


def with_runners_up(
    training: Training, covariance: Floats, outlook: Outlook
) -> tuple[list[Effect], Floats]:
    """Widen the covariance by the effects that were left out, and return those effects too.

    Each adds the square of its estimate and its variance, weighted by the odds that the selection
    rule gives it, as in model averaging (Buckland, Burnham and Augustin 1997).
    """
    statistics = outlook.statistics
    odds = expit((statistics - outlook.price) / 2)
    # Skewness and kurtosis too small to detect still move a tail, so they get even odds.
    shapes = [Effect(k, training.basis.constant) for k in training.law.family.optional[:2]]
    odds = np.maximum(odds, [0.5 * (effect in shapes) for effect in outlook.candidates])
    chosen = np.argsort(-odds, kind="stable")[:_MOST_RUNNERS_UP]
    variances = (odds * (1 + statistics) / np.diag(outlook.information))[chosen]
    directions = np.vstack([outlook.adjustments[:, chosen], np.eye(len(chosen))])
    widened = directions * variances @ directions.T
    widened[: len(covariance), : len(covariance)] += covariance
    return [outlook.candidates[k] for k in chosen], widened
