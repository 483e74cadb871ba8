"""The search for many failure modes, each known only by a tangent.

They are sought among the failures of a widened normal law, which favours the minor ones and takes
no notice of their scales.
"""

from collections.abc import Iterator

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.learning.exploring import FURTHEST
from hpcrel.methods.auto import tuning
from hpcrel.methods.auto.tangents import Tangent, tangent_from
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness


class PlaneSearch:
    def __init__(self, evaluator: Evaluator, random: Randomness) -> None:
        self._evaluator, self._random = evaluator, random
        self._spread, self._rounds = tuning.FIRST_SPREAD, 0
        self.tangents: list[Tangent] = []
        self.is_complete = False
        """Whether the last sample of failures led to no new mode."""

    def steps(self) -> Iterator[None]:
        """One for each new mode. It gives up if the modes are too dear, or are not plane."""
        evaluator, tangents, misfits = self._evaluator, self.tangents, 0
        last_call = evaluator.ledger.calls + tuning.MOST_CALLS_FOR_PLANES
        while not self.is_complete and (failures := self._wide_failures()) is not None:
            (u, g), known, repeats = failures, len(tangents), 0
            x = evaluator.inputs.to_physical(u)
            gaps = np.min([np.full(len(u), np.inf), *(t.distances(u, x) for t in tangents)], axis=0)
            while gaps.max() > tuning.COVERED_WITHIN and repeats < tuning.REPEATED_PLANES:
                worst = int(gaps.argmax())
                tangent, gaps[worst] = tangent_from(evaluator, u[worst], float(g[worst])), 0.0
                if tangent is None:
                    misfits += 1
                elif any(t.plane.alpha @ tangent.plane.alpha > tuning.SAME_PLANE for t in tangents):
                    repeats += 1
                else:
                    tangents.append(tangent)
                    gaps = np.minimum(gaps, tangent.distances(u, x))
                    yield
                is_rough = misfits > tuning.MISFITS + tuning.MISFITS_A_PLANE * len(tangents)
                if is_rough or evaluator.ledger.calls > last_call:
                    return
            self.is_complete = len(tangents) == known > 0

    def _wide_failures(self) -> tuple[Floats, Floats] | None:
        """Fresh ones, with their g. The law widens until enough of its points fail."""
        u, g = np.empty((0, self._evaluator.dimension)), np.empty(0)
        while len(g) < tuning.WIDE_FAILURES:
            if self._spread > tuning.WIDEST_SPREAD:
                return None
            self._rounds += 1
            rng = self._random.generator(self._rounds)
            new = self._spread * rng.standard_normal((tuning.WIDE_POINTS, u.shape[1]))
            found = self._evaluator.points(new := new.clip(-FURTHEST, FURTHEST))
            u, g = np.vstack([u, new[found <= 0]]), np.append(g, found[found <= 0])
            if np.mean(found <= 0) < tuning.WIDE_FAILING_SHARE:
                self._spread *= tuning.WIDENING
        return u, g
