"""Does the emulator predict held-out runs, in the tail and the region where failures occur?"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc

from hpcrel._arrays import Bools, Floats
from hpcrel.surrogates.emulators.likelihood import Fit, Training

# Totals are what Pf rests on. The fit has seen them, so their tests alarm less than this says.
_TOTAL_SIGNIFICANCE = 0.02
_SIGNIFICANCE = 0.001
_LEVELS = (0.002, 0.02, 0.1, 0.5)
_RARE = 0.02
_FEWEST_AT_RISK = 50
_HARMLESS = 0.15  # a large sample detects misfits of a share too small to matter
_ADVICE = "Its failure probability may be off by more than its interval shows."


class _Count(NamedTuple):
    """How often something happened among some rows, against each row's chance of it."""

    happened: Bools
    chances: Floats
    text: str
    tolerance: float = _HARMLESS
    significance: float = _SIGNIFICANCE

    def misfit(self) -> str:
        rows, seen, expected = len(self.chances), int(self.happened.sum()), self.chances.sum()
        if not rows or abs(seen - expected) <= self.tolerance * expected:
            return ""
        # Unequal chances scatter less than equal ones (Hoeffding 1956), so this errs on the
        # side of silence.
        chance = min(expected / rows, 1.0)
        tail = bdtrc(seen - 1, rows, chance) if seen > expected else bdtr(seen, rows, chance)
        if 2 * tail >= self.significance:
            return ""
        return f"{seen} of {rows} {self.text}, where it expects {expected:.3g}"


def held_out_parameters(training: Training, fit: Fit, inverse_information: Floats) -> Floats:
    """Each row's parameters as fitted without it, by one Newton step from the full fit."""
    design = training.design(fit.effects)
    moves = design.by_row(fit.scores) @ inverse_information * design.columns()
    by_parameter: Floats = moves @ np.eye(training.law.size)[design.owners]
    return design.parameters(fit.coefficients) - by_parameter


def calibration_warnings(training: Training, fit: Fit, inverse_information: Floats) -> list[str]:
    held_out = held_out_parameters(training, fit, inverse_information)
    chances = training.law.failure(held_out)[0]
    ranks = training.law.evaluate(held_out, training.y, cumulative=True)[0]
    # Rows are grouped by the full fit, as the held-out one leans away from each row's outcome.
    risks = training.law.failure(training.design(fit.effects).parameters(fit.coefficients))[0]
    counts = [*_counts(training.y <= 0, chances, ranks, risks)]
    counts += _below_the_lowest(training, held_out, chances)
    misfits = [text for count in counts if (text := count.misfit())]
    if not misfits:
        return []
    found = "; ".join(misfits[:3])
    return [f"The emulator misfits held-out runs where failures occur: {found}. {_ADVICE}"]


def _below_the_lowest(training: Training, held_out: Floats, chances: Floats) -> list[_Count]:
    """About one run is expected below the lowest; many mean a bound that the emulator misses."""
    lowest = np.full(len(chances), training.y.min())
    below = training.law.evaluate(held_out, lowest, cumulative=True)[0]
    if below.sum() < _HARMLESS * chances.sum():
        return []
    text = f"runs fell below {lowest[0]:.4g}, which looks like a bound on the response"
    return [_Count(training.y < lowest, below, text, significance=_TOTAL_SIGNIFICANCE)]


def _counts(failed: Bools, chances: Floats, ranks: Floats, risks: Floats) -> Iterator[_Count]:
    yield _Count(failed, chances, "runs failed", tolerance=0.0, significance=_TOTAL_SIGNIFICANCE)
    safe = risks < _RARE
    # A surplus here matters only in proportion to all failures.
    tolerance = 0.05 * chances.sum() / max(chances[safe].sum(), 1e-300)
    yield _Count(failed[safe], chances[safe], "runs that it takes for safe failed", tolerance)

    # The rows that carry nearly all of the doubt about failure, and enough of them to count.
    doubts = risks * (1 - risks)
    order = np.argsort(-doubts, kind="stable")
    carrying = int(np.searchsorted(np.cumsum(doubts[order]), 0.95 * doubts.sum())) + 1
    at_risk = ranks[order[: max(carrying, _FEWEST_AT_RISK)] if doubts.any() else order]
    for level in _LEVELS:
        text = f"runs nearest to failure fell below its {100 * level:g}% quantile"
        yield _Count(at_risk < level, np.full(len(at_risk), level), text)
