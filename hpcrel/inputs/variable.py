"""One input: a random variable, a vector of independent copies of it, or a constant."""

import difflib
import math
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, model_validator

from hpcrel._errors import InvalidInput
from hpcrel._spec import Count, Number, Positive, Spec, Unit
from hpcrel.inputs.marginals.common import Marginal
from hpcrel.inputs.marginals.families import FAMILIES, canonical_name
from hpcrel.inputs.marginals.parameters import UNREPRESENTABLE, check_spread, read_parameters
from hpcrel.inputs.marginals.truncation import Truncated

MAX_COLUMNS = 10_000
_NOT_PARAMETERS = {"distribution", "size", "unit", "truncate_below", "truncate_above"}


class Variable(Spec):
    """An `[inputs.NAME]` table. Keys beyond these are the distribution's own parameters.

    `distribution` is a name or a frozen continuous scipy.stats distribution. Moments and
    parameters describe the distribution before it is truncated.
    """

    model_config = ConfigDict(extra="allow")

    distribution: Any
    mean: Number | None = None
    std: Positive | None = None
    cov: Positive | None = None
    truncate_below: Number | None = None
    truncate_above: Number | None = None
    value: Number | tuple[Number, ...] | None = None
    size: Count | None = None
    unit: Unit | None = None

    def __init__(self, /, **table: Any) -> None:
        if "distribution" not in table:
            for misspelt in difflib.get_close_matches("distribution", table, cutoff=0.5):
                raise InvalidInput("unknown key. Did you mean 'distribution'?", misspelt)
        super().__init__(**table)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if math.prod(self.value_shape) > MAX_COLUMNS:
            raise InvalidInput(
                f"a vector has at most {MAX_COLUMNS} components; use fewer.",
                "size" if self.size else "value",
            )
        if self.is_constant:
            self._check_constant()
        else:
            self.marginal()
        return self

    @property
    def is_constant(self) -> bool:
        name = self.distribution
        return isinstance(name, str) and canonical_name(name) == "constant"

    @property
    def value_shape(self) -> tuple[int, ...]:
        """() for a scalar, (size,) for a vector."""
        if isinstance(self.value, tuple):
            return (len(self.value),)
        return () if self.size is None else (self.size,)

    def marginal(self) -> Marginal:
        lower = -math.inf if self.truncate_below is None else self.truncate_below
        upper = math.inf if self.truncate_above is None else self.truncate_above
        if upper <= lower:
            raise InvalidInput(f"should be above truncate_below ({lower:g}).", "truncate_above")
        with np.errstate(all="ignore"):
            try:
                marginal = self._untruncated()
            except ArithmeticError:
                raise InvalidInput(UNREPRESENTABLE) from None
            check_spread(marginal)
            if math.isinf(lower) and math.isinf(upper):
                return marginal
            return Truncated(marginal, lower, upper)

    def describe(self) -> dict[str, Any]:
        """What was given, in one spelling. The unit is a label, and defines nothing."""
        if self.is_constant:
            value = np.broadcast_to(np.asarray(self.value), self.value_shape)
            return {"distribution": "constant", "value": value.tolist()}
        given = {key: value for key, value in self if value is not None and key != "unit"}
        given |= {key: float(value) for key, value in self._parameters().items()}
        if isinstance(self.distribution, str):
            given["distribution"] = canonical_name(self.distribution)
        else:
            from hpcrel.inputs.marginals.from_scipy import describe_frozen

            given |= describe_frozen(self.distribution)
        return dict(sorted(given.items()))

    def _untruncated(self) -> Marginal:
        if self.value is not None:
            raise InvalidInput('only distribution = "constant" takes a value; remove it.', "value")
        given = self._parameters()
        name = canonical_name(self.distribution) if isinstance(self.distribution, str) else None
        if name in FAMILIES:
            family = FAMILIES[name]
            return family.build(read_parameters(name, given, family.forms))

        from hpcrel.inputs.marginals import from_scipy

        if name is not None:
            return from_scipy.marginal_by_name(name, given)
        marginal = from_scipy.marginal_of_frozen(self.distribution)
        for key in given:
            raise InvalidInput("a frozen distribution has its parameters already; remove it.", key)
        return marginal

    def _parameters(self) -> dict[str, Any]:
        return {k: v for k, v in self if k not in _NOT_PARAMETERS and v is not None}

    def _check_constant(self) -> None:
        for key, value in self:
            if value is not None and key not in ("distribution", "value", "size", "unit"):
                raise InvalidInput(
                    "a constant takes only value, size and unit; remove this key.", key
                )
        if self.value is None or self.value == ():
            raise InvalidInput("a constant needs a number or a list of numbers here.", "value")
        if self.size is not None and self.value_shape != (self.size,):
            raise InvalidInput(f"value has {self.value_shape[0]} entries; remove size.", "size")
