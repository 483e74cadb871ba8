"""Writing columns to HDF5, published whole or not at all."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import NDArray

from hpcrel._errors import InvalidInput
from hpcrel._files import FORMAT_VERSION, replacing
from hpcrel._version import VERSION

_CHUNK_ROWS = 2**16


def check_target(out: Path, overwrite: bool) -> None:
    if out.is_dir() or not out.parent.is_dir():
        raise InvalidInput("give the name of a file in a folder that exists.", file=str(out))
    if out.exists() and not overwrite:
        raise InvalidInput("exists already. Give another name, or --overwrite.", file=str(out))


@contextmanager
def publishing(out: Path) -> Iterator[h5py.File]:
    with replacing(out) as draft, h5py.File(draft, "w", locking=False, track_order=True) as file:
        file.attrs.update(format_version=FORMAT_VERSION, hpcrel_version=VERSION)
        yield file


def dataset_names(headers: Sequence[str]) -> list[str]:
    """The headers, changed only where HDF5 cannot hold them or two are the same."""
    names = [" ".join(header.replace("/", "_").replace("\0", " ").split()) for header in headers]
    names = [name if name.strip(".") else f"column_{at}" for at, name in enumerate(names, 1)]
    # Every duplicate is numbered, so that the bare name cannot pick one of them unnoticed.
    repeated = {name for name, count in Counter(names).items() if count > 1}
    taken = set(names)
    for at, name in enumerate(names):
        if name in repeated:
            numbered = (f"{name}_{number}" for number in range(1, len(taken) + 2))
            names[at] = next(new for new in numbered if new not in taken)
            taken.add(names[at])
    return names


def append(file: h5py.File, name: str, values: NDArray[Any], **attributes: str) -> None:
    """Add numbers or strings to a column, which the first call creates."""
    if name not in file:
        kind = h5py.string_dtype() if values.dtype == object else values.dtype
        chunk = min(max(len(values), 2**10), _CHUNK_ROWS)
        created = file.create_dataset(name, (0,), kind, maxshape=(None,), chunks=(chunk,))
        created.attrs.update(attributes)
    dataset = file[name]
    start = len(dataset)
    dataset.resize((start + len(values),))
    dataset[start:] = values
