"""Some of the inputs, as a surrogate needs them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcrel._arrays import Floats, Ints


@dataclass(frozen=True)
class InputPart:
    """It is quick where `Inputs` is exact: the last bits of a point may depend on its batch."""

    mixing: Floats
    """The correlated normal values are `u @ mixing`."""
    marginals: Callable[[Floats], Floats]

    def to_physical(self, u: Floats) -> Floats:
        return self.marginals(u @ self.mixing if self._picks is None else u[:, self._picks])

    @cached_property
    def _picks(self) -> Ints | None:
        """Where nothing is mixed, the variable behind each value."""
        is_plain = np.count_nonzero(self.mixing) == self.mixing.shape[1]
        return self.mixing.argmax(axis=0) if is_plain else None
