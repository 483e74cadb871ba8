"""Flags that every command takes."""

from typing import Annotated

from cyclopts import Parameter

Json = Annotated[
    bool, Parameter(help="Print one JSON object, and nothing else, on standard output.")
]
