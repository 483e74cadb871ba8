"""The search for many failure modes, each known only by a tangent.

They are sought among the failures of a widened normal law, which favours the minor ones and takes
no notice of their scales.
"""

from collections.abc import Iterator

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.learning.exploring import FURTHEST
from hpcrel.learning.probes import furthest_mode
from hpcrel.methods.auto import tuning
from hpcrel.methods.auto.tangents import Tangent, tangent_from
from hpcrel.numerics.line_search import reliability_index
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness


class PlaneSearch:
    def __init__(self, evaluator: Evaluator, random: Randomness) -> None:
        self._evaluator, self._random = evaluator, random
        self._spread, self._rounds = tuning.FIRST_SPREAD, 0
        self._misfits, self._calls, self._bound = 0, 0, FURTHEST
        self.tangents: list[Tangent] = []
        self.is_complete = False
        """Whether the last sample of failures led to no new mode."""

    def steps(self, pf: float | None, only_many: bool) -> Iterator[None]:
        """One for each new mode, going on from any earlier search. `pf` is a guess.

        With `only_many`, it stops early if failures are as rare as those of a few modes.
        """
        evaluator, tangents = self._evaluator, self.tangents
        widest = self._plan(pf, only_many)
        while not (self.is_complete or self._has_given_up):
            if (failures := self._wide_failures(tuning.WIDEST_SPREAD if tangents else widest)) is None:
                return
            (u, g), known, repeats = failures, len(tangents), 0
            x = evaluator.inputs.to_physical(u)
            gaps = np.min([np.full(len(u), np.inf), *(t.distances(u, x) for t in tangents)], axis=0)
            while gaps.max() > tuning.COVERED_WITHIN and repeats < tuning.REPEATED_PLANES:
                worst, before = int(gaps.argmax()), evaluator.ledger.calls
                tangent, gaps[worst] = tangent_from(evaluator, u[worst], float(g[worst])), 0.0
                self._calls += evaluator.ledger.calls - before
                if tangent is None:
                    self._misfits += 1
                elif any(t.plane.alpha @ tangent.plane.alpha > tuning.SAME_PLANE for t in tangents):
                    repeats += 1
                else:
                    tangents.append(tangent)
                    gaps = np.minimum(gaps, tangent.distances(u, x))
                    yield
                if self._has_given_up:
                    return
            self.is_complete = len(tangents) == known > 0

    @property
    def _has_given_up(self) -> bool:
        """Because the modes are not plane, or are too dear."""
        is_rough = self._misfits > tuning.MISFITS + tuning.MISFITS_A_PLANE * len(self.tangents)
        return is_rough or self._calls > tuning.MOST_CALLS_FOR_PLANES

    def _plan(self, pf: float | None, only_many: bool) -> float:
        """Bounds the variables, and returns the widest spread to try."""
        if pf is None:
            return tuning.WIDEST_SPREAD
        # The guess is a surrogate's, so its last digits can vary.
        (guess,) = self._evaluator.decide("planes", lambda: np.array([pf])).tolist()
        self._bound = min(FURTHEST, furthest_mode(guess) + tuning.WIDE_OVERSHOOT)
        if not only_many:
            return tuning.WIDEST_SPREAD
        return min(tuning.WIDEST_SPREAD, reliability_index(guess) / tuning.DISTANCE_A_SPREAD)

    def _wide_failures(self, widest: float) -> tuple[Floats, Floats] | None:
        """Fresh ones, with their g. The law widens until enough of its points fail."""
        u, g = np.empty((0, self._evaluator.dimension)), np.empty(0)
        while len(g) < tuning.WIDE_FAILURES:
            if self._spread > widest:
                return None
            self._rounds += 1
            rng = self._random.generator(self._rounds)
            new = self._spread * rng.standard_normal((tuning.WIDE_POINTS, u.shape[1]))
            found = self._evaluator.points(new := new.clip(-self._bound, self._bound))
            u, g = np.vstack([u, new[found <= 0]]), np.append(g, found[found <= 0])
            if np.mean(found <= 0) < tuning.WIDE_FAILING_SHARE:
                self._spread *= tuning.WIDENING
        return u, g
