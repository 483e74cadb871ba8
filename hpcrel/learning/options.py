"""The options that say what a surrogate is, and which earlier points it starts from."""

from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from hpcrel._errors import InvalidInput
from hpcrel._spec import Spec
from hpcrel.learning.surrogate_option import SurrogateOption


class DesignOption(Spec):
    design: Path | None = None
    """One more entry of `reuse`, under the name that it had first."""


class TrainingOptions(SurrogateOption, DesignOption):
    trend: Literal["auto", "constant", "linear", "quadratic", "full-quadratic"] = "auto"
    kernel: Literal["auto", "gaussian", "matern32", "matern52"] = "auto"

    @model_validator(mode="after")
    def _kriging_options_need_kriging(self) -> Self:
        for key in ("trend", "kernel"):
            if self.surrogate != "kriging" and getattr(self, key) != "auto":
                raise InvalidInput('only surrogate = "kriging" takes this; remove it.', key)
        return self
