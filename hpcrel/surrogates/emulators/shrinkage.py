"""Terms too small to detect one by one still bias Pf, so they are fitted with shrinkage."""

from dataclasses import replace

import numpy as np

from hpcrel.surrogates.emulators.chaos import raised
from hpcrel.surrogates.emulators.family import LOCATION, SPREAD
from hpcrel.surrogates.emulators.likelihood import Fit, Training, maximise
from hpcrel.surrogates.emulators.model import Effect
from hpcrel.surrogates.emulators.selection import ROWS_PER_EFFECT, Outlook

_SIZE_MARGIN = 1.5
_CLEAR_DECAY = 0.5
_FALL_PER_DEGREE = 0.8
_SIGNAL_TO_NOISE = np.geomspace(0.1, 100, 25)
_LEAST_EVIDENCE = 1.0  # Akaike's price for the one size that is estimated


def with_next_terms(training: Training, fit: Fit, outlook: Outlook) -> tuple[Training, Fit]:
    """Carry the expansions of location and spread further, each term held to its likely size."""
    expected = _sizes_from_decay(training, fit, outlook)
    for parameter in (LOCATION, SPREAD):
        for effect, size in _sizes_from_scores(outlook, parameter).items():
            expected[effect] = max(size, expected.get(effect, 0.0))
    room = max(len(training.y) // ROWS_PER_EFFECT - len(fit.effects), 0)
    added = sorted(expected, key=lambda effect: -expected[effect])[:room]
    training = replace(training, expected_sizes={effect: expected[effect] for effect in added})
    start = np.append(fit.coefficients, np.zeros(len(added)))
    return training, maximise(training, fit.effects + added, start, tolerance=1e-3)


def _sizes_from_decay(training: Training, fit: Fit, outlook: Outlook) -> dict[Effect, float]:
    """The likely size of the next term, where the coefficients before it fall steadily."""
    sizes = dict(zip(fit.effects, np.abs(fit.coefficients), strict=True))
    # The spread varies in proportion to its usual value, which is one. The location has no such
    # yardstick, so its first degree says nothing about its second.
    sizes[Effect(SPREAD, training.basis.constant)] = 1.0
    del sizes[Effect(LOCATION, training.basis.constant)]
    expected: dict[Effect, float] = {}
    for effect in outlook.candidates:
        parameter, term = effect
        axes = [variable for variable, degree in enumerate(term) if degree]
        if parameter not in (LOCATION, SPREAD) or not axes:
            continue
        first, second = raised(term, axes[0], -1), raised(term, axes[-1], -1)
        lineage = [Effect(parameter, t) for t in (first, second, raised(first, axes[-1], -1))]
        if all(member in sizes for member in lineage):
            one, other, before = (sizes[member] for member in lineage)
            if max(one, other) < _CLEAR_DECAY * before:
                expected[effect] = _SIZE_MARGIN * one * other / before + 1e-9
    largest = sorted(expected, key=lambda effect: -expected[effect])[: len(fit.effects)]
    return {effect: expected[effect] for effect in largest}


def _sizes_from_scores(outlook: Outlook, parameter: int) -> dict[Effect, float]:
    """The sizes that best explain a parameter's candidates together: empirical Bayes.

    The marginal likelihood is that of the quadratic model, so it costs no fit.
    """
    places = [k for k, effect in enumerate(outlook.candidates) if effect.parameter == parameter]
    if not places:
        return {}
    effects = [outlook.candidates[k] for k in places]
    profile = _FALL_PER_DEGREE ** np.array([sum(effect.term) for effect in effects])
    information = outlook.information[np.ix_(places, places)] * np.outer(profile, profile)
    strengths, axes = np.linalg.eigh(information)
    slopes = (outlook.slopes[places] * profile) @ axes
    variances = _SIGNAL_TO_NOISE[:, None] / strengths.max()
    inflation = 1 + variances * np.maximum(strengths, 0.0)
    evidence = np.sum(variances * slopes**2 / inflation - np.log(inflation), axis=1) / 2
    if not evidence.max() > _LEAST_EVIDENCE:
        return {}
    sizes = np.sqrt(variances[np.argmax(evidence)]) * profile
    return dict(zip(effects, sizes.tolist(), strict=True))
