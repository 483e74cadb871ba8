"""What every surrogate offers. `loading.load_surrogate` reads what `save` wrote."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

from hpcrel._arrays import Floats

if TYPE_CHECKING:
    import h5py

FORMAT_VERSION = 1


class Surrogate(Protocol):
    def predict(self, u: Floats, /) -> Floats:
        """For each row in standard normal space, a number that is <= 0 where g should be."""

    def save(self, group: "h5py.Group", /) -> None:
        """Write plain arrays and attributes, and nothing that is pickled."""


def write(group: "h5py.Group", kind: str, arrays: Mapping[str, Floats]) -> None:
    group.attrs.update(surrogate=kind, format_version=FORMAT_VERSION)
    for name, array in arrays.items():
        group[name] = array
