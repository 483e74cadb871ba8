"""The base of everything that users describe, in a job file or in Python."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    model_validator,
)

from hpcrel._errors import InvalidInput, suggest


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise InvalidInput(f"expected a number, got {str(value).lower()}.")
    return value


Number = Annotated[float, BeforeValidator(_not_a_switch)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_not_a_switch)]
Count = Annotated[Whole, Field(ge=1)]
Unit = Annotated[str, Field(max_length=40)]
"""A label for reports. Nothing is converted."""


class Spec(BaseModel):
    """A frozen table of options. Any fault in it raises one `InvalidInput` that names the key."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True
    )

    def __init__(self, /, **table: Any) -> None:
        try:
            super().__init__(**table)
        except ValidationError as error:
            raise _first_fault(error, table) from None

    @model_validator(mode="wrap")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if isinstance(table, dict):
            for key in table:
                if key not in cls.model_fields and cls.model_config["extra"] == "forbid":
                    raise InvalidInput(f"unknown key. {suggest(key, cls.model_fields)}", key)
            table = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in table.items()}
        return handler(table)


def _first_fault(error: ValidationError, table: dict[str, Any]) -> InvalidInput:
    faults = error.errors()
    field = faults[0]["loc"][:1]
    # A union reports once per member; our own messages say more than pydantic's.
    rivals = [fault for fault in faults if fault["loc"][:1] == field]
    for fault in rivals:
        if isinstance(own := fault.get("ctx", {}).get("error"), InvalidInput):
            return own.under(_key(fault["loc"], table))
    fault = max(rivals, key=lambda rival: len(_key(rival["loc"], table)))
    key = _key(fault["loc"], table)
    if fault["type"] == "missing":
        return InvalidInput("this key is required; add it.", str(fault["loc"][-1])).under(key)
    wanted = fault["msg"].replace("Input should", "should").split(", unable to")[0]
    remedy = " Write it without quotes, as in 2500.5." * fault["type"].startswith("float_parsing")
    return InvalidInput(f"{wanted}; got {repr(fault['input'])[:80]}.{remedy}", key)


def _key(location: tuple[int | str, ...], table: Any) -> str:
    """The dotted key, without the names of union members that pydantic puts in a location."""
    key = ""
    for part in location:
        if isinstance(table, dict) and part in table:
            key, table = f"{key}.{part}", table[part]
        elif isinstance(table, list | tuple) and isinstance(part, int) and part < len(table):
            key, table = f"{key}[{part}]", table[part]
    return key.removeprefix(".")
