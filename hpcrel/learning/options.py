"""The options that say what a surrogate is, and which earlier points it starts from."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput
from hpcrel._spec import Spec
from hpcrel.inputs import Inputs
from hpcrel.learning.surrogate_option import SurrogateOption
from hpcrel.store.run_file import stream_design

_MOST_ADOPTED = 500
_FURTHEST_ADOPTED = 12.0


class DesignOption(Spec):
    design: Path | None = None

    def check(self, inputs: Inputs) -> None:
        self.earlier_design(inputs)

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
