"""Which effects to keep: score tests propose them and the likelihood decides."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.surrogates.emulators.chaos import raised, with_parents
from hpcrel.surrogates.emulators.family import BEND, LOCATION, SPREAD
from hpcrel.surrogates.emulators.likelihood import (
    Fit,
    Training,
    inverse,
    maximise,
    outer_information,
)
from hpcrel.surrogates.emulators.model import Effect

_MOST_ROUNDS = 30
_MOST_EVALUATIONS = 400  # of the likelihood; only data that neither family suits need more
_MOST_REFUSALS = 3
_MOST_CANDIDATES = 120
_COLUMNS_AT_ONCE = 64
ROWS_PER_EFFECT = 8
_PARENT_COST = 2.0
_REACH = 6  # degrees ahead, shared among the variables
# A term that rests on one row could shrink the spread onto that row, for an unbounded likelihood.
_MOST_LEVERAGE = {LOCATION: 0.7, SPREAD: 0.3}
_MOST_SHAPE_LEVERAGE = 0.1


class Outlook(NamedTuple):
    """What adding each candidate would do, to second order."""

    candidates: list[Effect]
    slopes: Floats
    information: Floats
    """Of the candidates, once the fitted coefficients have adjusted."""
    adjustments: Floats
    """How the fitted coefficients move for a unit of each candidate, a column each."""
    price: float
    """The fall in deviance that an effect must bring: more, the more there are to pick from."""

    @property
    def statistics(self) -> Floats:
        return self.slopes**2 / np.diag(self.information)


@dataclass
class _Search:
    training: Training
    refused: set[Effect] = field(default_factory=set)
    evaluations_left: int = _MOST_EVALUATIONS

    def fit(self, effects: list[Effect], start: Floats) -> Fit:
        fit = maximise(self.training, effects, start)
        self.evaluations_left -= fit.evaluations
        return fit


def select(training: Training, fit: Fit, may_warp: bool) -> tuple[Fit, Outlook]:
    search = _Search(training)
    outlook = look_ahead(training, fit, may_warp)
    for _ in range(_MOST_ROUNDS):
        if search.evaluations_left <= 0:
            break
        changed = _pruned(search, fit, outlook.price)
        if changed is fit:
            changed = _grown(search, fit, outlook)
        if changed is fit:
            changed = _with_both_shapes(search, fit, outlook.price)
        if changed is fit:
            break
        search.refused |= set(fit.effects) - set(changed.effects)
        fit, outlook = changed, look_ahead(training, changed, may_warp)
    return fit, outlook


def look_ahead(training: Training, fit: Fit, may_warp: bool) -> Outlook:
    neighbours = _neighbours(training, fit.effects, may_warp)
    candidates = _screened(training, fit, neighbours)
    effects, count = fit.effects + candidates, len(fit.effects)
    design = training.design(effects)
    centres, precisions = training.prior(effects)
    information = outer_information(design, fit.scores, precisions)
    coefficients = np.append(fit.coefficients, np.zeros(len(candidates)))
    slopes = design.total(fit.scores) - precisions * (coefficients - centres)
    adjustments = -inverse(information[:count, :count]) @ information[:count, count:]
    left = information[count:, count:] + information[count:, :count] @ adjustments
    left += np.diag(1e-7 * np.diag(information)[count:] + 1e-12)
    price = max(6.0, 2 * math.log(len(neighbours) + 1))
    return Outlook(
        candidates, slopes[count:] + slopes[:count] @ adjustments, left, adjustments, price
    )


def spread_varies(effects: list[Effect]) -> bool:
    return any(parameter == SPREAD and any(term) for parameter, term in effects)


def _neighbours(training: Training, effects: list[Effect], may_warp: bool) -> list[Effect]:
    """Effects one degree above those in use, and further along an axis.

    Symmetry can hide one degree, and a curve with several bumps can hide more.
    """
    basis, family = training.basis, training.law.family
    may_warp = may_warp and not spread_varies(effects)
    found = [Effect(k, basis.constant) for k in (*family.optional, *[BEND] * may_warp)]
    present = set(effects)
    for parameter, term in effects:
        if parameter not in family.varying:
            continue
        reach = max(2, _REACH // len(term)) if parameter in (LOCATION, SPREAD) else 2
        for variable in range(len(term)):
            higher = raised(term, variable)
            parents = (raised(higher, k, -1) for k, degree in enumerate(higher) if degree)
            if sum(Effect(parameter, parent) not in present for parent in parents) <= 1:
                found.append(Effect(parameter, higher))
            if sum(term) == term[variable]:
                found += [
                    Effect(parameter, raised(term, variable, by)) for by in range(2, reach + 1)
                ]
    return [e for e in dict.fromkeys(found) if e not in present and basis.holds(e.term)]


def _screened(training: Training, fit: Fit, neighbours: list[Effect]) -> list[Effect]:
    """The most promising neighbours among those that enough rows have a say in."""
    promise: dict[Effect, float] = {}
    for first in range(0, len(neighbours), _COLUMNS_AT_ONCE):
        some = neighbours[first : first + _COLUMNS_AT_ONCE]
        columns = training.basis.columns(training.x, [effect.term for effect in some])
        for effect, column in zip(some, columns.T, strict=True):
            limit = _MOST_LEVERAGE.get(effect.parameter, _MOST_SHAPE_LEVERAGE)
            if np.abs(column).max() ** 2 < limit * (column @ column):
                scores = column * fit.scores[:, effect.parameter]
                promise[effect] = scores.sum() ** 2 / (scores @ scores + 1e-300)
    # Constants come first: the error of the fit counts them whatever they promise.
    promise.update({effect: math.inf for effect in promise if not any(effect.term)})
    return sorted(promise, key=lambda effect: -promise[effect])[:_MOST_CANDIDATES]


def _proposals(outlook: Outlook, refused: set[Effect]) -> list[Effect]:
    """Forward selection on the quadratic model of the likelihood."""
    slopes, information = outlook.slopes.copy(), outlook.information.copy()
    free = np.array([effect not in refused for effect in outlook.candidates], dtype=bool)
    chosen: list[Effect] = []
    needed = outlook.price
    while free.any():
        statistics = np.where(free, slopes**2 / np.maximum(np.diag(information), 1e-12), 0.0)
        best = int(np.argmax(statistics))
        if statistics[best] < needed:
            break
        # Far from the optimum, lesser effects only echo the one that is missing most.
        needed = max(needed, statistics[best] / 10)
        chosen.append(outlook.candidates[best])
        free[best] = False
        shares = information[best] / information[best, best]
        slopes -= shares * slopes[best]
        information -= np.outer(shares, information[best])
    return chosen


def _grown(search: _Search, fit: Fit, outlook: Outlook) -> Fit:
    """The fit with more effects, or `fit` itself if none pays its price."""
    for _ in range(_MOST_REFUSALS):
        proposals = _proposals(outlook, search.refused)
        if not proposals or search.evaluations_left <= 0:
            break
        for chosen in [proposals, proposals[:1]][: len(proposals)]:
            wanted = (Effect(k, parent) for k, term in chosen for parent in with_parents([term]))
            added = [effect for effect in dict.fromkeys(wanted) if effect not in fit.effects]
            if (len(fit.effects) + len(added)) * ROWS_PER_EFFECT > len(search.training.y):
                continue
            start = np.append(fit.coefficients, np.zeros(len(added)))
            trial = search.fit(fit.effects + added, start)
            cost = outlook.price * len(chosen) + _PARENT_COST * (len(added) - len(chosen))
            if 2 * (trial.objective - fit.objective) > cost:
                return trial
        search.refused.add(proposals[0])
    return fit


def _with_both_shapes(search: _Search, fit: Fit, price: float) -> Fit:
    """Given skewness, try kurtosis, and the other way round; `fit` itself if it does not pay.

    Its score can miss it, because the noise must move far to make room for it.
    """
    training = search.training
    shapes = [Effect(k, training.basis.constant) for k in training.law.family.optional[:2]]
    missing = [effect for effect in shapes if effect not in fit.effects]
    if len(missing) != 1 or missing[0] in search.refused:
        return fit
    trial = search.fit(fit.effects + missing, np.append(fit.coefficients, 0.0))
    return trial if 2 * (trial.objective - fit.objective) > price else fit


def _pruned(search: _Search, fit: Fit, price: float) -> Fit:
    """The fit without the effects that fail Wald's test, or `fit` itself."""
    training = search.training
    precisions = training.prior(fit.effects)[1]
    covariance = inverse(outer_information(training.design(fit.effects), fit.scores, precisions))
    coefficients, kept = fit.coefficients.copy(), list(range(len(fit.effects)))
    while removable := _removable(training, fit.effects, kept):
        statistics = coefficients[removable] ** 2 / np.diag(covariance)[removable]
        if statistics.min() > price:
            break
        weakest = removable[int(np.argmin(statistics))]
        shares = covariance[weakest] / covariance[weakest, weakest]
        coefficients -= shares * coefficients[weakest]
        covariance -= np.outer(shares, covariance[weakest])
        kept.remove(weakest)
    dropped = len(fit.effects) - len(kept)
    if not dropped:
        return fit
    trial = search.fit([fit.effects[k] for k in kept], coefficients[kept])
    return trial if 2 * (fit.objective - trial.objective) < price * dropped else fit


def _removable(training: Training, effects: list[Effect], kept: list[int]) -> list[int]:
    """The effects that are neither a parent of another nor a constant that the family needs."""
    optional = (*training.law.family.optional, BEND)
    parents = {
        Effect(effects[k].parameter, raised(effects[k].term, variable, -1))
        for k in kept
        for variable, degree in enumerate(effects[k].term)
        if degree
    }
    return [
        k
        for k in kept
        if effects[k] not in parents and (any(effects[k].term) or effects[k].parameter in optional)
    ]
