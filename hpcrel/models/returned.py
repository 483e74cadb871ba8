"""Reading what a user's function returned.

A wrong kind of answer is a fault of the function and not of the point, so it always stops the run.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcrel._arrays import Floats
from hpcrel._errors import RunError
from hpcrel.models.responses import OUTPUT, Responses, layout_of

_ONE_NUMBER = layout_of(((OUTPUT, 0),))


def responses_in(answer: Any, count: int | None, names: Sequence[str] = ()) -> Responses:
    """`count` is None for a function that takes one point. `names` label a plain sequence."""
    if isinstance(answer, float) and count is None and not (names and np.isfinite(answer)):
        return Responses(_ONE_NUMBER, np.array([[answer]]))
    if names:
        answer = _by_name(answer, names)
    if isinstance(answer, Mapping):
        return _named(answer, count)
    if count is not None and isinstance(answer, tuple) and answer and np.ndim(answer[0]):
        return Responses.of({OUTPUT: np.column_stack([numbers_in(a, count) for a in answer])})
    values = _real(answer)
    one_each = values.size == (count or 1)
    return Responses.of({OUTPUT: values.ravel() if one_each else _by_point(values, count)})


def numbers_in(answer: Any, count: int | None) -> Floats:
    """One response, of shape (points,) or (points, size)."""
    return _by_point(_real(answer), count)


def _named(answer: Mapping[Any, Any], count: int | None) -> Responses:
    if not answer or not all(isinstance(name, str) for name in answer):
        raise RunError(f"The model returned {repr(answer)[:80]}. Name each response with text.")
    if count is None and all(isinstance(value, float) for value in answer.values()):
        # An array for each of thousands of numbers would take longer than many a model.
        names = sorted(answer)
        layout = layout_of(tuple((name, 0) for name in names))
        return Responses(layout, np.array([[answer[name] for name in names]]))
    arrays = {}
    for name, value in answer.items():
        try:
            arrays[name] = numbers_in(value, count)
        except RunError as error:
            raise RunError(f"Response '{name}': {error}") from None
    return Responses.of(arrays)


def _by_name(answer: Any, names: Sequence[str]) -> Mapping[str, Any]:
    if isinstance(answer, Mapping) and answer.keys() == set(names):
        return answer
    if isinstance(answer, np.ndarray) and answer.ndim:
        answer = list(answer.T)
    if not isinstance(answer, list | tuple) or len(answer) != len(names):
        raise RunError(
            f"The model returned {repr(answer)[:80]}. Return a dict or a list with one value "
            f"for each of {', '.join(names)}."
        )
    return dict(zip(names, answer, strict=True))


def _by_point(values: Floats, count: int | None) -> Floats:
    if count is None or (count == 1 and not values.ndim):
        values = values[None]
    elif values.shape[:1] != (count,):
        raise RunError(
            f"The model returned an array of shape {values.shape} for {count} point(s). Return "
            "one value for each point, or an array of shape (points, size). A vectorised function "
            "gets vectors in that shape too."
        )
    if not values.size:
        raise RunError("The model returned an empty array. Return at least one number.")
    return values if values.ndim == 1 else values.reshape(len(values), -1)


def _real(answer: Any) -> Floats:
    try:
        values = np.asarray(answer)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind == "c":
        # Python's own power of a negative float.
        values = np.where(values.imag == 0, values.real, np.nan)
    if values.dtype.kind == "b":
        raise RunError(
            "The model returned True or False. Return g, a number that is <= 0 at failure."
        )
    if values.dtype.kind not in "fiu":
        raise RunError(
            f"The model returned {repr(answer)[:80]}. Return a number, an array of numbers, or a "
            "dict of those."
        )
    if np.ma.is_masked(answer):  # such as np.ma.sqrt of a negative number
        values = np.where(np.ma.getmaskarray(answer), np.nan, values)
    return values.astype(float)
