"""What a result says beyond pf: sensitivities, pf against the threshold, and the failure point."""

import math
from typing import Any

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.methods.base import Estimate, sampled_estimate
from hpcrel.methods.evidence import Evidence
from hpcrel.methods.sensitivities import sensitivities
from hpcrel.runtime.evaluator import Evaluator
from hpcrel.runtime.problem import response
from hpcrel.sampling.averages import Average


def findings(evaluator: Evaluator, estimate: Estimate) -> dict[str, Any]:
    """As keys of a `Result`. They cost no model call."""
    if not estimate.pf or estimate.pf == 1 or evaluator.problem.is_data:
        return {}
    inputs, seed = evaluator.inputs, evaluator.problem.seed_input
    evidence = estimate.evidence() if estimate.evidence else Evidence()
    rows = None
    if estimate.cov is not None and seed is None:
        rows = sensitivities(inputs, evidence.failures, estimate.pf, estimate.cov)
    u = _likeliest_failure(evaluator) if evidence.design_point is None else evidence.design_point
    point = {} if u is None else dict(zip(inputs.names, inputs.to_physical(u), strict=True))
    return {
        "sensitivities": rows,
        "curve": [_row(threshold, pf) for threshold, pf in evidence.curve] or None,
        "failure_point": {name: x for name, x in point.items() if name != seed} or None,
    }


def _row(threshold: float, pf: Average) -> dict[str, float | None]:
    estimate = sampled_estimate(pf)
    low, high = estimate.ci95 or (None, None)
    return {"threshold": threshold, "pf": estimate.pf, "low": low, "high": high}


def _likeliest_failure(evaluator: Evaluator) -> Floats | None:
    nearest: tuple[float, list[float]] = (math.inf, [])
    for rows in (rows for parts in evaluator.ledger.design.rounds for rows in parts):
        if len(u := rows["u"][response(rows) <= 0]):
            radii = np.einsum("ij,ij->i", u, u)
            nearest = min(nearest, (float(radii.min()), min(u[radii == radii.min()].tolist())))
    return np.array(nearest[1]) if nearest[1] else None
