"""What the default method can say after very few calls."""

import math

import numpy as np

from verification.cases import UNMEASURED, Cases, Record, table
from verification.runs import Runs, pooled, run
from verification.subjects import dimension

MOST_CALLS, MOST_VARIABLES, SEEDS = 40, 6, 20

INTRODUCTION = f"""### Small budgets

The papers' problems of up to {MOST_VARIABLES} variables are run with `max_calls = {MOST_CALLS}`,
over up to {SEEDS} seeds. *Down* and *up* are the median factors from pf to the ends of its
interval. A run that gives no interval counts as a miss, and as infinitely wide.
"""


def _factors(record: Record) -> tuple[float, float]:
    if not record["pf"] or not record["ci95"]:
        return math.inf, math.inf
    pf, (low, high) = record["pf"], record["ci95"]
    return pf / low if low else math.inf, high / pf


def _cells(many: list[Runs]) -> list[str]:
    if not all(many):
        return [UNMEASURED] * 4
    runs = pooled(many)
    factors = np.median([_factors(record) for record in runs.records], axis=0)
    return [
        f"{np.median(runs.ratios):.3f}",
        f"{runs.covered}/{len(runs)} ({runs.covered / len(runs):.0%})",
        *(f"{factor:.2f}" for factor in factors),
    ]


def sections(cases: Cases, problems: list[str]) -> list[str]:
    found = {
        name: Runs.of(cases, "budget", run, name, SEEDS, max_calls=MOST_CALLS)
        for name in problems
        if dimension(name) <= MOST_VARIABLES
    }
    rows = [[name, str(dimension(name)), *_cells([runs])] for name, runs in found.items()]
    rows.append(["All", "", *_cells([*found.values()])])
    return [INTRODUCTION, table("Problem, Variables, Median, Covered, Down, Up", rows)]
