"""A test of a surrogate by fresh model calls, placed where its errors would change Pf."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from hpcrel._arrays import Floats
from hpcrel.methods.uncorrected.surrogate_sampling import growing_tallies
from hpcrel.numerics.chains import correlated_step
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness
from hpcrel.surrogates.protocol import Surrogate

MOST_CALLS = 2_000
_TOLERATED = 0.15
_MOVES_PER_POINT = 20
_RETURN_TRIALS = 100


@dataclass(frozen=True)
class HoldOut:
    u: Floats
    g: Floats
    false_failures: float | None = None
    """The share of the surrogate's Pf that is in truth safe."""
    missed_failures: float | None = None
    """The probability of true failures just outside the surrogate's, as a share of its Pf."""

    @property
    def details(self) -> dict[str, float | None]:
        return {"false_failures": self.false_failures, "missed_failures": self.missed_failures}

    def doubts(self, failures: int) -> tuple[str, ...]:
        """Any reason to distrust a count of `failures` on the surrogate."""
        if self.false_failures is None or self.missed_failures is None:
            return ("The surrogate failed too rarely to be checked.",) if failures else ()
        if max(self.false_failures, self.missed_failures) <= _TOLERATED:
            return ()
        return (
            f"The surrogate is wrong near the limit state: {len(self.g)} fresh calls show that "
            f"{self.false_failures:.0%} of its failures are safe, and that it misses about "
            f"{self.missed_failures:.0%} more. Raise train_size, choose another surrogate, or "
            "use a method that corrects it, such as meta-is.",
        )


def hold_out(evaluator: Evaluator, surrogate: Surrogate, calls: int, random: Randomness) -> HoldOut:
    """Half of the calls go to samples that the surrogate fails, and half to safe ones near them."""
    random, half = random.under("hold-out"), calls // 2
    for total in growing_tallies(evaluator, surrogate, random):
        if len(total.kept) >= half:
            break
    if not total.failures:
        return HoldOut(total.kept, np.empty(0))
    evaluator.stage = "checking the surrogate"
    rng = random.generator("moves")
    # Failures lie about 1/beta deep, so a move of that size takes a good share of them out.
    step = 1 / max(2.0, -float(ndtri(total.failures / total.samples)))
    moved = _moved(total.kept[:half], _MOVES_PER_POINT, step, rng)
    left = rng.permutation(moved[surrogate.predict(moved) > 0])
    inside = evaluator.decide("hold-out inside", lambda: total.kept[:half])
    outside = evaluator.decide("hold-out outside", lambda: left[: calls - half])
    u = np.vstack([inside, outside])
    g = evaluator.points(u)

    # The move is reversible, so the density of moved failures at a point is that of the inputs
    # times the chance of moving back into failure, over Pf. That chance costs no model call.
    missed = 0.0
    for point in outside[g[len(inside) :] <= 0]:
        returns = surrogate.predict(_moved(point[None], _RETURN_TRIALS, step, rng)) <= 0
        missed += len(left) / len(moved) / len(outside) * (_RETURN_TRIALS + 1) / (returns.sum() + 1)
    return HoldOut(u, g, float(np.mean(g[: len(inside)] > 0)), float(missed))


def _moved(u: Floats, copies: int, step: float, rng: np.random.Generator) -> Floats:
    return correlated_step(np.repeat(u, copies, axis=0), rng, step)
