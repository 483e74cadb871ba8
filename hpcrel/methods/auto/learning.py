"""Growing the design: near the limit state, and wherever another failure mode could hide."""

import math

import numpy as np
from scipy.special import ndtr

from hpcrel._arrays import Floats
from hpcrel.inputs import Inputs
from hpcrel.learning.clustering import representatives
from hpcrel.learning.exploring import FURTHEST, explorers, wide_design
from hpcrel.learning.probes import choose_probes, far_points, furthest_mode
from hpcrel.learning.training import DesignOption
from hpcrel.methods import base
from hpcrel.methods.auto.belief import CAUTION, SURPRISE, Belief
from hpcrel.methods.auto.design import Design
from hpcrel.methods.auto.region import FailureRegion
from hpcrel.methods.auto.tracing import Tracer
from hpcrel.numerics.line_search import reliability_index
from hpcrel.numerics.shifted_normals import ShiftedNormals
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

_FEWEST_ROUNDS, _FEWEST_LEARNT = 2, 24
_ROUNDS_WITHOUT_FAILURE = 8
_GROWTH = 0.2
_CANDIDATES = 600
# Probing ends when this share of the possible modes could still be hiding.
_OPEN_SHARE = 0.03
_PROBES_PER_BRANCH = 48
_MOST_BRANCHES = 10
_FRUITLESS_TRACES = 5


class Options(base.SamplingOptions, DesignOption):
    def check(self, inputs: Inputs) -> None:
        self.earlier_design(inputs)


