"""The methods by name. Each module has `Options` and `estimates(evaluator, options, random)`."""

import importlib
from collections.abc import Iterator
from typing import Any, Protocol, cast

from hpcrel._errors import InvalidInput, suggest
from hpcrel.methods.base import Estimate, Options
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.randomness import Randomness

METHODS = {
    "mls": "mls",
    "meta-is": "meta_is",
    "unbiased-metamodel": "unbiased_metamodel",
    "line-sampling": "line_sampling",
    "monte-carlo": "monte_carlo",
    "importance-sampling": "importance_sampling",
    "directional": "directional",
    "subset": "subset",
    "form": "form",
    "sorm": "sorm",
}


class Method(Protocol):
    Options: type[Options]

    def estimates(
        self, evaluator: Evaluator, options: Any, random: Randomness
    ) -> Iterator[Estimate]: ...


def method_named(name: object) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        cause = "this key is required." if name is None else f"there is no method {name!r}."
        raise InvalidInput(f"{cause} {suggest(str(name or ''), METHODS)}", "name")
    return cast(Method, importlib.import_module(f"hpcrel.methods.{METHODS[name]}"))
