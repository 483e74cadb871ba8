"""Writing a file where the user asked for it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hpcrel._errors import InvalidInput
from hpcrel._files import replacing


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path, durable=False) as draft:
            yield draft
    except OSError as error:
        problem = f"cannot be written ({error.strerror}). Choose another place with --out."
        raise InvalidInput(problem, file=str(path)) from error
