"""The default method: learn a surrogate, probe for hidden modes, and correct with the model.

docs/auto.md gives the reasons for each step.
"""

import math
from collections.abc import Iterator

from hpcrel.methods.auto.correction import Correction
from hpcrel.methods.auto.fallback import Fallback
from hpcrel.methods.auto.learning import Learner, Options
from hpcrel.methods.auto.region import FailureRegion
from hpcrel.methods.base import NO_FAILURE, Estimate, sampled_estimate
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

__all__ = ["Options", "estimates"]

_MOST_VARIABLES = 120
_FEWEST_TESTS = 32
_LARGEST_FIRST_ROUND = 2000
_MOST_TESTS = 10_000
# Every choice aims at this CoV whatever the target, so that a tighter one continues the run.
_USUAL_COV = 0.042
_WIDE_OPEN = 0.25
_DID_NOT_PAY = "A surrogate did not pay"
_NOT_CORRECTED = (
    "The surrogate is still learning, and the model has not yet corrected it. The wide interval "
    "is the surrogate's own guess."
)


def estimates(evaluator: Evaluator, options: Options, random: Randomness) -> Iterator[Estimate]:
    sampling = Fallback(evaluator, options.batch, random.under("fallback"), _USUAL_COV)
    if evaluator.dimension > _MOST_VARIABLES:
        yield from sampling.from_scratch(f"There are over {_MOST_VARIABLES} variables")
        return
    learner = Learner(evaluator, options, random)
    while not learner.has_too_many_modes:
        yield _uncorrected(learner)
        region, needed = learner.region, learner.tests_needed(_USUAL_COV)
        is_good = learner.is_tested and needed <= _affordable(learner)
        if not (is_good or learner.has_given_up):
            learner.refine()
        elif not learner.has_seen_failure:
            return
        elif region is None:
            break
        elif not learner.probe(region.pf):
            if is_good:
                yield from _correct(evaluator, options, learner, region, needed)
            if learner.region is region:
                yield from sampling.from_density(_DID_NOT_PAY, region.density)
                break
    yield from sampling.from_scratch(_DID_NOT_PAY)


def _uncorrected(learner: Learner) -> Estimate:
    """For a run that ends here."""
    details = {"design_points": len(learner.design)}
    if not learner.has_seen_failure:
        return Estimate(doubts=(NO_FAILURE,), details=details)
    if learner.region is None:
        return Estimate(doubts=(_NOT_CORRECTED,), details=details)
    pf, ci95 = min(1.0, learner.region.pf), learner.region.bounds()
    return Estimate(pf=pf, ci95=ci95, doubts=(_NOT_CORRECTED,), details=details)


def _affordable(learner: Learner) -> float:
    """Tests that cost less than the learning that would save them. Large designs learn slowly."""
    if learner.is_full:
        return _MOST_TESTS
    size = len(learner.design)
    return max(_FEWEST_TESTS, size * min(1.5, max(0.35, size / 400)))


def _correct(
    evaluator: Evaluator, options: Options, learner: Learner, region: FailureRegion, needed: float
) -> Iterator[Estimate]:
    """Returns when its tests would serve better as design points, and makes them so."""
    correction = Correction(evaluator, region, f"tests {learner.steps}")
    details = learner.details()
    warnings = _unexplored(learner.open_share)
    count = min(_LARGEST_FIRST_ROUND, max(_FEWEST_TESTS, 0.8 * needed))
    while True:
        correction.test(options.whole_batches(count))
        if not learner.is_full and correction.is_refuted():
            learner.learn(correction.u, correction.g, tests=len(correction))
            return
        pf, more = correction.estimate(options.target_cov)
        yield sampled_estimate(
            pf, warnings=warnings, details=details | more, samples=correction.samples
        )
        done, still_needed = len(correction), correction.tests_needed(_USUAL_COV) - len(correction)
        if learner.is_full:
            if still_needed > 2 * _MOST_TESTS and done > _MOST_TESTS / 4:
                return
        elif still_needed > 1.5 * _affordable(learner) + _FEWEST_TESTS or done >= max(
            2 * len(learner.design), 160
        ):
            learner.learn(correction.u, correction.g, tests=done)
            return
        count = math.ceil(done / 4)


def _unexplored(open_share: float) -> tuple[str, ...]:
    warning = (
        f"The probes could rule out only {1 - open_share:.0%} of the directions in which another "
        "failure mode might hide. If the structure has several, confirm pf with 'subset'."
    )
    return (warning,) * (open_share > _WIDE_OPEN)
