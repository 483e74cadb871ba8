"""Checks of a distribution's parameters that all families share."""

import numbers
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcrel._errors import InvalidInput, suggest
from hpcrel.inputs.marginals.common import Marginal

Parameters = Mapping[str, float]

UNREPRESENTABLE = (
    "the spread is too small or too large for floating-point numbers; "
    "check the parameters, or make the input a constant."
)
_TRUNCATION = {"lower": "truncate_below", "upper": "truncate_above"}
_COMMON_KEYS = ("distribution", "size", "unit", *_TRUNCATION.values())


def read_parameters(name: str, given: Mapping[str, Any], forms: Sequence[str]) -> dict[str, float]:
    """The given numbers, if their keys fit one of the forms, written like "shape scale [loc]".

    A key in brackets is optional, and `cov` may stand for `std`.
    """
    _check_keys(name, given, forms)
    for key, value in given.items():
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (is_number and abs(value) <= sys.float_info.max):
            raise InvalidInput(f"should be a finite number; got {repr(value)[:80]}.", key)
    return {key: float(value) for key, value in given.items()}


def _check_keys(name: str, given: Mapping[str, Any], forms: Sequence[str]) -> None:
    keys = ["std" if key == "cov" else key for key in given]
    allowed = [[word.strip("[]") for word in form.split()] for form in forms]
    known = {key for form in allowed for key in form}
    choices = "; or ".join(form.replace(" ", ", ").replace(" std", " std or cov") for form in forms)
    usage = f"{name} takes {choices}."
    for key, written in zip(keys, given, strict=True):
        if key in known:
            continue
        if key in _TRUNCATION:
            raise InvalidInput(f"{usage} To cut it off here, write {_TRUNCATION[key]}.", key)
        valid = [*known, *_COMMON_KEYS, *(["cov"] if "std" in known else [])]
        raise InvalidInput(f"unknown key. {suggest(written, valid)} {usage}", written)
    if "std" in given and "cov" in given:
        raise InvalidInput("give std or cov, not both.", "cov")
    missing = [
        [word for word in form.split() if word not in keys and not word.startswith("[")]
        for form, words in zip(forms, allowed, strict=True)
        if set(keys) <= set(words)
    ]
    if not missing:
        nearest = max(allowed, key=lambda words: len(set(keys) & set(words)))
        stray = next(w for key, w in zip(keys, given, strict=True) if key not in nearest)
        raise InvalidInput(f"does not go with the other keys; remove it. {usage}", stray)
    if fewest := min(missing, key=len):
        raise InvalidInput(f"this key is required; add it. {usage}", fewest[0])


def moments(given: Parameters) -> tuple[float, float]:
    """The mean and the standard deviation."""
    mean = given["mean"]
    if "std" in given:
        return mean, given["std"]
    if mean == 0:
        raise InvalidInput("a cov means nothing where the mean is 0; give std.", "cov")
    return mean, abs(mean) * given["cov"]


def check_spread(marginal: Marginal) -> None:
    low, high = x = marginal.to_physical(np.array([[-1.0], [1.0]]))
    if not (np.isfinite(x).all() and (low < high).all()):
        raise InvalidInput(UNREPRESENTABLE)


def positive(given: Parameters, key: str) -> float:
    if given[key] <= 0:
        raise InvalidInput(f"should be greater than 0; got {given[key]:g}.", key)
    return given[key]
