"""The inputs, the model and what to do when it fails: everything a worker needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hpcrel._arrays import Floats, Ints
from hpcrel.data.past_runs import PastRuns
from hpcrel.inputs import Inputs
from hpcrel.models.base import Model
from hpcrel.models.system import System
from hpcrel.store.journal import Rows, call_type


@dataclass(frozen=True)
class Problem:
    inputs: Inputs
    model: Model
    retries: int = 0
    on_error: Literal["stop", "failure"] = "stop"
    system: System | None = None
    latent: tuple[str, ...] = ()
    """The inputs that an emulator may not see, `seed_input` among them."""
    seed_input: str | None = None

    @property
    def is_data(self) -> bool:
        return isinstance(self.model, PastRuns)

    @property
    def limit_states(self) -> tuple[str, ...]:
        return self.system.names if self.system else ()

    @property
    def layout(self) -> tuple[int, int, int]:
        return self.inputs.dimension, len(self.inputs.names), len(self.limit_states)

    def identity(self) -> dict[str, str]:
        system = {"system": f"{self.system.names} {self.system.cut_sets}"} if self.system else {}
        latent = {"latent": ", ".join(sorted(self.latent))} if self.latent else {}
        return self.model.identity() | system | latent

    def remarks(self) -> tuple[tuple[str, ...], dict[str, Any]]:
        """The warnings and details that belong in every result, such as that data are synthetic."""
        if not isinstance(self.model, PastRuns):
            return (), {}
        rows, own_inputs = self.model.data.rows, self.model.distribution is None
        reference = self.model.failures / rows if own_inputs and self.model.failures else None
        return self.model.notes, {"data_rows": rows, "reference_pf": reference}

    def visible_columns(self) -> Ints:
        """The standard normal variables that are not latent."""
        columns = np.arange(self.inputs.dimension)
        slices = [part for n, part in self.inputs.normal_slices.items() if n not in self.latent]
        return np.concatenate([columns[:0], *(columns[part] for part in slices)])

    def evaluate(self, values: Mapping[str, Floats]) -> Floats:
        """A row for each point: g, and then the limit states that a system makes it from."""
        if self.seed_input is not None:
            seeds: Any = values[self.seed_input].astype(np.int64)
            values = {**values, self.seed_input: seeds}
        answer = self.model.evaluate(values)
        if self.system is None:
            return answer[:, None]
        return np.column_stack([self.system.combine(answer), answer])

    def blank_rows(self, u: Floats) -> Rows:
        """Journal rows for these points of standard normal space, yet to be evaluated."""
        rows = np.zeros(len(u), call_type(*self.layout))
        rows["u"], rows["x"], rows["g"] = u, self.inputs.to_physical(u), np.nan
        rows["limit_states"] = np.nan
        return rows

    def show(self, x: Floats) -> str:
        """A point in physical units, in full precision so that it can be run again."""
        pairs = zip(self.inputs.names, x.tolist(), strict=True)
        return ", ".join(f"{name} = {value!r}" for name, value in pairs)


def response(rows: Rows) -> Floats:
    """g as methods see it: a call that failed, and counts as failure, is minus infinity."""
    return np.where(np.isnan(rows["g"]), -np.inf, rows["g"])
