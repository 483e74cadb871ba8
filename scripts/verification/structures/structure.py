"""A structure as a job: with all of its checks, or with only the least of them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import hpcrel
from hpcrel.job.job import build_job
from verification.own_problems import Floats


@dataclass(frozen=True)
class Structure:
    about: str
    inputs: dict[str, Any]
    model: Any
    """A vectorised function, a formula or a pile."""
    exact_pf: float
    g: str | dict[str, str] | None = None
    checks_in_formula: int | None = None
    """For a formula that takes the least of its checks itself."""

    @property
    def job(self) -> dict[str, Any]:
        """Keywords of `hpcrel.run`."""
        job = {"inputs": self.inputs, "model": self.model, "vectorized": self._is_function}
        return job | ({"g": self.g} if self.g else {})

    @property
    def least_check_job(self) -> dict[str, Any]:
        """The same job for a function that takes every input and returns one number."""
        if isinstance(self.model, hpcrel.Pile):
            return self.job
        model = self._problem.model

        def least_check(**values: Floats) -> Floats:
            return model.evaluate(values)

        return {"inputs": self.inputs, "model": least_check, "vectorized": True}

    @property
    def variables(self) -> int:
        return self._problem.inputs.dimension

    @cached_property
    def checks(self) -> int:
        return self.checks_in_formula or self.margins(np.zeros((1, self.variables))).shape[1]

    def margins(self, u: Floats) -> Floats:
        """A column for each check, at rows in standard normal space."""
        inputs, model = self._problem.inputs, self._problem.model
        values = inputs.split(inputs.to_physical(u))
        if isinstance(self.model, hpcrel.Pile):
            return model.evaluate(values)[:, None]
        responses, states = model.simulate(values), model.limit_states.states
        return np.column_stack([s.formula.array(s.arguments(values, responses)) for s in states])

    @property
    def _is_function(self) -> bool:
        return not isinstance(self.model, str | hpcrel.Pile)

    @cached_property
    def _problem(self) -> Any:
        if self._is_function:
            table = {"python": self.model, "vectorized": True}
        elif isinstance(self.model, str):
            table = {"formula": self.model}
        else:
            table = {"builtin": "pile", "pile": self.model}
        table |= {"g": self.g} if self.g else {}
        return build_job({"inputs": self.inputs, "model": table}, Path()).problem


def lognormal(mean: float, cov: float, **more: Any) -> dict[str, Any]:
    return {"distribution": "lognormal", "mean": mean, "cov": cov, **more}


def gumbel(mean: float, cov: float, **more: Any) -> dict[str, Any]:
    return {"distribution": "gumbel", "mean": mean, "cov": cov, **more}


def normal(mean: float, std: float, **more: Any) -> dict[str, Any]:
    return {"distribution": "normal", "mean": mean, "std": std, **more}


def field(
    size: int, length: float, mean: float, cov: float, correlation_length: float
) -> dict[str, Any]:
    grid = {"field": "lognormal", "size": size, "length": length}
    return grid | {"mean": mean, "cov": cov, "correlation_length": correlation_length}
