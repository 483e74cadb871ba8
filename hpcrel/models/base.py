"""What the runtime needs of a model."""

from collections.abc import Mapping
from typing import Protocol

from hpcrel._arrays import Floats, Shapes


class Model(Protocol):
    """A limit-state function of the physical inputs. Failure is g <= 0. Models are picklable."""

    @property
    def vectorized(self) -> bool:
        """Whether many points in one call cost less than one call for each."""

    def check(self, shapes: Shapes) -> None:
        """Raise `InvalidInput` if the model cannot take these inputs."""

    def evaluate(self, values: Mapping[str, Floats]) -> Floats:
        """g at n points, from arrays of shape (n,) or (n, size). A system has a column for each.

        A point's value must not depend, in any bit, on the other points of the batch. A point
        that cannot be computed gives NaN, or raises.
        """

    def identity(self) -> dict[str, str]:
        """Named parts that change whenever g does. A stored run is refused if one differs."""
