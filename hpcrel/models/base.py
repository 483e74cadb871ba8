"""A model: a simulator that gives responses, and the limit states that judge them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpcrel._arrays import Floats, Shapes
from hpcrel._errors import InvalidInput, RunError
from hpcrel.models.limit_states import LimitStates, least_check
from hpcrel.models.responses import OUTPUT, Layout, Responses


class Simulator(Protocol):
    """The expensive part, from physical inputs to named responses. Simulators are picklable."""

    @property
    def vectorized(self) -> bool:
        """Whether many points in one call cost less than one call for each."""

    def reads(self, shapes: Shapes) -> tuple[str, ...]:
        """Which of these inputs it takes. Raises `InvalidInput` if it cannot work with them."""

    def run(self, values: Mapping[str, Floats], count: int) -> Responses:
        """At `count` points, from arrays of shape (count,) or (count, size).

        A point's responses must not depend, in any bit, on the other points of the batch. A point
        that cannot be computed gives NaN, or raises.
        """

    def identity(self) -> dict[str, str]:
        """Named parts that change whenever the responses do."""


@dataclass(frozen=True)
class Model:
    simulator: Simulator
    reads: tuple[str, ...]
    """The inputs that the simulator gets. The limit states may use others too."""
    limit_states: LimitStates
    returns_checks: bool = False
    """Whether the responses are the limit states themselves, because the job gives no g."""
    peaks: Simulator | None = None
    """Gives the same g from fewer responses, for samples whose responses are not kept."""

    def simulate(self, values: Mapping[str, Floats], *, kept: bool = True) -> Responses:
        simulator = self.simulator if kept else self.peaks or self.simulator
        count = len(next(iter(values.values()))) if values else 1
        return simulator.run({name: values[name] for name in self.reads}, count)

    def judge(self, values: Mapping[str, Floats], responses: Responses) -> Floats:
        """A row for each point: g, and then the limit states that have names."""
        limit_states = self.limit_states
        if self.returns_checks and not limit_states.names and OUTPUT in responses.layout.columns:
            return least_check(responses[OUTPUT])[:, None]
        blank = responses.blank_rows()
        if blank.all():
            return np.full((len(blank), 1 + len(limit_states.names)), np.nan)
        if self.returns_checks and not limit_states.names:
            example = next(iter(responses))
            raise RunError(
                f"The model returned named responses, such as '{example}'. Say when they fail with "
                f'g, as in g = "250 - {example}"; or list them in limit_states, with a system.'
            )
        try:
            return np.where(blank[:, None], np.nan, limit_states.evaluate(values, responses))
        except InvalidInput as error:
            raise RunError(f"g does not fit what the model returned: {error}") from None

    def evaluate(self, values: Mapping[str, Floats]) -> Floats:
        """g alone."""
        return self.judge(values, self.simulate(values, kept=False))[:, 0]

    def is_stored_whole(self, layout: Layout) -> bool:
        """Whether a call's g and named limit states hold all these responses already."""
        return self.returns_checks and not layout.has_arrays
