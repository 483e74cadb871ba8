"""A data set in the place of a job's model, and its columns in the place of the inputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcrel._arrays import Floats, Ints, Shapes
from hpcrel._errors import RunError
from hpcrel.data.dataset import DataSet
from hpcrel.inputs import Inputs


@dataclass(frozen=True)
class PastRuns:
    data: DataSet
    threshold: float
    fails_above: bool
    digest: str
    failures: int
    """In all the rows."""
    distribution: Inputs | None = None
    """Of the inputs, if it is not the data's own."""
    notes: tuple[str, ...] = ()
    vectorized = True

    def take(self, rows: Ints) -> tuple[Floats, Floats]:
        """The inputs and g of these rows."""
        x, y = self.data.take(rows)
        return x, self.threshold - y if self.fails_above else y - self.threshold

    def draw_inputs(self, rng: np.random.Generator, count: int) -> Floats:
        """From the given distribution, or distinct rows of the data."""
        if self.distribution is None:
            return self.data.take(self.data.random_rows(min(count, self.data.rows), rng))[0]
        u = rng.standard_normal((count, self.distribution.dimension))
        values = self.distribution.split(self.distribution.to_physical(u))
        return np.column_stack([values[name] for name in self.data.inputs])

    def check(self, shapes: Shapes) -> None:
        """Any columns will do."""

    def evaluate(self, values: Mapping[str, Floats]) -> Floats:
        raise RunError("A data set has values at its own rows only.")

    def identity(self) -> dict[str, str]:
        rule = f"{self.data.output} {'>=' if self.fails_above else '<='} {self.threshold!r}"
        return {"data": self.digest, "failure": rule}


class DataColumns(Inputs):
    """Emulators of data work in physical units, so the map from "u" to x changes nothing."""

    def __init__(self, runs: PastRuns) -> None:
        self.names, self.dimension = runs.data.inputs, len(runs.data.inputs)
        given = runs.distribution.describe() if runs.distribution else {}
        self._description: dict[str, Any] = {"data.inputs": list(self.names), **given}

    def to_physical(self, u: ArrayLike) -> Floats:
        return np.asarray(u, dtype=float)
