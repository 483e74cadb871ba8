"""A data set as a source of runs, with the threshold at which one fails."""

from dataclasses import dataclass

import numpy as np

from hpcrel._arrays import Floats, Ints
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

    def identity(self) -> dict[str, str]:
        rule = f"{self.data.output} {'>=' if self.fails_above else '<='} {self.threshold!r}"
        return {"data": self.digest, "failure": rule}
