"""Reading what format version 1 stored as if version 2 had. The files themselves stay as they are.

Version 1 kept no responses but g and the named limit states, and no source of a call. It did not
tell the simulator from the question, and it called a command's g `formula`.
"""

import json
import re
from typing import Any

import numpy as np

from hpcrel._errors import InvalidInput
from hpcrel.expressions.formula import Formula

NOT_COMPARED = "changes while the model runs"
"""Stands for a part of a job's identity that any value matches."""
_POLICY = ("retries", "on_error", "latent")
_QUESTION = re.compile(r"system|g(\..*)?|pile\.max_\w+", re.DOTALL)


def upgraded_calls(payload: bytes, row_type: np.dtype[np.void]) -> bytes:
    names = [name for name in row_type.names or () if name != "source"]
    old = np.frombuffer(payload, np.dtype([(name, row_type[name]) for name in names]))
    rows = np.zeros(len(old), row_type)
    for name in names:
        rows[name] = old[name]
    return rows.tobytes()


def upgraded_identity(identity: dict[str, str]) -> dict[str, str]:
    """Of a `design` file, only the name was known."""
    if "method.design" in identity:
        identity = identity | {"reuse": NOT_COMPARED}
    return _with_g(identity, "model.")


def upgraded_job(job: dict[str, Any]) -> dict[str, Any]:
    if "data" in job:
        return job
    model = _with_g(job["model"], "")
    question = {key: part for key, part in model.items() if _QUESTION.fullmatch(key)}
    simulator = {k: part for k, part in model.items() if k not in question and k not in _POLICY}
    inputs = [key.removeprefix("inputs.") for key in job if key.startswith("inputs.")]
    simulator["reads"] = ", ".join(sorted(_read_by(simulator, inputs)))
    if "function" in simulator and (names := job["columns"]["limit_states"]):
        simulator["returns"] = ", ".join(names)
    return job | {"model": model, "simulator": simulator, "question": question}


def _with_g(parts: dict[str, Any], prefix: str) -> dict[str, Any]:
    if f"{prefix}command" not in parts:
        return parts
    pattern = f"^{re.escape(prefix)}formula"
    return {re.sub(pattern, f"{prefix}g", key): part for key, part in parts.items()}


def _read_by(simulator: dict[str, str], inputs: list[str]) -> list[str]:
    """A function or a command got every input."""
    if "pile.length" in simulator:
        tables = " ".join(part for key, part in simulator.items() if key.startswith("pile."))
        values = re.sub(r'"\w+":', "", tables)
        return [name for name in inputs if json.dumps(name) in values]
    texts = [part for key, part in simulator.items() if key.partition(".")[0] == "formula"]
    if not texts or "function" in simulator:
        return inputs
    try:
        return [name for name in inputs if any(name in Formula(text).names for text in texts)]
    except InvalidInput:  # its calls are then hints
        return inputs
