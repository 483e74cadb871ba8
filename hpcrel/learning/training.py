"""The points that a surrogate is trained on, and its options."""

from functools import partial
from pathlib import Path
from typing import Literal, Protocol, Self

import numpy as np
from pydantic import model_validator

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput
from hpcrel._spec import Spec
from hpcrel.inputs import Inputs
from hpcrel.learning.surrogate_option import SurrogateOption
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.store.run_file import stream_design
from hpcrel.surrogates.plugin import Plugin
from hpcrel.surrogates.tuned_kriging import TunedKriging

MAX_POINTS = 1200
"""Kriging's cost grows with the cube of this."""
_MOST_ADOPTED = 500
_FURTHEST_ADOPTED = 12.0


class Surrogate(Protocol):
    def predict(self, u: Floats, /) -> Floats: ...


class DesignOption(Spec):
    design: Path | None = None

    def earlier_design(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """The points of the `design` file nearest to the limit state, in standard normal space."""
        u, g = np.empty((0, inputs.dimension)), np.empty(0)
        if self.design is None:
            return u, g
        try:
            for x_block, g_block in stream_design(self.design, inputs.names):
                u_block = inputs.to_normal(x_block)
                usable = np.isfinite(g_block) & (np.abs(u_block) < _FURTHEST_ADOPTED).all(axis=1)
                u, g = np.vstack([u, u_block[usable]]), np.append(g, g_block[usable])
                kept = np.argsort(np.abs(g), kind="stable")[:_MOST_ADOPTED]
                u, g = u[kept], g[kept]
        except InvalidInput as error:
            raise InvalidInput(f"{error.file} {error.problem}", "design") from error
        if not len(g):
            problem = "holds no point that these inputs can take. Check its units."
            raise InvalidInput(f"{self.design} {problem}", "design")
        return u, g


class TrainingOptions(SurrogateOption, DesignOption):
    trend: Literal["auto", "constant", "linear", "quadratic", "full-quadratic"] = "auto"
    kernel: Literal["auto", "gaussian", "matern32", "matern52"] = "auto"

    @model_validator(mode="after")
    def _kriging_options_need_kriging(self) -> Self:
        for key in ("trend", "kernel"):
            if self.surrogate != "kriging" and getattr(self, key) != "auto":
                raise InvalidInput('only surrogate = "kriging" takes this; remove it.', key)
        return self


class TrainingSet:
    def __init__(self, evaluator: Evaluator, options: TrainingOptions) -> None:
        self._evaluator, self._options = evaluator, options
        self._settings: Floats | None = None
        self.u, self.g = options.earlier_design(evaluator.inputs)
        if len(self):
            evaluator.adopt(self.u, self.g)

    def __len__(self) -> int:
        return len(self.g)

    def add(self, u: Floats, g: Floats) -> None:
        self.u, self.g = np.vstack([self.u, u]), np.append(self.g, g)

    def fit(self) -> Surrogate:
        if not self._options.is_plugin:
            return self.fit_kriging()
        self._evaluator.stage = f"fitting the surrogate to {len(self)} points"
        return Plugin(self._options.estimator(), seed=len(self)).fit(self.u, finite(self.g))

    def fit_kriging(self) -> TunedKriging:
        self._evaluator.stage = f"fitting Kriging to {len(self)} points"
        kriging, g = TunedKriging(self._options.trend, self._options.kernel), finite(self.g)
        tune = partial(kriging.tune, self.u, g, self._settings)
        self._settings = self._evaluator.decide(f"kriging {len(self)}", tune)
        return kriging.fit(self.u, g, self._settings)


def finite(g: Floats) -> Floats:
    """A failed call that counts as failure gets a modest negative value."""
    known = np.abs(g[np.isfinite(g)])
    return np.where(np.isfinite(g), g, -(float(np.median(known)) if known.any() else 1.0))
