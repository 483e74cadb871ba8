"""The evaluated points, dealt out to the branches of g, and the surrogate fitted to them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

from hpcrel._arrays import Floats
from hpcrel.methods.auto.belief import Belief, Branch, signed, widening
from hpcrel.methods.auto.tracing import Trace
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.surrogates.blend.process import Data, Process, Settings, tune

_RECENT_ERRORS = 16
_IN_DOUBT = 4.0
_ANCHORS = 12


@dataclass
class _Part:
    u: Floats
    g: Floats
    settings: Settings | None = None
    branch: Branch | None = None

    def add(self, u: Floats, g: Floats) -> None:
        if len(g):
            self.u, self.g, self.branch = np.vstack([self.u, u]), np.append(self.g, g), None


class Design:
    def __init__(self, evaluator: Evaluator, u: Floats, g: Floats) -> None:
        self._evaluator = evaluator
        self.u, self.g = u, g
        self._parts = [_Part(u, g)]
        self._errors = np.empty(0)
        self._fits = 0

    def __len__(self) -> int:
        return len(self.g)

    @property
    def branches(self) -> int:
        return len(self._parts)

    def fit(self, radius: float) -> Belief:
        self._evaluator.stage = f"fitting the surrogate to {len(self)} points"
        branches = [part.branch or self._refit(part, radius) for part in self._parts]
        return Belief(branches, widening(self._errors))

    def add(self, u: Floats, g: Floats, belief: Belief, tests: int = 0) -> None:
        """The first `tests` points lie near the limit state, and show how far to trust the fit."""
        if not len(g):
            return
        values = signed(np.append(self.g, g))[len(self) :]
        self.u, self.g = np.vstack([self.u, u]), np.append(self.g, g)
        errors, (means, stds) = belief.errors(u, values), belief.by_branch(u)
        own_stds = stds / belief.widening

        def owners() -> Floats:
            """The branch under which each value is the most likely, by Student's law."""
            slopes = [
                b.process.scale.log_slope(values) - math.log(b.slope) for b in belief.branches
            ]
            return np.argmax(slopes - np.log(own_stds) - 2 * np.log1p(errors**2 / 3), axis=0)  # type: ignore[no-any-return]

        owner = np.zeros(len(g), int)
        if len(belief.branches) > 1:
            owner = self._evaluator.decide(f"branches {len(self)}", owners).astype(int)
        for number, (part, branch) in enumerate(zip(self._parts, belief.branches, strict=False)):
            part.add(u[owner == number], g[owner == number])
            # A branch that might have failed here learns that it is at least g, or it never would.
            hidden = (owner != number) & (g > 0) & (means[number] < _IN_DOUBT * stds[number])
            above = math.sqrt(2 / math.pi) / erfcx(errors[number, hidden] / math.sqrt(2))
            expected = branch.slope * (means[number, hidden] + own_stds[number, hidden] * above)
            part.add(u[hidden], np.maximum(g[hidden], branch.process.scale.inverse(expected)))
        if tests:
            recent = np.append(self._errors, belief.misfits(u[:tests], values[:tests]))
            self._errors = recent[-max(tests, _RECENT_ERRORS) :]

    def add_branch(self, trace: Trace) -> None:
        """Where it is safe comes from its plane, well away from zero, or from the safe points."""
        u, g = self.u[self.g > 0], self.g[self.g > 0]
        if (plane := trace.plane) is not None:
            u, g = np.vstack([np.zeros_like(plane.u), u]), np.append(0.0, g)
            values = plane.g + (u - plane.u) @ plane.gradient
            kept = np.flatnonzero(values >= values[0] / 2)[: _ANCHORS + u.shape[1]]
            u, g = u[kept], np.maximum(values, g)[kept]
        part = _Part(u, g)
        part.add(trace.u, trace.g)
        self._parts.append(part)
        self.u, self.g = np.vstack([self.u, trace.u]), np.append(self.g, trace.g)

    def _refit(self, part: _Part, radius: float) -> Branch:
        data = Data(part.u, signed(part.g), self._evaluator.inputs.to_physical, radius)
        self._fits += 1
        numbers = self._evaluator.decide(
            f"surrogate {self._fits}", lambda: tune(data, part.settings).packed()
        )
        part.settings = Settings.unpacked(numbers)
        part.branch = Branch.of(Process(data, part.settings), data.u, data.g)
        return part.branch
