"""The papers' deterministic problems and our own, in one form."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from hpcrel.inputs import Inputs
from hpcrel.job.job import build_job
from verification.cases import model_of, tables_of
from verification.own_problems import DEVELOPMENT, HELD_OUT, Floats
from verification.structures import STRUCTURES

OWN = DEVELOPMENT | HELD_OUT


@dataclass(frozen=True)
class Subject:
    inputs: dict[str, Any]
    model: Any
    g: Callable[[Floats], Floats]
    """Of rows in standard normal space."""


def subject(problem: str, seed: int) -> Subject:
    if problem in OWN:
        case = OWN[problem].case(seed)
        inputs, model, table = case.inputs, case, {"python": case, "vectorized": True}
    else:
        inputs, model, table = (
            tables_of(problem)["inputs"],
            model_of(problem),
            tables_of(problem)["model"],
        )
    built = build_job({"inputs": inputs, "model": table}, Path()).problem
    joint = built.inputs
    return Subject(
        inputs, model, lambda u: built.model.evaluate(joint.split(joint.to_physical(u)))[:, None]
    )


def exact_pf(problem: str) -> float:
    own = OWN.get(problem) or STRUCTURES.get(problem)
    return float(own.exact_pf if own else tables_of(problem)["exact_pf"])


@cache
def dimension(problem: str) -> int:
    return (
        OWN[problem].dimension if problem in OWN else Inputs(tables_of(problem)["inputs"]).dimension
    )


def target_cov(problem: str) -> float:
    return 0.02 if problem.startswith("rackwitz") else 0.05
