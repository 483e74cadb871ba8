"""The methods by name. Each module has `Options` and `estimates(evaluator, options, random)`."""

import importlib
from collections.abc import Iterator
from typing import Any, Protocol, cast

from hpcrel._errors import InvalidInput, suggest
from hpcrel.methods.base import Estimate, Options
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.problem import Problem
from hpcrel.runtime.randomness import Randomness

METHODS = {
    "auto": "auto",
    "mls": "mls",
    "meta-is": "meta_is",
    "unbiased-metamodel": "unbiased_metamodel",
    "line-sampling": "line_sampling",
    "limit-state-sampling": "limit_state_sampling",
    "ak-mcs": "ak_mcs",
    "monte-carlo": "monte_carlo",
    "importance-sampling": "importance_sampling",
    "directional": "directional",
    "subset": "subset",
    "form": "form",
    "sorm": "sorm",
}
EMULATORS = {"glam": "glam", "spce": "spce", "al-spce": "al_spce"}


class Method(Protocol):
    Options: type[Options]

    def estimates(
        self, evaluator: Evaluator, options: Any, random: Randomness
    ) -> Iterator[Estimate]: ...


def chosen_name(name: Any, problem: Problem) -> Any:
    """`auto` is the default. Where the same inputs can give different values, it is an emulator."""
    if name in (None, "auto"):
        return "al-spce" if problem.is_data or problem.latent else "auto"
    return name


def method_named(name: object, problem: Problem) -> Method:
    known, subject = METHODS | EMULATORS, ""
    if problem.is_data:
        known, subject = EMULATORS | {"monte-carlo": "data_frequency"}, " for a data set"
    elif problem.seed_input:
        known, subject = EMULATORS | {"monte-carlo": "monte_carlo"}, " for a model with a seed"
    if not isinstance(name, str) or name not in known:
        remedy = suggest(str(name), {"auto": None} | known)
        raise InvalidInput(f"there is no method {name!r}{subject}. {remedy}", "name")
    return cast(Method, importlib.import_module(f"hpcrel.methods.{known[name]}"))
