"""Keys that hold either a fixed value or the name of an input."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from hpcrel._arrays import Bools, Floats
from hpcrel._errors import InvalidInput

SOIL = ("su", "unit_weight", "j", "eps50")
_SIGNED = ("load", "load_height", "moment")
_MAY_BE_ZERO = ("unit_weight", "j")


def _number_or_name(given: Any) -> float | str:
    if isinstance(given, str):
        return given
    if isinstance(given, bool) or not isinstance(given, Real) or not math.isfinite(given):
        raise InvalidInput(f"give a finite number or the name of an input; got {given!r:.80}.")
    return float(given)


def _profile(given: Any) -> float | str | tuple[float | str, ...]:
    if not isinstance(given, list | tuple):
        return _number_or_name(given)
    if any(isinstance(item, str) for item in given):
        raise InvalidInput("a list holds numbers only; name one vector input, or use layers.")
    return tuple(map(_number_or_name, given))


Quantity = Annotated[float | str, BeforeValidator(_number_or_name)]
Profile = Annotated[float | str | tuple[float, ...], BeforeValidator(_profile)]
"""A quantity that may also have one value for each element, top down."""


def is_physical(key: str, values: Floats) -> Bools:
    """Which of these values the key can take."""
    if key in _SIGNED:
        return np.isfinite(values)
    return (values >= 0 if key in _MAY_BE_ZERO else values > 0) & (values < np.inf)


def check_fixed(quantities: Mapping[str, Profile]) -> None:
    for key, given in quantities.items():
        if not isinstance(given, str) and not is_physical(key, np.array(given)).all():
            wanted = "0 or more" if key in _MAY_BE_ZERO else "greater than 0"
            raise InvalidInput(f"should be {wanted}; got {np.min(given):g}.", key)


def columns(given: Profile, values: Mapping[str, Floats]) -> Floats:
    """The quantity as a new matrix that broadcasts to (piles, elements)."""
    if not isinstance(given, str):
        return np.array(given, ndmin=2)
    # A copy, as the kernels would compile again for another layout or a read-only array.
    copy = np.array(values[given], dtype=float, order="C")
    return copy.reshape(-1, 1) if copy.ndim == 1 else copy
