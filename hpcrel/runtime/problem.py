"""The inputs, the model and what to do when it fails: everything a worker needs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.inputs import Inputs
from hpcrel.models.base import Model
from hpcrel.store.journal import Rows, call_type


@dataclass(frozen=True)
class Problem:
    inputs: Inputs
    model: Model
    retries: int = 0
    on_error: Literal["stop", "failure"] = "stop"

    @property
    def limit_states(self) -> tuple[str, ...]:
        return ()

    @property
    def layout(self) -> tuple[int, int, int]:
        return self.inputs.dimension, len(self.inputs.names), len(self.limit_states)

    def blank_rows(self, u: Floats) -> Rows:
        """Journal rows for these points of standard normal space, yet to be evaluated."""
        rows = np.zeros(len(u), call_type(*self.layout))
        rows["u"], rows["x"], rows["g"] = u, self.inputs.to_physical(u), np.nan
        return rows

    def show(self, x: Floats) -> str:
        """A point in physical units, in full precision so that it can be run again."""
        pairs = zip(self.inputs.names, x.tolist(), strict=True)
        return ", ".join(f"{name} = {value!r}" for name, value in pairs)


def response(rows: Rows) -> Floats:
    """g as methods see it: a call that failed, and counts as failure, is minus infinity."""
    return np.where(np.isnan(rows["g"]), -np.inf, rows["g"])