class Learner:
    belief: Belief
    region: FailureRegion | None

    def __init__(self, evaluator: Evaluator, options: Options, random: Randomness) -> None:
        self._evaluator, self._options, self._random = evaluator, options, random
        self._dimension = evaluator.dimension
        self._density: ShiftedNormals | None = None
        self._unexpected: list[tuple[Floats, float]] = []
        self._fruitless = self.rounds = self.steps = self.probes = 0
        self.open_share = 1.0
        self.region = None
        u, g = options.earlier_design(evaluator.inputs)
        if len(g):
            evaluator.adopt(u, g)
        size = options.whole_batches(max(16, self._dimension + 10))
        if len(g) < size:
            evaluator.stage = "first design"
            first = wide_design(random.generator("first design"), size, self._dimension)
            u, g = np.vstack([u, first]), np.append(g, evaluator.points(first))
        self.design, self._first_size = Design(evaluator, u, g), len(g)
        self._update()

    @property
    def has_seen_failure(self) -> bool:
        return bool((self.design.g <= 0).any())

    @property
    def is_tested(self) -> bool:
        """No surrogate is believed until the model has failed, and some rounds have tested it."""
        learnt = len(self.design) - self._first_size >= _FEWEST_LEARNT
        return learnt and self.rounds >= _FEWEST_ROUNDS and self.has_seen_failure

    @property
    def is_full(self) -> bool:
        """Fitting costs the cube of the design's size."""
        return len(self.design) >= 600 + 5 * self._dimension

    @property
    def has_too_many_modes(self) -> bool:
        return self.design.branches > _MOST_BRANCHES

    @property
    def has_given_up(self) -> bool:
        patience = _ROUNDS_WITHOUT_FAILURE * (2 if self.region else 1)
        return self.is_full or (not self.has_seen_failure and self.rounds >= patience)

    def tests_needed(self, cov: float) -> float:
        """Journalled, as what happens next turns on it."""

        def choose() -> Floats:
            return np.array([self.region.tests_needed(cov) if self.region else math.inf])

        return float(self._evaluator.decide(f"tests needed {self.steps}", choose)[0])

    def details(self) -> dict[str, float]:
        return {
            "design_points": len(self.design),
            "branches": self.design.branches,
            "probes": self.probes,
            "open_share": self.open_share,
        }

    def refine(self) -> None:
        """One parallel round: cluster centres where the sign is in doubt, and a few far points."""
        self._evaluator.stage = "refining the design"
        size = self._options.whole_batches(max(8, int(_GROWTH * len(self.design)) // 8 * 8))
        near = size - max(1, size // 8) if self.region else 0
        u = self._evaluator.decide(f"design {self.steps}", lambda: self._choose(size, near))
        self.rounds += 1
        self.learn(u, self._evaluator.points(u), tests=near)

    def probe(self, pf: float) -> bool:
        """One round of far points, if any are still needed."""
        self._evaluator.stage = "probing for other failure modes"

        def choose() -> Floats:
            most = _PROBES_PER_BRANCH * self.design.branches - self.probes
            probes = choose_probes(
                self._random.generator("probes", self.steps),
                self.design.u[self.design.g > 0],
                pf,
                self.belief.mean,
                allowed_share=_OPEN_SHARE * (1.5 if self.probes else 1),
                most=most if self._fruitless < _FRUITLESS_TRACES else 0,
            )
            return np.append(probes.u, probes.open_share)

        numbers = self._evaluator.decide(f"probes {self.steps}", choose)
        u, self.open_share = numbers[:-1].reshape(-1, self._dimension), float(numbers[-1])
        if len(u):
            self.probes += len(u)
            self.learn(u, self._evaluator.points(u), surprise=0.0)
        return bool(len(u))

    def learn(self, u: Floats, g: Floats, *, tests: int = 0, surprise: float = SURPRISE) -> None:
        """Failures that lie `surprise` standard deviations into safety are traced first."""
        mean, std = self.belief.predict(u)
        unexpected = self._evaluator.decide(
            f"surprises {self.steps}",
            lambda: (g <= 0) & (mean > surprise * std + 0.5 * bool(surprise)),
        )
        self.design.add(
            u[~unexpected], g[~unexpected], self.belief, int(np.sum(~unexpected[:tests]))
        )
        u, g = u[unexpected], g[unexpected]
        for number, i in enumerate(np.argsort(np.linalg.norm(u, axis=1), kind="stable")):
            self._explain(u[i], float(g[i]), self._random.under("trace", self.steps, number))
        self._update()

    def _explain(self, u: Floats, g: float, random: Randomness) -> None:
        trace = None
        may_trace = self._fruitless < _FRUITLESS_TRACES and not self.has_too_many_modes
        if may_trace and not self.belief.fails_near(u):
            trace = Tracer(self._evaluator, self.belief, random, self._distance).follow(u, g)
            self._fruitless += trace is None
        if trace is None:
            self.design.add(u[None], np.array([g]), self.belief)
        else:
            self.design.add_branch(trace)
            self.belief = self.design.fit(self._radius)

    @property
    def _distance(self) -> float:
        """Of the furthest failure mode that would matter."""
        return furthest_mode(self.region.pf) if self.region else FURTHEST

    @property
    def _radius(self) -> float:
        beta = reliability_index(self.region.pf) if self.region else FURTHEST
        return math.sqrt(self._dimension + beta**2) + 2.5

    def _update(self) -> None:
        self.steps += 1
        self.belief = self.design.fit(self._radius)
        random = self._random.under("region", self.steps)
        self.region = FailureRegion.find(self._evaluator, self.belief, random, self._density)
        self._density = self.region.density if self.region else None

    def _choose(self, size: int, near: int) -> Floats:
        rng = self._random.generator("refine", self.steps)
        if self.region is None:
            far = far_points(rng, size // 2, self._dimension, 3.0 + self.rounds)
            return np.vstack(
                [far, explorers(rng, size - len(far), self.design.u, None, self.rounds)]
            )
        sample = self.region.sample
        # The root gives minor modes their turn.
        weights = np.sqrt(sample.weights) * ndtr(-np.abs(sample.mean) / sample.band(CAUTION))
        keys = np.log(weights + 1e-300) + rng.gumbel(size=len(weights))
        kept = np.argsort(-keys)[: max(_CANDIDATES, 4 * near)]
        u = sample.u[kept]
        evened = np.minimum(weights[kept] / np.exp(keys[kept[-1]]), 1e6)
        u = u[representatives(u, np.where(evened < 1, evened**0.5, evened) + 1e-300, near, rng)]
        known = np.vstack([self.design.u, u])
        return np.vstack(
            [u, explorers(rng, size - near, known, reliability_index(self.region.pf), self.rounds)]
        )
