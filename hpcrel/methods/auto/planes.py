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
        widest = self._plan(pf, only_many)
        while not (self.is_complete or self._has_given_up):
            failures = self._wide_failures(tuning.WIDEST_SPREAD if self.tangents else widest)
            if failures is None:
                return
            known = len(self.tangents)
            yield from self._explain(*failures)
            self.is_complete = len(self.tangents) == known > 0 and not self._has_given_up

    def _explain(self, u: Floats, g: Floats) -> Iterator[None]:
        """Adds tangents, always at the failure that those so far explain worst."""
        evaluator, repeats = self._evaluator, 0
        x, untried = evaluator.inputs.to_physical(u), np.ones(len(u), bool)
        while repeats < tuning.REPEATED_PLANES and not self._has_given_up:
            gaps = np.where(untried, self._gaps(u, x, g), 0.0)
            if gaps[worst := int(gaps.argmax())] <= tuning.COVERED_WITHIN:
                return
            before, untried[worst] = evaluator.ledger.calls, False
            tangent = tangent_from(evaluator, u[worst], float(g[worst]))
            self._calls += evaluator.ledger.calls - before
            if tangent is None:
                self._misfits += 1
            elif any(tangent.is_like(known) for known in self.tangents):
                repeats += 1
            else:
                self.tangents.append(tangent)
                yield

    def _gaps(self, u: Floats, x: Floats, g: Floats) -> Floats:
        """How far each failure is from being foretold.

        Under a shared load, modes fail together and hide one another. If the tangents give most
        values exactly, a lower value shows a new mode even where a known one fails too.
        """
        if not self.tangents:
            return np.full(len(u), np.inf)
        gaps = np.min([tangent.distances(u, x) for tangent in self.tangents], axis=0)
        excess = np.min([tangent.distances(u, x, g) for tangent in self.tangents], axis=0)
        is_exact = np.median(np.abs(excess)) < tuning.EXACT_VALUE
        return np.asarray(
            np.maximum(gaps, excess - tuning.NEIGHBOURLY_EXCESS) if is_exact else gaps
        )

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
